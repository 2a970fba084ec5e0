"""Keeps two schedulers from sending the same pulls. A lock ends with its process."""

import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

from .._errors import LedgerError
from .faults import translated


def lock_for_scheduler(path: Path, shared: bool) -> sqlite3.Connection:
    """Close the result to let go. Those that only lend pulls on demand may share the lock."""
    # SQLite's own locking is portable, and also works between two runs in one process.
    try:
        with ExitStack() as on_failure:
            lock = sqlite3.connect(
                f"{path.resolve()}-lock", timeout=0.2, isolation_level=None, check_same_thread=False
            )
            on_failure.enter_context(closing(lock))
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN" if shared else "BEGIN EXCLUSIVE")
            lock.execute("SELECT count(*) FROM sqlite_master").fetchall()
            on_failure.pop_all()
    except sqlite3.Error as error:
        if not getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            raise translated(path, error) from error
        raise LedgerError(
            f"Another scheduler is already running {path}. Stop it first, "
            f"or watch it with: detc status {path}"
        ) from None
    return lock
