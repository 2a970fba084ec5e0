"""What went wrong with a ledger, in words that say what to do."""

import errno
import os
import shlex
import sqlite3
from pathlib import Path

from .._errors import DetcError, InputError, LedgerError, OutageError
from .location import Location

# A ledger in use holds its file, its log, the log's index and its lock.
_HANDLES = 4


class LockedError(OutageError):
    """Another writer has the ledger. It can still be read."""


class ClaimedError(LedgerError):
    """A living scheduler is in the way."""


def not_a_ledger(path: Path) -> InputError:
    return InputError(
        f"{path} is not a detc ledger, or its start is damaged. It was not changed. "
        "Name the file that `detc new` or run(ledger=...) created."
    )


def in_use(path: Location) -> LedgerError:
    return LedgerError(
        f"{path} is in use, so it was not deleted. Stop every run, server and app that has it "
        "open. Take its test out of an app's code too, or the app will begin it again."
    )


def already_running(path: Location) -> LedgerError:
    return ClaimedError(
        f"Another scheduler is already running {path}. Stop it first, "
        f"or watch it with: detc status {shlex.quote(str(path))}"
    )


def taken_over(path: Location) -> LedgerError:
    return LedgerError(
        f"Another scheduler has taken over {path}, as this one was silent for too long. This one "
        "has stopped. Nothing recorded is lost."
    )


def too_new(path: Location, version: int, known: int) -> InputError:
    return InputError(
        f"{path} has format version {version}, which is newer than this detc-async knows "
        f"({known}). Upgrade detc-async. The ledger was not changed."
    )


def damaged(path: Location) -> InputError:
    if not isinstance(path, Path):
        return InputError(f"The ledger {path} is damaged. Restore it from a backup.")
    return InputError(
        f"The ledger {path} is damaged. It was not changed. Restore it from a backup, after moving "
        f"away any {path.name}-wal and {path.name}-shm; or try SQLite's .recover on a copy."
    )


def foreign_log(path: Path) -> InputError:
    return InputError(
        f"The ledger {path} is sound, but {path.name}-wal does not fit it, as when a backup is "
        f"copied over a ledger that crashed. Nothing was changed. Stop whatever uses the ledger, "
        f"move {path.name}-wal and {path.name}-shm to another folder, and run this again."
    )


def gone(path: Path) -> LedgerError:
    return LedgerError(
        f"The ledger {path} was deleted, moved or replaced while it was in use, so nothing more "
        f"is stored. If it was moved, move it back beside {path.name}-wal. Then start again."
    )


def read_only(path: Path) -> LedgerError:
    return LedgerError(
        f"The ledger {path}, or its folder, is read-only, so nothing can be recorded. "
        "Make both writable, or work on a copy."
    )


def translated(path: Path, error: sqlite3.Error | OSError) -> DetcError:
    name = getattr(error, "sqlite_errorname", "")
    if name == "SQLITE_NOTADB":
        return not_a_ledger(path)
    if name.startswith("SQLITE_CORRUPT") or "no such" in str(error):
        return damaged(path)
    if name.startswith("SQLITE_BUSY"):
        return LockedError(f"Another program has kept {path} locked. Close it, and try again.")
    if _is_short_of_handles():
        return OutageError(
            f"Could not open the ledger {path}: this process has too many open files, and each "
            f"running experiment needs {_HANDLES}. Raise the limit, as with `ulimit -n 8192`, or "
            "run fewer at once. Nothing recorded is lost."
        )
    return OutageError(
        f"Could not write the ledger {path}: {error}. Check that the disk is not full, and that "
        "you may write to the file and its folder, then run this again. Nothing recorded is lost."
    )


def _is_short_of_handles() -> bool:
    """SQLite does not say why it can't open a file. Other threads may have closed some since."""
    opened = []
    try:
        for _ in range(16 * _HANDLES):
            opened.append(os.open(os.devnull, os.O_RDONLY))
    except OSError as error:
        return error.errno in (errno.EMFILE, errno.ENFILE)
    finally:
        for handle in opened:
            os.close(handle)
    return False
