"""Runs a policy against a backend."""
