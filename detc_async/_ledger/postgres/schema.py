"""A study's schema: the ledger's own tables, and three that only PostgreSQL needs."""

from collections.abc import Iterator

from .. import format_4
from ..layout import Column, Table, tables
from ..schema import MIGRATIONS

PREFIX = "detc_"
VERSION = len(MIGRATIONS)

# Text sorts by its bytes, as in SQLite. JSON stays text, as jsonb would reorder a batch's arms.
_TEXT = 'text COLLATE "C"'
_TYPES = {"INTEGER": "bigint", "REAL": "float8", "BLOB": "bytea", "TEXT": _TEXT, "": _TEXT}

OWN_TABLE_NAMES = ("format", "commits", "schedulers")
_OWN_TABLES = f"""
    CREATE TABLE format (version bigint NOT NULL);
    INSERT INTO format VALUES ({VERSION});
    CREATE TABLE commits (number bigint PRIMARY KEY, writer text NOT NULL);
    INSERT INTO commits VALUES (0, '');
    CREATE TABLE schedulers (token text PRIMARY KEY, is_shared boolean, expires_at timestamptz)
"""


def definitions() -> Iterator[str]:
    for table in tables():
        yield from (_creation(table), *table.indexes)
    yield _OWN_TABLES


def migration(version: int) -> Iterator[str]:
    """From format 3, the first on PostgreSQL. Later ones have only added to it."""
    old = {table.name: table for table in tables(version)}
    for table in tables():
        if (before := old.get(table.name)) is None:
            yield from (_creation(table), *table.indexes)
            continue
        added = (column for column in table.columns if column not in before.columns)
        yield from (f"ALTER TABLE {table.name} ADD {_column(column)}" for column in added)
        yield from (index for index in table.indexes if index not in before.indexes)
    yield from format_4.UPDATES if version < 4 else ()
    yield f"UPDATE format SET version = {VERSION}"


def dropping_statistics(table: Table) -> str:
    """To set a column's type, even to the one that it has, is an owner's only way to do so."""
    changes = (f"ALTER {c.name} TYPE {_TEXT}" for c in table.columns if c.type == "TEXT")
    return f"ALTER TABLE {table.name} {', '.join(changes)}"


def _creation(table: Table) -> str:
    parts = list(map(_column, table.columns))
    parts += [f"PRIMARY KEY ({', '.join(table.key)})"] if table.key else []
    parts += [f"UNIQUE ({', '.join(columns)})" for columns in table.unique]
    return f"CREATE TABLE {table.name} ({', '.join(parts)})"


def _column(column: Column) -> str:
    required = " NOT NULL" if column.is_required else ""
    default = "" if column.default is None else f" DEFAULT {column.default}"
    return f"{column.name} {_TYPES[column.type]}{required}{default}"
