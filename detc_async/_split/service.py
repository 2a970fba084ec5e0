"""One test as the worker sees it: when it needs a turn, and what follows when that fails."""

import math
import threading
import time
import traceback
from contextlib import suppress
from typing import get_args

from .._durations import spoken
from .._errors import DetcError, OutageError
from .._ledger.database import Database
from .._ledger.faults import LockedError
from .._ledger.location import Location
from .._ledger.sharing import Sharing, server_of
from .._logging import broadcaster
from .._visitors.enrolling import Showing
from ..backends._outage import Outage
from ..events import Notice
from .calls import Call, Inbox, Kind
from .transactions import Transactions
from .wishes import Wishes

_LOOK_SECONDS = 0.5
# The least time between two tries: after a lock, in an outage, and after a fault that may last.
_REST_AFTER_LOCK, _REST_IN_OUTAGE, _REST_AFTER_FAULT = 0.002, 0.1, 2.0
_MOST_WARNINGS = 100


class Service:
    def __init__(self, place: Location | Database, wishes: Wishes) -> None:
        self._place, self._wishes = place, wishes
        self.server = None if isinstance(place, Database) else server_of(place)
        self.inbox = Inbox(Showing(frozenset(wishes.design.spec.arms), wishes.fallback))
        self.transactions: Transactions | None = None
        self.is_closing = self.is_inherited = False
        self.is_starting = True
        """Until its first try at the ledger has ended, well or badly."""
        self.closed = threading.Event()
        self.news = threading.Event()
        """The worker's, once it has one."""
        self._emit, self._warned = broadcaster(None), set[str]()
        self._outage = Outage(self._emit, may_wait=True, fallback=wishes.fallback)
        self._fault: Exception | None = None
        self._looks_at = self._rests_until = -math.inf

    def submit(self, call: Call) -> None:
        self.inbox.put(call)
        if not self.news.is_set():
            self.news.set()

    def warn(self, message: str) -> None:
        """Once."""
        if message not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(message)
            self._emit(Notice(time.time(), message))

    def note_timeout(self, call: Call, seconds: float) -> OutageError:
        said = f"The ledger {self._where} did not answer within {spoken(seconds)}."
        self._outage.note(error := OutageError(said), call.asked_at)
        return error

    @property
    def _where(self) -> Location:
        return self._place.location if isinstance(self._place, Database) else self._place

    def take_turn(self, sharing: Sharing) -> float:
        """Returns when it next wants one, unless a call comes first. It raises nothing."""
        if (now := time.monotonic()) < self._rests_until:
            if self._fault is not None and not isinstance(self._fault, OutageError):
                self._make_do(self._fault)
            return self._rests_until
        must_look = now >= self._looks_at
        if not (must_look or self._has_work()):
            return self._looks_at
        if must_look:
            self._looks_at = now + _LOOK_SECONDS
        try:
            self._work(sharing, must_look)
        except LockedError:
            self._rests_until = time.monotonic() + _REST_AFTER_LOCK
            self._read_what_there_is()
        except Exception as error:
            self._suffer(error)
        self.is_starting = False
        return max(self._rests_until, now if self._has_work() else self._looks_at)

    def _has_work(self) -> bool:
        work = self.transactions if self._fault is None else None
        return bool(self.inbox) or (work is not None and work.has_chores())

    def _work(self, sharing: Sharing, must_look: bool) -> None:
        work = self.transactions or self._open(sharing)
        is_only_peeking = self.inbox and len(self.inbox.waiting("peek")) == len(self.inbox)
        if self._fault is None and is_only_peeking:
            work.read()
        elif self._fault is not None or self._has_work():  # Only a write shows that all is well.
            work.write()
            self._fault = None
            self._outage.note_end()
        if must_look:
            work.keep_up()

    def _open(self, sharing: Sharing) -> Transactions:
        place = self._place
        database = place if isinstance(place, Database) else sharing.database_at(place)
        database.is_patient = lambda: not self.is_closing
        try:
            self.transactions = Transactions(database, self._wishes, self.inbox, self.warn)
        except BaseException:
            database.close()
            raise
        return self.transactions

    def _suffer(self, error: Exception) -> None:
        is_outage, self._fault = isinstance(error, OutageError), error
        self._rests_until = time.monotonic() + (_REST_IN_OUTAGE if is_outage else _REST_AFTER_FAULT)
        if is_outage:
            self._outage.note(error)
            with self.inbox.lock:  # A standby that takes over may lack the last commits.
                self.inbox.memory.doubt_all()
        else:
            told = str(error) if isinstance(error, DetcError) else traceback.format_exc()
            self.warn(f"{told} Until that is mended, the test on {self._where} counts nobody.")
        self._make_do(error)

    def _make_do(self, fault: Exception) -> None:
        """A page gets its arm at once. An event may as well wait out its time for the ledger."""
        is_outage = isinstance(fault, OutageError)
        if self.inbox and not (is_outage and self.server):
            self._read_what_there_is()
        self.inbox.fail(fault, *(("arm", "peek", "status") if is_outage else get_args(Kind)))

    def _read_what_there_is(self) -> None:
        if self.transactions is not None:
            with suppress(Exception):  # The write's fault is the one to tell of.
                self.transactions.read()

    def let_go(self) -> None:
        if self.transactions is not None:
            self.transactions.let_go()

    def begin_closing(self) -> None:
        self.is_closing = True
        self.news.set()

    def close(self) -> None:
        with suppress(Exception):
            if self._fault is None and self.transactions and self._has_work():
                self.transactions.write()
        with suppress(Exception):
            self.let_go()
        self.inbox.fail(None, *get_args(Kind))
