"""Opens the SQLite file with care: it never overwrites, and never touches a file it can't read."""

import os
import secrets
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from .._errors import DetcError, InputError, LedgerError
from .schema import APPLICATION_ID, MIGRATIONS

_BUSY_SECONDS = 120


def create(path: Path, fill: Callable[[sqlite3.Connection], None]) -> None:
    """Build the ledger beside `path`, and only then give it its name: a crash leaves no half."""
    if not path.exists() and _sibling(path, "-wal").exists():
        raise InputError(
            f"{path}-wal is left from an earlier ledger of this name, and may hold its answers. "
            "Move it beside that ledger, or delete it, or choose another name."
        )
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with closing(sqlite3.connect(draft, isolation_level=None)) as db:
            db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            db.execute("BEGIN")
            _migrate(db)
            fill(db)
            db.execute("COMMIT")
            db.execute("PRAGMA journal_mode = WAL")
        _publish(draft, path)
    except FileExistsError:
        raise
    except (sqlite3.Error, OSError) as error:
        raise translated(path, error) from error
    finally:
        draft.unlink(missing_ok=True)


def _publish(draft: Path, path: Path) -> None:
    try:
        os.link(draft, path)  # Unlike a rename, it fails if the name is taken.
    except FileExistsError:
        raise
    except OSError:  # A file system with no hard links.
        path.touch(exist_ok=False)
        draft.replace(path)


def connect(path: Path) -> sqlite3.Connection:
    """Open an existing ledger, and bring its format up to date."""
    if not path.is_file():
        raise InputError(f"There is no ledger at {path}. Check the name, or create one: detc new")
    try:
        # A reader leaves even the write-ahead log as it is, until the file is known to be ours.
        with closing(_open(path, "ro" if _sibling(path, "-wal").exists() else "rw")) as db:
            _check(path, db)
        with ExitStack() as on_failure:
            db = on_failure.enter_context(closing(_open(path, "rw")))
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA fullfsync = ON")  # macOS needs this to reach the disk itself.
            if _version(db) < len(MIGRATIONS):
                db.execute("BEGIN IMMEDIATE")
                _migrate(db)
                db.execute("COMMIT")
            on_failure.pop_all()
    except sqlite3.Error as error:
        raise translated(path, error) from error
    return db


def _open(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, timeout=_BUSY_SECONDS)


def _check(path: Path, db: sqlite3.Connection) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise _not_a_ledger(path)
    if (version := _version(db)) > len(MIGRATIONS):
        raise InputError(
            f"{path} has format version {version}, which is newer than this detc-async knows "
            f"({len(MIGRATIONS)}). Upgrade detc-async. The file was not changed."
        )
    if db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
        raise damaged(path)


def _version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def _migrate(db: sqlite3.Connection) -> None:
    for script in MIGRATIONS[_version(db) :]:
        for statement in script.split(";\n"):  # executescript would commit halfway.
            db.execute(statement)
    db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")


def _not_a_ledger(path: Path) -> InputError:
    return InputError(
        f"{path} is not a detc ledger, or its start is damaged. It was not changed. "
        "Name the file that `detc new` or run(ledger=...) created."
    )


def damaged(path: Path) -> InputError:
    return InputError(
        f"The ledger {path} is damaged. It was not changed. Restore it from a backup, "
        "or try SQLite's .recover command on a copy."
    )


def translated(path: Path, error: sqlite3.Error | OSError) -> DetcError:
    """SQLite's error, in words that say what to do."""
    name = getattr(error, "sqlite_errorname", "")
    if name == "SQLITE_NOTADB":
        return _not_a_ledger(path)
    if name.startswith("SQLITE_CORRUPT") or "no such" in str(error):
        return damaged(path)
    if name.startswith("SQLITE_BUSY"):
        return LedgerError(f"Another program has kept {path} locked. Close it, and try again.")
    return LedgerError(
        f"Could not write the ledger {path}: {error}. Check that the disk is not full, and that "
        "you may write to the file and its folder, then run this again. Nothing recorded is lost."
    )


@contextmanager
def scheduler_lock(path: Path) -> Iterator[None]:
    """Keep a second scheduler from sending the same pulls. The lock ends with its process."""
    # SQLite's own locking is portable, and also works between two runs in one process.
    try:
        lock = sqlite3.connect(_sibling(path.resolve(), "-lock"), timeout=0.2, isolation_level=None)
    except sqlite3.Error as error:
        raise translated(path, error) from error
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith("SQLITE_BUSY"):
                raise translated(path, error) from error
            raise LedgerError(
                f"Another scheduler is already running {path}. Stop it first, "
                f"or watch it with: detc status {path}"
            ) from None
        yield


def _sibling(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)
