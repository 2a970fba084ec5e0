"""What a study's plan holds beyond format 3."""

TABLES = """
    ALTER TABLE experiment ADD control TEXT;
    ALTER TABLE experiment ADD holdout REAL NOT NULL DEFAULT 0;
    ALTER TABLE experiment ADD margin REAL;
    ALTER TABLE experiment ADD pairs INTEGER NOT NULL DEFAULT 0;
"""
