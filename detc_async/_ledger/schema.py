"""The ledger's tables, and the migrations that lead to them.

A ledger's format version is the number of migrations applied to it. To change the format, append
a migration and keep a ledger of the old version in tests/data. Never edit a released one.
"""

APPLICATION_ID = int.from_bytes(b"DETC")

MIGRATIONS: list[str] = [
    """
    CREATE TABLE experiment (
        id TEXT NOT NULL,
        id_key BLOB NOT NULL,           -- signs pull ids
        horizon INTEGER,
        rewards TEXT NOT NULL,          -- binary, real or LOW:HIGH
        seed INTEGER NOT NULL,
        quorum REAL NOT NULL,
        deadline REAL,
        on_timeout TEXT NOT NULL,
        ended INTEGER NOT NULL DEFAULT 0,
        winner TEXT
    );
    CREATE TABLE arms (
        position INTEGER PRIMARY KEY,
        name TEXT NOT NULL UNIQUE,
        fields TEXT NOT NULL            -- JSON
    );
    CREATE TABLE policies (             -- a new row whenever an upgrade changes the policy
        first_round INTEGER PRIMARY KEY,
        name TEXT NOT NULL,
        version INTEGER NOT NULL,       -- 0 for a user's own
        parameters TEXT NOT NULL,       -- JSON
        constants TEXT NOT NULL         -- JSON
    );
    CREATE TABLE rounds (               -- one row issues all of a batch's pulls
        number INTEGER PRIMARY KEY,
        first_pull INTEGER NOT NULL UNIQUE,
        size INTEGER NOT NULL,
        batch TEXT NOT NULL,            -- JSON: arm to pulls, in the order that is shuffled
        opened_at REAL NOT NULL,
        deadline_at REAL,
        stage TEXT,
        why TEXT NOT NULL,
        committed TEXT,
        totals TEXT NOT NULL,           -- JSON: arm to [count, sum, squared deviations]
        answered INTEGER NOT NULL,
        failed INTEGER NOT NULL,
        withdrawals INTEGER NOT NULL,
        closed_at REAL,
        close_reason TEXT,
        zeroed INTEGER NOT NULL,
        unseen INTEGER NOT NULL DEFAULT 0   -- changed since the last decision
    );
    CREATE INDEX rounds_unseen ON rounds (number) WHERE unseen;
    CREATE TABLE observations (         -- what each decision saw that the one before had not
        decision INTEGER NOT NULL,
        round INTEGER NOT NULL,
        totals TEXT NOT NULL,
        PRIMARY KEY (decision, round)
    ) WITHOUT ROWID;
    CREATE TABLE answers (
        pull INTEGER PRIMARY KEY,
        state TEXT NOT NULL,            -- counted, withdrawn or failed
        value REAL,
        source TEXT,
        at REAL NOT NULL
    );
    CREATE TABLE set_aside (
        pull_id TEXT NOT NULL,          -- empty if the reply named no pull of ours
        reason TEXT NOT NULL,
        at REAL NOT NULL,
        UNIQUE (pull_id, reason)
    );
    CREATE TABLE leases (
        participant TEXT NOT NULL,
        pull INTEGER NOT NULL,
        session TEXT,
        taken_at REAL NOT NULL,
        expires_at REAL NOT NULL,
        UNIQUE (participant, pull)
    );
    CREATE INDEX leases_pull ON leases (pull);
    CREATE INDEX leases_session ON leases (session) WHERE session IS NOT NULL;
    """,
]
