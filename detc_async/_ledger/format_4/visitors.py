"""What a test in a web app stores beyond format 3, and what is noted when someone is forgotten."""

TABLES = """
    CREATE TABLE aliases (              -- every name of each person who has several
        name TEXT PRIMARY KEY,
        holder TEXT NOT NULL,           -- the name whose lease stands for them all
        is_anonymous INTEGER NOT NULL,  -- it was joined to an account, and can join no other
        number INTEGER NOT NULL         -- it rises with each change, for processes that remember
    ) WITHOUT ROWID;
    CREATE INDEX aliases_by_holder ON aliases (holder);
    CREATE INDEX aliases_in_order ON aliases (number);
    ALTER TABLE sightings ADD why TEXT NOT NULL DEFAULT 'full';     -- see Uncounted
    ALTER TABLE experiment ADD erasures INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE experiment ADD erasures_wiped INTEGER NOT NULL DEFAULT 0;   -- from free pages too
"""
