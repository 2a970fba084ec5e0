"""The databases of ledgers that one thread serves in turn."""

from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import needs_extra
from .database import Database
from .location import Location
from .sqlite import SqliteDatabase

if TYPE_CHECKING:
    from .postgres.line import Line

# Each gives up on a lock after this long, with a LockedError, so that the others get their turn.
_LOCK_SECONDS = 0.1


def server_of(location: Location | None) -> str | None:
    """Ledgers with the same one can share a connection. Files have none."""
    return None if location is None or isinstance(location, Path) else location.for_libpq


def load_driver(location: Location | None) -> None:
    """It takes a while, and may be missing, so a web app does it before its first visitor."""
    if server_of(location):
        with needs_extra("postgres"):
            from .postgres import database  # noqa: F401


class Sharing:
    """For the ledgers of one server. They start no thread, so `tend` their claims."""

    def __init__(self) -> None:
        self._line: Line | None = None

    def database_at(self, location: Location) -> Database:
        if isinstance(location, Path):
            return SqliteDatabase(location, _LOCK_SECONDS)
        from .postgres.database import PostgresDatabase
        from .postgres.line import Line

        self._line = self._line or Line(must_write=True)
        return PostgresDatabase(location, self._line, _LOCK_SECONDS)

    def close(self) -> None:
        if self._line is not None:
            self._line.close()
