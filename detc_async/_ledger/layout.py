"""A format's tables as plain facts, for making them elsewhere and for copying them."""

import sqlite3
from contextlib import closing
from functools import cache
from typing import NamedTuple

from .schema import empty_tables

# SQLite numbers every table's rows unasked. For these, that order matters.
_NUMBERED = ("leases", "set_aside", "amendments")


class Column(NamedTuple):
    name: str
    type: str
    is_required: bool = True
    default: str | None = None


class Table(NamedTuple):
    name: str
    columns: list[Column]
    key: list[str]
    unique: list[list[str]]
    indexes: list[str]
    """The statements that make them."""


@cache
def tables(version: int | None = None) -> list[Table]:
    """A format as the migrations leave it, by default the current one."""
    with closing(empty_tables(version)) as db:
        names = db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        return [_table(db, name) for (name,) in names]


def _table(db: sqlite3.Connection, name: str) -> Table:
    described = db.execute(f"PRAGMA table_info({name})").fetchall()
    columns = [Column(*row[1:5]) for row in described]
    key = [row[1] for row in sorted(described, key=lambda row: row[5]) if row[5]]
    if name in _NUMBERED:
        columns, key = [Column("rowid", "INTEGER"), *columns], ["rowid"]
    unique = [
        [row[2] for row in db.execute(f"PRAGMA index_info({index})")]
        for _, index, _, origin, _ in db.execute(f"PRAGMA index_list({name})").fetchall()
        if origin == "u"
    ]
    query = "SELECT sql FROM sqlite_master WHERE type = 'index' AND tbl_name = ? AND sql NOT NULL"
    return Table(name, columns, key, unique, [text for (text,) in db.execute(query, (name,))])
