"""What the rating page stores beyond format 3."""

TABLES = """
    ALTER TABLE sets ADD consented_at REAL;
    ALTER TABLE samples ADD met INTEGER NOT NULL DEFAULT 0;     -- raters who answered this check
    ALTER TABLE samples ADD failed INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE screens ADD rating REAL;
    CREATE INDEX samples_checks ON samples (shown, number) WHERE accepted IS NOT NULL;
"""

_ANSWERS = "SELECT count(*) FROM screens WHERE sample = number AND pull IS NULL AND outcome IN"
UPDATES = (
    f"""UPDATE samples SET met = ({_ANSWERS} ('passed', 'failed')), failed = ({_ANSWERS} ('failed'))
        WHERE accepted IS NOT NULL""",
)
