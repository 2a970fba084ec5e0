"""The ledger's tables, and the migrations that lead to them.

A ledger's format version is the number of migrations applied to it. To change the format, append
a migration and keep a ledger of the old version in tests/data. Never edit a released one.
"""

import re
import sqlite3
from collections.abc import Callable

from .._errors import LedgerError
from . import format_4
from .format_1 import derive_hand_outs
from .format_2 import derive_tallies, even_keys, name_raters, respell_sources

Step = str | Callable[[sqlite3.Connection], None]

APPLICATION_ID = int.from_bytes(b"DETC")

_FORMAT_1 = """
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
"""

_FORMAT_2 = """
    ALTER TABLE experiment ADD minimize INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE experiment ADD combine TEXT NOT NULL DEFAULT 'first';
    ALTER TABLE experiment ADD raters INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE experiment ADD within REAL;
    ALTER TABLE experiment ADD within_from INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE experiment ADD amended_in INTEGER;      -- the round whose commit was overturned
    ALTER TABLE experiment ADD items INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE experiment ADD recipients INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE experiment ADD recipient_columns TEXT NOT NULL DEFAULT '[]';    -- the key's first
    UPDATE experiment SET minimize = (
        SELECT coalesce(max(json_extract(parameters, '$.minimize')), 0) FROM policies
    );
    ALTER TABLE rounds RENAME withdrawals TO reopenings;
    ALTER TABLE rounds ADD handed TEXT NOT NULL DEFAULT '{}';
    ALTER TABLE rounds ADD zeros TEXT NOT NULL DEFAULT '{}';
    ALTER TABLE rounds ADD out INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE rounds ADD out_to INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE rounds ADD withdrawn INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE rounds ADD requeued INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE rounds ADD short INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE rounds ADD started_at REAL;
    ALTER TABLE rounds ADD leave INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE rounds ADD pending TEXT NOT NULL DEFAULT '{}';      -- as its decision saw them
    ALTER TABLE rounds ADD first_item INTEGER;
    ALTER TABLE rounds ADD timely TEXT NOT NULL DEFAULT '{}';
    ALTER TABLE rounds ADD returned TEXT NOT NULL DEFAULT '{}';
    ALTER TABLE rounds ADD retired TEXT NOT NULL DEFAULT '[]';
    ALTER TABLE rounds ADD extra TEXT NOT NULL DEFAULT '{}';        -- in size, but not in batch
    ALTER TABLE rounds ADD excused INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE rounds ADD cut_at REAL;
    CREATE INDEX rounds_open ON rounds (number) WHERE closed_at IS NULL;
    CREATE INDEX rounds_returned ON rounds (number) WHERE returned != '{}';
    CREATE INDEX rounds_extra ON rounds (number) WHERE extra != '{}';
    CREATE INDEX rounds_requeued ON rounds (number) WHERE requeued;
    CREATE TABLE hand_outs (            -- pulls that first went out together
        end_pull INTEGER PRIMARY KEY,   -- one past the last
        first_pull INTEGER NOT NULL,
        round INTEGER NOT NULL,
        at REAL NOT NULL,               -- -Inf for those that format 1 zeroed unseen
        zeroed INTEGER NOT NULL
    );
    CREATE INDEX hand_outs_open ON hand_outs (round, at) WHERE NOT zeroed;
    ALTER TABLE answers ADD reason TEXT;
    CREATE TABLE further_answers (      -- after a pull's first: a key of two columns is slower
        pull INTEGER NOT NULL,
        position INTEGER NOT NULL,
        state TEXT NOT NULL,            -- see AnswerState
        value REAL,
        source TEXT,
        at REAL NOT NULL,
        reason TEXT,
        PRIMARY KEY (pull, position)
    ) WITHOUT ROWID;
    CREATE TABLE amendments (
        at REAL NOT NULL,
        after_round INTEGER NOT NULL,
        kind TEXT NOT NULL,             -- add, retire, horizon or rounds
        old,                            -- the number before
        new NOT NULL                    -- the number after, or the arm's name
    );
    CREATE TABLE items (
        place INTEGER PRIMARY KEY,      -- in the order that the seed drew
        fields TEXT NOT NULL            -- JSON
    );
    CREATE TABLE recipients (
        pull INTEGER PRIMARY KEY,       -- the pull that is theirs, or will be
        key TEXT NOT NULL,              -- with case and spacing evened out
        cells TEXT NOT NULL             -- JSON, in the order of recipient_columns
    );
    CREATE INDEX recipients_key ON recipients (key);
    CREATE TABLE kept (                 -- what backends must not forget, such as their jobs
        name TEXT PRIMARY KEY,
        value TEXT NOT NULL             -- JSON
    );
    CREATE TABLE sightings (            -- who was shown the leader, with no pull
        participant TEXT PRIMARY KEY,
        arm TEXT NOT NULL
    ) WITHOUT ROWID;
"""

_FORMAT_3 = """
    ALTER TABLE experiment ADD zeros_never_shown TEXT NOT NULL DEFAULT '{}';    -- by format 1
    ALTER TABLE experiment ADD has_raters INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE answers ADD rater TEXT;
    ALTER TABLE further_answers ADD rater TEXT;
    ALTER TABLE rounds RENAME TO old_rounds;
    DROP INDEX rounds_unseen;
    DROP INDEX rounds_open;
    CREATE TABLE rounds (               -- one row issues all of a batch's pulls
        number INTEGER PRIMARY KEY,
        first_pull INTEGER NOT NULL,
        batch TEXT NOT NULL,            -- JSON: arm to pulls asked for, in the shuffle's order
        first_item INTEGER,
        opened_at REAL NOT NULL,
        stage TEXT,
        why TEXT NOT NULL,
        committed TEXT,
        leave INTEGER NOT NULL,
        items_used INTEGER NOT NULL,    -- by this round and those before it
        pending TEXT NOT NULL,          -- JSON: as its decision saw them
        size INTEGER NOT NULL,          -- with any extra pulls
        is_drawn INTEGER NOT NULL DEFAULT 0,  -- its pulls' arms are those of their screens
        tally TEXT NOT NULL,            -- JSON: state to arm to pulls
        answer_totals TEXT NOT NULL,    -- JSON: arm to [count, sum, squared deviations]
        totals_at_close TEXT,
        untouched_from INTEGER NOT NULL,
        reopenings INTEGER NOT NULL,
        started_at REAL,
        deadline_at REAL,
        time_share REAL,
        ends_at REAL,
        redo_until REAL,
        closed_at REAL,
        close_reason TEXT,
        answered INTEGER NOT NULL,      -- this and the next four follow from the tally
        failed INTEGER NOT NULL,
        redone INTEGER NOT NULL,
        returned INTEGER NOT NULL,
        budget_change TEXT,
        unseen INTEGER NOT NULL DEFAULT 0   -- changed since the last decision
    );
    DROP INDEX hand_outs_open;          -- PostgreSQL takes no number for a truth
    CREATE INDEX hand_outs_open ON hand_outs (round, at) WHERE zeroed = 0;
    CREATE INDEX rounds_unseen ON rounds (number) WHERE unseen = 1;
    CREATE INDEX rounds_open ON rounds (number) WHERE closed_at IS NULL;
    CREATE INDEX rounds_by_pull ON rounds (first_pull, number);
    CREATE INDEX rounds_with_redo ON rounds (number) WHERE redone > 0;
    CREATE INDEX rounds_with_returns ON rounds (number) WHERE returned > 0;
    CREATE INDEX rounds_resized ON rounds (number) WHERE budget_change IS NOT NULL;
    ALTER TABLE recipients ADD is_removed INTEGER NOT NULL DEFAULT 0;   -- below pull 0 if unsent
    CREATE INDEX recipients_removed ON recipients (pull) WHERE is_removed = 1;
    ALTER TABLE experiment ADD guards TEXT NOT NULL DEFAULT '[]';       -- JSON: see Guard
    CREATE TABLE guard_events (         -- the pulls to which a guard's outcome happened
        pull INTEGER NOT NULL,
        guard TEXT NOT NULL,
        PRIMARY KEY (pull, guard)
    ) WITHOUT ROWID;
    ALTER TABLE experiment ADD page TEXT;               -- JSON: the question, labels and so on
    CREATE TABLE samples (              -- what the rating page shows, checks included
        number INTEGER PRIMARY KEY,
        arm TEXT,                       -- none for a check
        accepted TEXT,                  -- JSON: a check's right ratings, as ranges
        item TEXT NOT NULL,
        place INTEGER NOT NULL,         -- the item's, in the order that the seed drew
        context TEXT NOT NULL,
        text TEXT,
        folder TEXT,                    -- from the ledger's own
        file TEXT,
        media_type TEXT,
        hash TEXT,
        shown INTEGER NOT NULL DEFAULT 0,
        replaced INTEGER NOT NULL DEFAULT 0
    );
    CREATE INDEX samples_in_turn ON samples (arm, shown, place);
    CREATE TABLE sets (                 -- one for each rater
        number INTEGER PRIMARY KEY,
        participant TEXT NOT NULL UNIQUE,
        session TEXT,
        state TEXT NOT NULL,            -- see SetState
        ratings_left INTEGER NOT NULL,  -- reserved, and not yet shown
        checks_left INTEGER NOT NULL,
        started_at REAL NOT NULL,
        expires_at REAL NOT NULL,
        ended_at REAL
    );
    CREATE INDEX sets_open ON sets (expires_at) WHERE state = 'open';
    CREATE INDEX sets_by_session ON sets (session) WHERE session IS NOT NULL;
    CREATE TABLE screens (
        set_number INTEGER NOT NULL,
        position INTEGER NOT NULL,
        token TEXT NOT NULL UNIQUE,     -- all that the browser knows of it
        sample INTEGER NOT NULL,
        pull INTEGER UNIQUE,            -- none for a check
        shown_at REAL NOT NULL,
        outcome TEXT,                   -- see ScreenOutcome
        seconds REAL,
        PRIMARY KEY (set_number, position)
    );
    CREATE INDEX screens_of_checks ON screens (sample, outcome) WHERE pull IS NULL;
"""

MIGRATIONS: list[tuple[Step, ...]] = [
    (_FORMAT_1,),
    (_FORMAT_2, derive_hand_outs, "ALTER TABLE rounds DROP zeroed"),
    (_FORMAT_3, derive_tallies, respell_sources, name_raters, even_keys, "DROP TABLE old_rounds"),
    (*format_4.TABLES, *format_4.UPDATES),
]


def require_recent_sqlite() -> None:
    if sqlite3.sqlite_version_info < (3, 35):
        raise LedgerError(
            f"This Python has SQLite {sqlite3.sqlite_version}, and a ledger needs 3.35 or later. "
            "Update the system's SQLite, or use a Python that brings its own, such as uv's."
        )


def version_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection, version: int | None = None) -> None:
    """Bring the format up to date, or up to `version`, inside the caller's transaction."""
    for migration in MIGRATIONS[version_of(db) : version]:
        for step in migration:
            if callable(step):
                step(db)
            else:
                for statement in re.split(r"; *(?:--.*)?\n", step):  # executescript would commit.
                    db.execute(statement)
    db.execute(f"PRAGMA user_version = {version or len(MIGRATIONS)}")


def empty_tables(version: int | None = None, place: str = ":memory:") -> sqlite3.Connection:
    """By default the current format, in memory."""
    db = sqlite3.connect(place, isolation_level=None, check_same_thread=False)
    migrate(db, version)
    return db
