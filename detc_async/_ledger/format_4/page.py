"""What the rating page stores beyond format 3."""

TABLES = """
    ALTER TABLE sets ADD consented_at REAL;
"""
