"""Reads and writes people's files: CSV, TSV, JSON, JSON Lines and xlsx, quirks and all."""
