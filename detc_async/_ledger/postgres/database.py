"""A study's transactions in PostgreSQL.

Each commit that writes adds a row to `commits`. That tells others that what they remember is out
of date, and tells the writer whether a commit arrived if its connection broke on the way.
"""

import secrets
import time
from collections.abc import Callable
from contextlib import suppress

from ..._errors import DetcError, OutageError
from ..database import Claim, Database
from ..faults import LockedError, already_running, damaged, too_new
from ..location import StudyUrl
from ..sqlite_statements import SqliteStatements
from ..statements import Row, Statements
from . import faults, schema, session
from .claim import RowClaim
from .line import Line
from .old_format import upgraded_copy
from .statements import PostgresStatements
from .wire import Wire

_BUSY_SECONDS = 120
_DOUBT_SECONDS = 20
_RETRY_SECONDS = 0.1
_COMMITS_KEPT = 100_000

_STANDING = """SELECT version, (SELECT id FROM experiment), number, writer,
    extract(epoch FROM clock_timestamp())::float8
    FROM format, (SELECT * FROM commits ORDER BY number DESC LIMIT 1) last"""
# A standby grants the lock too. It refuses this, so nobody takes what it knows for the latest.
_ON_THE_PRIMARY = "DELETE FROM commits WHERE FALSE"
_STUDIES = f"""SELECT substr(nspname, {len(schema.PREFIX) + 1}) FROM pg_namespace
    JOIN pg_class ON relnamespace = pg_namespace.oid
    WHERE starts_with(nspname, '{schema.PREFIX}') AND relname = 'schedulers' ORDER BY 1"""


class PostgresDatabase(Database):
    def __init__(
        self, url: StudyUrl, shared_line: Line | None = None, lock_seconds: float = _BUSY_SECONDS
    ) -> None:
        super().__init__(url)
        self._url, self._lock_seconds = url, lock_seconds
        self._shared_line, self._line = shared_line, shared_line or Line()
        at_a_time = min(lock_seconds, session.LOCK_SECONDS)
        self._to_read = session.to_read(url, at_a_time)
        self._to_lock = session.to_write(url, at_a_time)
        self._to_write = f"{self._to_lock}; {_ON_THE_PRIMARY}"
        self._claim: RowClaim | None = None
        self._study_id: str | None = None
        self._last_commit: tuple[int, str] | None = None
        self._clock_offset: float | None = None
        self._old_copy: SqliteStatements | None = None

    def now(self) -> float:
        """The server's clock. It is never ahead of that, nor behind the last commit of anyone's."""
        return time.time() if self._clock_offset is None else time.monotonic() + self._clock_offset

    def exists(self) -> bool:
        return self._url.name in self.studies()

    def studies(self) -> list[str]:
        with self.thread_lock:
            return [name for (name,) in self._start(_STUDIES)[1]]

    def create(self, fill: Callable[[Statements], None]) -> None:
        url, name = self._url, session.schema_of(self._url)
        self.close()
        self._line.must_write = True
        try:
            wire, studies = self._start(f"{self._to_lock}; {_STUDIES}")
            if not url.name:
                raise faults.no_such_study(url, [study for (study,) in studies])
            if (url.name,) in studies:
                raise FileExistsError
            db = PostgresStatements(wire)
            # An administrator may have made it, for an account that may not.
            if db.send(f"SELECT to_regnamespace('{name}')") == [(None,)]:
                db.defer(f"CREATE SCHEMA {name}")
            for statement in schema.definitions():
                db.defer(statement)
            fill(db)
            db.send("COMMIT")
        finally:
            self.close()

    def claim(self, shared: bool) -> Claim:
        self._claim = RowClaim(self._url, shared, self._to_lock, self._shared_line)
        return self._claim

    def was_written_elsewhere(self, known_writes: int) -> bool:
        claim, known = self._claim, self._last_commit
        if self.foreign_writes != known_writes:
            return True
        return claim is not None and (claim.is_lost or not known or claim.last_commit > known[0])

    def close(self) -> None:
        with self.thread_lock:
            if self._shared_line is None:
                self._line.close()
            else:
                self._line.roll_back()

    def _start(self, statements: str) -> tuple[Wire, list[Row]]:
        """Send what is safe to send again: after a wait for the lock, or on a new connection."""
        deadline = time.monotonic() + self._lock_seconds
        while True:
            was_open, wire = self._line.is_open, self._line.wire_for(self._url)
            self._sent_at = time.monotonic()
            try:
                return wire, wire.exchange(statements, session.SILENCE_SECONDS)
            except DetcError as error:
                was_cut_while_idle = was_open and not wire.is_usable
                is_busy = isinstance(error, LockedError)
                self._line.roll_back()
                if not (was_cut_while_idle or (is_busy and time.monotonic() < deadline)):
                    raise

    def _begin(self, write: bool, keep: bool) -> tuple[Statements, bool]:
        url = self._url
        self._line.must_write |= write
        try:
            wire, rows = self._start(f"{self._to_write if write else self._to_read}; {_STANDING}")
        except faults.ServerError as error:
            if error.code != faults.NO_SUCH_TABLE:
                raise
            fault = faults.gone(url) if self._study_id else None
            raise fault or faults.no_such_study(url, self.studies()) from None
        if len(rows) != 1:
            raise damaged(url)
        ((version, study_id, number, writer, clock),) = rows
        if version > schema.VERSION:
            raise too_new(url, version, schema.VERSION)
        if self._study_id not in (None, study_id):
            raise faults.gone(url)
        # The server read its clock at some moment between our question and its answer.
        least, most = clock - time.monotonic(), clock - self._sent_at
        known = self._clock_offset
        self._clock_offset = known if known is not None and least <= known <= most else least
        has_changed = self._last_commit != (number, writer)
        self._study_id, self._last_commit = study_id, (number, writer)
        db = PostgresStatements(wire)
        if version == schema.VERSION:
            self._old_copy = None
            return db, has_changed
        if write and keep:
            self._migrate(db, version)
            return self._begin(write, keep)[0], True
        if has_changed or self._old_copy is None:
            self._old_copy = upgraded_copy(db, version)
        self._line.roll_back()
        self._old_copy.run("BEGIN")
        return self._old_copy, has_changed

    def upgrade(self) -> None:
        with self.transaction():
            pass

    def _migrate(self, db: PostgresStatements, version: int) -> None:
        """In a transaction of its own, so that a kill leaves the old format whole."""
        if db.send("SELECT 1 FROM schedulers WHERE expires_at > clock_timestamp()"):
            raise already_running(self._url)  # It is an older one, and would have to stop.
        for statement in schema.migration(version):
            db.defer(statement)
        db.send("COMMIT")

    def _commit(self) -> None:
        if not isinstance(db := self.db, PostgresStatements):
            return
        assert self._last_commit is not None
        if not db.has_written:
            with suppress(OutageError):  # What was read still held at that moment.
                db.send("COMMIT")
            return
        number, writer = ours = self._last_commit[0] + 1, secrets.token_hex(8)
        db.defer(f"INSERT INTO commits VALUES ({number}, '{writer}')")
        if number % 1000 == 0:
            db.defer(f"DELETE FROM commits WHERE number < {number - _COMMITS_KEPT}")
        was_open = db.wire.is_usable
        try:
            db.send("COMMIT")
        except OutageError:
            if not was_open or db.wire.is_usable or not self._has_arrived(number, writer):
                raise
        self._last_commit = ours

    def _has_arrived(self, number: int, writer: str) -> bool:
        """It waits for the lock, so the old connection's commit is no longer on its way."""
        found = f"(SELECT writer FROM commits WHERE number = {number})"
        question = f"{self._to_write}; SELECT {found}, (SELECT min(number) FROM commits)"
        deadline = time.monotonic() + _DOUBT_SECONDS
        while self.is_patient() or time.monotonic() < deadline:
            try:
                _, ((theirs, oldest),) = self._start(question)
            except OutageError:
                time.sleep(_RETRY_SECONDS)
                continue
            self._line.roll_back()
            if oldest > number:
                break
            return bool(theirs == writer)
        raise faults.in_doubt(self._url)

    def _end(self, is_kept: bool) -> None:
        if self._old_copy is not None:
            self._old_copy.connection.rollback()
        if not is_kept:
            self._last_commit = None
            self._line.roll_back()
