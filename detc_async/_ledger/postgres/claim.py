"""A scheduler's claim, as a row that expires, and that is renewed every second.

A newcomer removes the rows that have expired, while it holds the writers' lock. So a scheduler that
finds its claim good inside a write can't be replaced before that write ends.
"""

import secrets
import threading
import time
from contextlib import suppress

from ..._errors import DetcError, OutageError
from ..database import Claim
from ..faults import already_running
from ..location import StudyUrl
from ..statements import Row
from . import faults, session
from .line import Line

LASTS_SECONDS = 6.0
_RENEWAL_SECONDS = 1.0
_LOOK_SECONDS = 0.25
# A pull that is found wanted takes a moment more to go out.
_MARGIN_SECONDS = 1.0


class RowClaim(Claim):
    """It has a connection and a thread of its own, unless it is given a `line` to share."""

    def __init__(self, url: StudyUrl, shared: bool, to_lock: str, line: Line | None) -> None:
        self._url, self._is_shared, self._token = url, shared, f"'{secrets.token_hex(8)}'"
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._line, self._has_own_line = line or Line(must_write=True), line is None
        self._renewed_at = (-LASTS_SECONDS, 0.0)
        self.is_lost = False
        self.last_commit = -1
        """The number of the ledger's latest commit, as of a moment ago."""
        try:
            self._take(to_lock)
        except BaseException:
            self._hang_up()
            raise
        self._keeper = threading.Thread(target=self._keep, name="detc claim", daemon=True)
        if self._has_own_line:
            self._keeper.start()

    @property
    def _rivals(self) -> str:
        return f"schedulers WHERE token != {self._token} AND NOT (is_shared AND {self._is_shared})"

    @property
    def _expiry(self) -> str:
        return f"clock_timestamp() + interval '{LASTS_SECONDS} seconds'"

    @property
    def _insertion(self) -> str:
        return f"""INSERT INTO schedulers SELECT {self._token}, {self._is_shared}, {self._expiry}
            WHERE NOT EXISTS (SELECT 1 FROM {self._rivals})
            ON CONFLICT (token) DO UPDATE SET expires_at = excluded.expires_at RETURNING 1"""

    def _take(self, to_lock: str) -> None:
        """A rival that renews its row is alive. One that does not is waited out."""
        purge = "DELETE FROM schedulers WHERE expires_at < clock_timestamp()"
        first_seen: list[Row] | None = None
        while True:
            if self._write_row(to_lock, f"{purge}; {self._insertion}"):
                return
            seen = self._ask(f"SELECT token, expires_at::text FROM {self._rivals}")
            if first_seen is not None and not set(seen) <= set(first_seen):
                raise already_running(self._url)
            first_seen = seen
            time.sleep(_LOOK_SECONDS)

    def _ask(self, statements: str, beginning: str | None = None) -> list[Row]:
        with self._lock:
            wire = self._line.wire_for(self._url)
            start = beginning or session.beginning(self._url, "READ COMMITTED")
            try:
                rows = wire.exchange(f"{start}; {statements}", session.SILENCE_SECONDS)
                wire.exchange("COMMIT", session.SILENCE_SECONDS)
            except BaseException:
                self._line.roll_back()
                raise
            return rows

    def _write_row(self, beginning: str | None, statement: str) -> bool:
        asked_at = (time.monotonic(), time.time())
        if is_ours := bool(self._ask(statement, beginning)):
            self._renewed_at = asked_at
        return is_ours

    def _renew(self) -> None:
        """One that shares may come back after its row was removed, if no rival has come."""
        update = f"""UPDATE schedulers SET expires_at = {self._expiry}
            WHERE token = {self._token} RETURNING 1"""
        if not self._write_row(None, self._insertion if self._is_shared else update):
            self.is_lost = True

    def _age(self) -> float:
        """By two clocks: one stands still while a machine sleeps, and the other can be set back."""
        return max(time.monotonic() - self._renewed_at[0], time.time() - self._renewed_at[1])

    def is_sure(self) -> bool:
        return not self.is_lost and self._age() < LASTS_SECONDS - _MARGIN_SECONDS

    def holds(self) -> bool:
        if not self.is_sure() and not self.is_lost:
            try:
                self._renew()
            except OutageError:  # Its connection may have broken long ago.
                self._renew()
        return not self.is_lost

    def tend(self) -> None:
        try:
            if self._age() >= _RENEWAL_SECONDS and not self.is_lost:
                self._renew()
            ((self.last_commit,),) = self._ask("SELECT max(number) FROM commits")
        except faults.ServerError as error:
            if error.code == faults.NO_SUCH_TABLE:
                raise faults.gone(self._url) from None
            raise

    def _keep(self) -> None:
        while not self._closed.wait(_LOOK_SECONDS):
            with suppress(DetcError):  # The run meets the same fault, and tells of it.
                self.tend()
        self._let_go()

    def close(self) -> None:
        self._closed.set()
        if self._has_own_line:
            self._keeper.join(_RENEWAL_SECONDS)
        else:
            self._let_go()

    def _let_go(self) -> None:
        with suppress(DetcError):  # Or else it expires.
            self._ask(f"DELETE FROM schedulers WHERE token = {self._token}")
        self._hang_up()

    def _hang_up(self) -> None:
        with self._lock:
            if self._has_own_line:
                self._line.close()
