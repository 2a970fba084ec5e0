"""A study run by files: pulls out as a table, and results in from a platform's export."""
