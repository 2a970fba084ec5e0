"""Lends pulls to whoever arrives."""
