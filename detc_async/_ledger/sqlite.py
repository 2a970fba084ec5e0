"""Opens the SQLite file with care: it never overwrites, and never touches a file it can't read."""

import os
import secrets
import shutil
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from .._errors import InputError
from . import faults
from .database import Claim, Database
from .lock import FileLock
from .schema import APPLICATION_ID, MIGRATIONS, migrate, version_of
from .sql import pulls_with
from .sqlite_statements import SqliteStatements
from .statements import Statements

_BUSY_SECONDS = 120
_COUNTS_AGREE = f"""SELECT {pulls_with("'counted'")} = coalesce(sum(answered), 0) FROM rounds"""
_COUNTS_AGREE_IN_FORMAT_2 = f"""SELECT {pulls_with("'counted'")}
    + (SELECT coalesce(sum(value), 0) FROM rounds, json_each(zeros))
    = (SELECT coalesce(sum(answered), 0) FROM rounds)"""


def _create(path: Path, fill: Callable[[Statements], None]) -> None:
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
            migrate(db)
            # An index is far quicker to make from a full table, than to keep as that fills.
            query = "SELECT name, sql FROM sqlite_master WHERE type = 'index' AND sql NOT NULL"
            for name, _ in (indexes := db.execute(query).fetchall()):
                db.execute(f"DROP INDEX {name}")
            fill(SqliteStatements(db))
            for _, definition in indexes:
                db.execute(definition)
            db.execute("COMMIT")
            db.execute("PRAGMA journal_mode = WAL")
        _publish(draft, path)
    except FileExistsError:
        raise
    except (sqlite3.Error, OSError) as error:
        raise faults.translated(path, error) from error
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


class SqliteDatabase(Database):
    """A ledger's file, opened when it is needed, for any thread.

    An older format is upgraded by the first write. Until then, reads go to an upgraded copy.
    """

    def __init__(self, path: Path, lock_seconds: float = _BUSY_SECONDS) -> None:
        super().__init__(path)
        self.path, self._lock_seconds = path, lock_seconds
        self._opened = ExitStack()
        self._file: sqlite3.Connection | None = None
        self._copy: sqlite3.Connection | None = None
        self._writable = self._is_current = self._is_writing = False
        self._data_version = -1
        self._study_id: str | None = None

    def exists(self) -> bool:
        return self.path.exists()

    def create(self, fill: Callable[[Statements], None]) -> None:
        _create(self.path, fill)

    def claim(self, shared: bool) -> Claim:
        return FileLock(self.path, shared)

    def close(self) -> None:
        with self.thread_lock:
            self._drop_copy()
            self._opened.close()
            self._file, self._data_version = None, -1

    def was_written_elsewhere(self, known_writes: int) -> bool:
        if self.foreign_writes != known_writes:
            return True
        if not self.thread_lock.acquire(blocking=False):
            return False
        try:
            return self._file is not None and _data_version(self._file) != self._data_version
        except sqlite3.Error:
            return True  # The next transaction will say what is wrong.
        finally:
            self.thread_lock.release()

    def upgrade(self) -> None:
        if not self._is_current:
            with self.transaction():
                pass

    def _commit(self) -> None:
        if self._is_writing:
            self._require_in_place()
        self.db.run("COMMIT")

    def _translated(self, error: Exception) -> Exception | None:
        return faults.translated(self.path, error) if isinstance(error, sqlite3.Error) else None

    def _require_in_place(self) -> None:
        """SQLite goes on writing to a file that has been deleted."""
        place, identity = self._opened_as
        try:
            is_there = os.path.samestat(place.stat(), identity)
        except FileNotFoundError:
            is_there = False
        if not is_there:
            raise faults.gone(self.path)

    def _end(self, is_kept: bool) -> None:
        if not is_kept:
            self._data_version = -1  # What was cached during it is void.
            for db in filter(None, (self._file, self._copy)):
                with suppress(sqlite3.Error):  # The next transaction will say what is wrong.
                    db.rollback()
        if not self._writable:  # It was opened with no locks, so it can't see a change.
            self.close()

    def _begin(self, write: bool, keep: bool) -> tuple[Statements, bool]:
        self._is_writing = write
        file = self._file or self._open()
        if write and keep and not self._writable:
            raise faults.read_only(self.path)
        if write and keep and not self._is_current:
            _upgrade(self.path, file)
        file.execute("BEGIN IMMEDIATE" if write and self._writable else "BEGIN")
        version = _data_version(file)
        changed, self._data_version = version != self._data_version, version
        self._is_current = self._is_current or version_of(file) == len(MIGRATIONS)
        if self._is_current and (self._writable or not write):
            self._drop_copy()
            return SqliteStatements(file), changed
        file.rollback()
        if changed or self._copy is None:
            self._drop_copy()
            self._copy = _upgraded_copy(file)
        self._copy.execute("BEGIN")
        return SqliteStatements(self._copy), changed

    def _drop_copy(self) -> None:
        if self._copy is not None:
            self._copy.close()
            self._copy = None

    def _open(self) -> sqlite3.Connection:
        path = self.path
        if self._study_id and not path.is_file():
            raise faults.gone(path)
        if not path.is_file():
            raise InputError(
                f"There is no ledger at {path}. Check the name, or create one: detc new"
            )
        self._opened_as = (path.resolve(), path.stat())
        self._writable, self._is_current = _may_write(path) and _may_write(_folder(path)), False
        with ExitStack() as stack:
            if self._writable:
                # A reader leaves even the log as it is, until the file is known to be ours.
                mode = "mode=ro" if _sibling(path, "-wal").exists() else "mode=rw"
                with closing(_connect(path, mode, self._lock_seconds)) as db:
                    _check(path, db)
                db = stack.enter_context(closing(_connect(path, "mode=rw", self._lock_seconds)))
                db.execute("PRAGMA synchronous = FULL")
                db.execute("PRAGMA fullfsync = ON")  # macOS needs this to reach the disk itself.
            else:
                db = stack.enter_context(closing(_connect_leaving_no_trace(path, stack)))
                _check(path, db)
            # An inode's number is used again, so only the study's id tells a new file from the old.
            (study_id,) = db.execute("SELECT id FROM experiment").fetchone() or [None]
            if self._study_id not in (None, study_id):
                raise faults.gone(path)
            self._study_id = study_id
            self._opened, self._file = stack.pop_all(), db
        return db


def _may_write(path: Path) -> bool:
    # The permissions are looked at too, as the superuser may write to anything.
    return os.access(path, os.W_OK) and bool(path.stat().st_mode & 0o222)


def _connect(path: Path, options: str, lock_seconds: float = _BUSY_SECONDS) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{path.resolve().as_uri()}?{options}",
        uri=True,
        isolation_level=None,
        timeout=lock_seconds,
        check_same_thread=False,
    )


def _connect_leaving_no_trace(path: Path, stack: ExitStack) -> sqlite3.Connection:
    """SQLite makes files beside a ledger even to read it, unless it is told not to."""
    log = _sibling(path, "-wal")
    if not log.exists():
        return _connect(path, "immutable=1")
    if _sibling(path, "-shm").exists():
        return _connect(path, "mode=ro")
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    shutil.copyfile(log, folder / "copy-wal")
    return _connect(shutil.copyfile(path, folder / "copy"), "mode=rw")


def _check(path: Path, db: sqlite3.Connection) -> None:
    has_log = _sibling(path, "-wal").exists()
    if _is_sound(path, db, count_answers=has_log):
        return
    if has_log:
        with closing(_connect(path, "immutable=1")) as alone:
            if _is_sound(path, alone, count_answers=True):
                raise faults.foreign_log(path)
    raise faults.damaged(path)


def _is_sound(path: Path, db: sqlite3.Connection, count_answers: bool) -> bool:
    db.execute("BEGIN")
    try:
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise faults.not_a_ledger(path)
        if (version := version_of(db)) > len(MIGRATIONS):
            raise faults.too_new(path, version, len(MIGRATIONS))
        if db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            return False
        # Pages of two ages can fit together and still disagree.
        query = _COUNTS_AGREE_IN_FORMAT_2 if version == 2 else _COUNTS_AGREE
        return not count_answers or version < 2 or bool(db.execute(query).fetchone()[0])
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith("SQLITE_CORRUPT"):
            return False
        raise
    finally:
        db.rollback()


def _upgrade(path: Path, db: sqlite3.Connection) -> None:
    """In one transaction, so that a kill leaves the old format whole."""
    db.execute("BEGIN IMMEDIATE")
    if version_of(db) < len(MIGRATIONS):
        if _sibling(path, "-lock").exists():  # An older scheduler must not write to the new format.
            FileLock(path, shared=False).close()
        migrate(db)
    db.execute("COMMIT")


def _upgraded_copy(file: sqlite3.Connection) -> sqlite3.Connection:
    with ExitStack() as on_failure:
        copy = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        on_failure.enter_context(closing(copy))
        file.backup(copy)
        copy.execute("BEGIN")
        migrate(copy)
        copy.execute("COMMIT")
        on_failure.pop_all()
    return copy


def _data_version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA data_version").fetchone()[0])


def _folder(path: Path) -> Path:
    return path.resolve().parent


def _sibling(path: Path, suffix: str) -> Path:
    return _folder(path) / (path.resolve().name + suffix)
