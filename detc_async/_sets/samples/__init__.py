"""Reads the samples of a rating page, from folders or a table, and checks them."""
