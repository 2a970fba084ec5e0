"""Writes batches, pulls and answers out, as tables."""
