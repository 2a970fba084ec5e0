"""What the rating page stores beyond format 3."""

TABLES = """
    ALTER TABLE sets ADD consented_at REAL;
    ALTER TABLE samples ADD met INTEGER NOT NULL DEFAULT 0;     -- raters who answered this check
    ALTER TABLE samples ADD failed INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE screens ADD rating REAL;
    ALTER TABLE samples ADD reference INTEGER;      -- a row with no arm, and no accepted ratings
    ALTER TABLE samples ADD loser INTEGER;          -- such a row too: what this check beats
    ALTER TABLE screens ADD rival INTEGER;          -- the sample shown second, unless it is a check
    ALTER TABLE screens ADD is_swapped INTEGER NOT NULL DEFAULT 0;  -- a check's loser comes first
    CREATE TABLE pairings (             -- how often two samples were shown in this order
        sample INTEGER NOT NULL,
        rival INTEGER NOT NULL,
        shown INTEGER NOT NULL,
        PRIMARY KEY (sample, rival)
    ) WITHOUT ROWID;
    CREATE INDEX samples_by_item ON samples (arm, place);
    CREATE INDEX samples_checks ON samples (shown, number) WHERE accepted IS NOT NULL;
"""

_ANSWERS = "SELECT count(*) FROM screens WHERE sample = number AND pull IS NULL AND outcome IN"
UPDATES = (
    f"""UPDATE samples SET met = ({_ANSWERS} ('passed', 'failed')), failed = ({_ANSWERS} ('failed'))
        WHERE accepted IS NOT NULL""",
)
