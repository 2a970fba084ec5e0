"""One connection to the server. Each exchange is one round trip, and none waits for ever.

Statements go as plain text, several at a time. That needs no state in the session, which a pooler
such as PgBouncer would not keep.
"""

import os
import re
import selectors
import threading
import time
import weakref
from contextlib import suppress
from typing import Any

import psycopg
from psycopg import pq
from psycopg.abc import Buffer
from psycopg.adapt import Loader, Transformer

from ..._errors import DetcError, LedgerError
from ..location import StudyUrl
from ..statements import Row
from . import faults
from .connecting import connect, is_ready

PULSE_SECONDS = 1.0
_SILENCE_SECONDS = 60.0
_SUCCESS = (pq.ExecStatus.COMMAND_OK, pq.ExecStatus.TUPLES_OK, pq.ExecStatus.EMPTY_QUERY)
# PostgreSQL's text can't hold NUL. These spellings keep its place in the order.
_SPELLINGS = {"\x00": "\x01\x01", "\x01": "\x01\x02"}
_MEANINGS = {spelling: sign for sign, spelling in _SPELLINGS.items()}
_SIGN, _SPELLING = re.compile("[\x00\x01]"), re.compile("\x01[\x01\x02]")


class _TextLoader(Loader):
    def load(self, data: Buffer) -> str:
        text = str(data, "utf-8")
        return _SPELLING.sub(lambda found: _MEANINGS[found[0]], text) if "\x01" in text else text


class _SumLoader(Loader):
    """The sum of whole numbers comes as a decimal."""

    def load(self, data: Buffer) -> int:
        return int(bytes(data))


class Wire:
    def __init__(self, url: StudyUrl, must_write: bool) -> None:
        self._url, self._process = url, os.getpid()
        self._connection = connect(url, must_write)
        self._pg, self._lock, self._used_at = self._connection.pgconn, threading.RLock(), 0.0
        self._escaping, self._closed = pq.Escaping(self._pg), threading.Event()
        weakref.finalize(self, _finish, self._connection, self._process, self._closed)
        self._connection.adapters.register_loader("text", _TextLoader)
        self._connection.adapters.register_loader("numeric", _SumLoader)
        self._loader = Transformer(self._connection)
        pulse = (weakref.ref(self), self._closed)
        threading.Thread(target=_pulse, args=pulse, name="detc pulse", daemon=True).start()

    @property
    def is_usable(self) -> bool:
        """A forked child must not use its parent's."""
        return self._process == os.getpid() and not self._closed.is_set()

    @property
    def is_in_transaction(self) -> bool:
        if not self.is_usable:
            return False
        with self._lock:
            return self.is_usable and self._pg.transaction_status != pq.TransactionStatus.IDLE

    def work_on(self, url: StudyUrl) -> None:
        """Name this study in errors from now on."""
        self._url = url

    def close(self) -> None:
        if self.is_usable:
            with self._lock:
                _finish(self._connection, self._process, self._closed)

    def literal(self, value: Any) -> str:
        """It has no type, and so takes that of its column."""
        if value is None:
            return "NULL"
        if isinstance(value, int):
            return f"'{value:d}'"
        if isinstance(value, float):
            return f"'{float(value)!r}'"
        if isinstance(value, bytes):
            return f"decode('{value.hex()}', 'hex')"
        text = _SIGN.sub(lambda found: _SPELLINGS[found[0]], str(value))
        with self._lock:
            self._require_open()
            return self._escaping.escape_literal(text.encode()).decode()

    def exchange(self, statements: str, silence: float = _SILENCE_SECONDS) -> list[Row]:
        """Returns the last one's rows. The server may be silent for so many seconds."""
        with self._lock:
            self._require_open()
            try:
                result = self._last_result(statements.encode(), silence)
            except BaseException as error:  # Nobody knows how far it got.
                _finish(self._connection, self._process, self._closed)
                if isinstance(error, psycopg.Error | OSError):
                    raise faults.cut_off(self._url, error) from None
                raise
            self._used_at = time.monotonic()
            if result.status not in _SUCCESS:
                raise self._fault_in(result)
            self._loader.set_pgresult(result)
            return self._loader.load_rows(0, result.ntuples, tuple) if result.ntuples else []

    def _require_open(self) -> None:
        if not self.is_usable:
            raise faults.cut_off(self._url, "it was closed")

    def _last_result(self, text: bytes, silence: float) -> pq.abc.PGresult:
        pg = self._pg
        pg.send_query(text)
        while pg.flush():
            self._wait(selectors.EVENT_READ | selectors.EVENT_WRITE, silence)
        last = None
        while True:
            while pg.is_busy():
                self._wait(selectors.EVENT_READ, silence)
            if (result := pg.get_result()) is None:
                assert last is not None
                return last
            if last is None or last.status in _SUCCESS:
                last = result

    def _wait(self, events: int, silence: float) -> None:
        if not is_ready(self._pg.socket, events, silence):
            raise TimeoutError(f"the server was silent for {silence:g} seconds")
        self._pg.consume_input()

    def _fault_in(self, result: pq.abc.PGresult) -> LedgerError:
        code, said = (
            (result.error_field(field) or b"").decode(errors="replace")
            for field in (pq.DiagnosticField.SQLSTATE, pq.DiagnosticField.MESSAGE_PRIMARY)
        )
        is_fatal = result.error_field(pq.DiagnosticField.SEVERITY_NONLOCALIZED) != b"ERROR"
        if is_fatal or not code or self._pg.status != pq.ConnStatus.OK:
            _finish(self._connection, self._process, self._closed)
            return faults.cut_off(self._url, said or "the server closed it")
        if code == faults.READ_ONLY:  # It would stay with this standby after a failover.
            _finish(self._connection, self._process, self._closed)
        return faults.refused_statement(self._url, code, said)

    def show_life(self) -> None:
        """The server ends a transaction that falls silent, so a frozen machine blocks nobody."""
        is_quiet = time.monotonic() > self._used_at + PULSE_SECONDS / 2
        with self._lock, suppress(DetcError):  # Its owner will find out.
            if is_quiet and self.is_in_transaction:
                self.exchange(";")


def _finish(connection: psycopg.Connection[Any], process: int, closed: threading.Event) -> None:
    if process == os.getpid():
        closed.set()
        connection.close()


def _pulse(reference: "weakref.ref[Wire]", closed: threading.Event) -> None:
    while not closed.wait(PULSE_SECONDS) and (wire := reference()):
        wire.show_life()
        del wire
