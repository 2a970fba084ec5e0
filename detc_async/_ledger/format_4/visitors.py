"""What a test in a web app stores beyond format 3."""

TABLES = """
    CREATE TABLE aliases (
        anonymous TEXT PRIMARY KEY,
        participant TEXT NOT NULL
    ) WITHOUT ROWID;
"""
