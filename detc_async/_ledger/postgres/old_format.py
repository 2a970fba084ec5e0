"""Reads a study of an older format without changing it, as the release that runs it may be up."""

import weakref

from ..layout import tables
from ..schema import empty_tables, migrate
from ..sqlite_statements import SqliteStatements
from ..statements import Into
from .statements import PostgresStatements


def upgraded_copy(source: PostgresStatements, version: int) -> SqliteStatements:
    """In a temporary file, which goes when the copy does. It ends the source's transaction."""
    copy = SqliteStatements(connection := empty_tables(version, place=""))
    weakref.finalize(copy, connection.close)
    copy.run("BEGIN")
    for table in tables(version):
        columns = tuple(column.name for column in table.columns)
        rows = source.stream(f"SELECT {', '.join(columns)} FROM {table.name}")
        copy.insert(Into(table.name, columns), rows)
    source.send("COMMIT")
    migrate(connection)
    copy.run("COMMIT")
    return copy
