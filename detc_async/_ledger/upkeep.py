"""Finds ledgers, deletes one, and wipes what was deleted from one."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from .._errors import InputError, LedgerError, needs_extra
from . import faults
from .ledger import database_at
from .location import Location
from .schema import APPLICATION_ID

_ID_IN_HEADER = slice(68, 72)
_LOCK_SECONDS, _READERS_SECONDS, _AT_A_TIME = 120.0, 20.0, 0.5


def ledgers_in(place: Location) -> list[Location]:
    """Those in a folder, or in the database of an address. A file stands for itself."""
    if not isinstance(place, Path):
        with needs_extra("postgres"):
            from .postgres.upkeep import studies_beside
        return [*studies_beside(place)]
    if place.is_file():
        return [place]
    try:
        return [path for path in sorted(place.iterdir()) if _looks_like_a_ledger(path)]
    except OSError as error:
        raise InputError(
            f"Can't list {place}: {error.strerror}. Give a folder, or a database's address."
        ) from None


def _looks_like_a_ledger(path: Path) -> bool:
    is_a_draft = path.name.startswith(".") and path.suffix == ".tmp"
    with suppress(OSError):
        if path.is_file() and not is_a_draft:
            with path.open("rb") as file:
                return int.from_bytes(file.read(100)[_ID_IN_HEADER]) == APPLICATION_ID
    return False


def delete_ledger(location: Location) -> None:
    """For one that is known to be a ledger, and that this process has closed."""
    with closing(database_at(location)) as database:
        try:
            claim = database.claim(shared=False)
        except faults.ClaimedError:
            raise faults.in_use(location) from None
    with closing(claim):
        if not isinstance(location, Path):
            from .postgres.upkeep import drop_study

            return drop_study(location)
        file = location.resolve()
        with _connected(location, _AT_A_TIME) as db:  # It waits for all who have the file open.
            try:
                db.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            except sqlite3.OperationalError as error:
                raise faults.in_use(location) if "locked" in str(error) else error from None
        for path in (*(Path(f"{file}{end}") for end in ("-wal", "-shm")), file, location):
            path.unlink(missing_ok=True)
    return Path(f"{file}-lock").unlink(missing_ok=True)


def wipe(location: Location) -> None:
    """Write the ledger afresh, so that nothing that was deleted lies in a free page or its log."""
    if not isinstance(location, Path):
        from .postgres.upkeep import rewrite_tables

        is_clean = rewrite_tables(location, _READERS_SECONDS)
    else:
        with _connected(location, _LOCK_SECONDS) as db:
            db.execute("VACUUM")
            is_clean = _empty_the_log(db)
    if not is_clean:
        raise LedgerError("Another program is in a long read, and still sees the old data.")


def _empty_the_log(db: sqlite3.Connection) -> bool:
    """Writers wait while it waits for readers, so it lets them in now and then."""
    db.execute(f"PRAGMA busy_timeout = {round(1000 * _AT_A_TIME)}")
    ends_at = time.monotonic() + _READERS_SECONDS
    while db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
        if time.monotonic() > ends_at:
            return False
        time.sleep(_AT_A_TIME / 5)
    return True


@contextmanager
def _connected(path: Path, lock_seconds: float) -> Iterator[sqlite3.Connection]:
    address = f"{path.resolve().as_uri()}?mode=rw"
    try:
        with closing(sqlite3.connect(address, lock_seconds, uri=True, isolation_level=None)) as db:
            yield db
    except sqlite3.Error as error:
        raise faults.translated(path, error) from error
