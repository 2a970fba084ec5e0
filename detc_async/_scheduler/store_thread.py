"""Keeps a ledger's I/O off the event loop."""

from collections import deque
from collections.abc import Awaitable, Callable
from typing import TypeVar

import anyio

from .._errors import OutageError
from .._experiment import Experiment
from .._ledger.experiment import LedgerExperiment
from .._threads import ThreadCall
from ..backends._outage import Outage
from ..events import Event

T = TypeVar("T")


class StoreThread:
    """Does jobs on an experiment one at a time: in a thread if it has a ledger, else at once."""

    def __init__(
        self, experiment: Experiment, emit: Callable[[Event], None], outage: Outage
    ) -> None:
        self.ledger = experiment.store if isinstance(experiment, LedgerExperiment) else None
        self._emit, self._outage = emit, outage
        self._store = experiment.store
        self._events: deque[Event] = deque()
        # Subscribers are called on the event loop, and only once a change is on disk.
        experiment.emit = emit if self.ledger is None else self._hold

    def _hold(self, event: Event) -> None:
        self._events.append(event)
        self._store.on_rollback(self._events.pop)

    async def call(self, job: Callable[..., T], *arguments: object) -> T:
        """It is tried again through an outage. If the caller is cancelled, it still ends."""
        if self.ledger is None:
            return job(*arguments)
        has_waited = False
        while True:
            try:
                result = await self.start(job, *arguments)()
            except OutageError as error:
                has_waited = True
                await anyio.sleep(self._outage.pause_after(error))
            else:
                if has_waited:
                    self._outage.note_end()
                return result

    def start(self, job: Callable[..., T], *arguments: object) -> Callable[[], Awaitable[T]]:
        """Returns a way to wait for the job, which may be used again after a cancelled wait."""
        assert self.ledger is not None
        lock = self.ledger.database.thread_lock
        events: deque[Event] = deque()

        def under_lock() -> T:
            with lock:
                try:
                    return job(*arguments)
                finally:
                    events.extend(self._events)
                    self._events.clear()

        call = ThreadCall(under_lock)

        async def result() -> T:
            try:
                return await call.result()
            finally:
                while events:
                    self._emit(events.popleft())

        return result
