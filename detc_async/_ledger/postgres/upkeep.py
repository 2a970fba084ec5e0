"""Finds a database's studies, drops one, and wipes what was deleted from one."""

import time
from contextlib import closing

from ..faults import LockedError
from ..layout import Table, tables
from ..location import StudyUrl
from ..sql.erasing import TABLES_WITH_NAMES
from . import schema, session
from .database import PostgresDatabase
from .wire import Wire

_REWRITING_SECONDS = 3600.0
_PAUSE_SECONDS = 0.1
# A rewrite keeps the deleted rows that any transaction in this database might still want to see.
_OLDER_TRANSACTIONS = """SELECT 1 FROM pg_stat_activity
    WHERE pid != pg_backend_pid() AND (age(backend_xid) > age('{0}'::xid) OR
        (datname = current_database() AND age(backend_xmin) > age('{0}'::xid)))"""


def studies_beside(url: StudyUrl) -> list[StudyUrl]:
    with closing(PostgresDatabase(url)) as database:
        return [url.of_study(name) for name in database.studies()]


def drop_study(url: StudyUrl) -> None:
    """Only its own tables, so that a view or a table that someone made there is never lost."""
    name = session.schema_of(url)
    ours = [*(table.name for table in tables()), *schema.OWN_TABLE_NAMES]
    is_ours_alone = f"""SELECT 1 FROM pg_namespace WHERE oid = to_regnamespace('{name}')
        AND pg_has_role(nspowner, 'USAGE')
        AND NOT EXISTS (SELECT 1 FROM pg_depend WHERE refobjid = pg_namespace.oid
            AND refclassid = 'pg_namespace'::regclass)"""
    drop = f"DROP TABLE IF EXISTS {', '.join(f'{name}.{table}' for table in ours)}"
    with closing(Wire(url, must_write=True)) as wire:
        is_empty = wire.exchange(f"{session.to_write(url)}; {drop}; {is_ours_alone}")
        wire.exchange(f"DROP SCHEMA {name}; COMMIT" if is_empty else "COMMIT")


def rewrite_tables(url: StudyUrl, patience: float) -> bool:
    """Returns False if others' transactions keep the deleted rows alive for that many seconds."""
    ends_at = time.monotonic() + patience
    with closing(Wire(url, must_write=True)) as wire:
        ((now,),) = wire.exchange("SELECT (txid_current() % 4294967296)::text")
        while wire.exchange(_OLDER_TRANSACTIONS.format(now)):
            if time.monotonic() > ends_at:
                return False
            time.sleep(_PAUSE_SECONDS)
        for table in (table for table in tables() if table.name in TABLES_WITH_NAMES):
            while not _rewrite(wire, url, table):
                if time.monotonic() > ends_at:
                    return False
    return True


def _rewrite(wire: Wire, url: StudyUrl, table: Table) -> bool:
    """Unlike VACUUM FULL, CLUSTER runs in a transaction, and so under our timeout for locks."""
    name = table.name
    rewrite = f"CLUSTER {name} USING {name}_pkey; ANALYZE {name}; SELECT 1 FROM {name} LIMIT 1"
    try:
        has_rows = wire.exchange(f"{session.to_write(url)}; {rewrite}", _REWRITING_SECONDS)
        # The planner's statistics quote names. ANALYZE leaves those of an empty table as they are.
        wire.exchange("COMMIT" if has_rows else f"{schema.dropping_statistics(table)}; COMMIT")
    except LockedError:
        wire.exchange("ROLLBACK")
        return False
    return True
