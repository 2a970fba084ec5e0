"""Serves all who ask for a lease, or answer one, at the same moment in one transaction."""

from collections import Counter, deque
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import anyio

from .._experiment import Experiment
from .._ledger.leases import LeaseBook
from .._ledger.sqlite_statements import SqliteStatements
from .._visitors.lending import Lender, Places, Visit
from .._visitors.tracking import Occurrence, track
from .store_thread import StoreThread

_LARGEST_GROUP = 500
_MOST_KEPT_WAITING = 10_000
# A request takes two turns of the event loop to get from its socket to here.
_QUIET_TURNS = 3
_PROGRESS_SECONDS = 0.25


@dataclass(slots=True, eq=False)
class _Job:
    request: Any
    done: bool = False
    result: Any = None
    error: Exception | None = None
    is_given_up: bool = False
    served_at: float | None = None
    has_company: bool = False
    """Whether its group had another visit of the same person, who may have seen the pull."""


class GroupCommit:
    """A commit costs more than many requests. Whoever finds none in progress leads the next."""

    def __init__(
        self,
        experiment: Experiment,
        store_thread: StoreThread,
        now: Callable[[], float],
        look_within: Callable[[float], None],
    ) -> None:
        self.running = True
        self._experiment, self._store_thread = experiment, store_thread
        self._now, self._look_within = now, look_within
        ledger = store_thread.ledger
        self._book = ledger.leases if ledger else _book_in_memory()
        self._lender = Lender(experiment, self._book)
        self._jobs: dict[_Job, bool] = {}
        """In their order. Whichever thread removes a job has it."""
        self._given_up: deque[_Job] = deque()
        self._serving: Callable[[], Awaitable[bool]] | None = None
        self._group_done: anyio.Event | None = None

    async def submit(
        self,
        request: Visit | Occurrence | tuple[str, float, str | None] | Callable[[float], object],
    ) -> Any:
        """A visit's lease, an event's or an answer's outcome, or a function's result, on disk."""
        self._jobs[job := _Job(request)] = True
        try:
            while not job.done:
                await (self._lead() if self._group_done is None else self._group_done.wait())
        except BaseException:
            self._give_up(job)
            raise
        if job.error is not None:
            raise job.error
        return job.result

    def _give_up(self, job: _Job) -> None:
        """An answer may still be stored, but a hand-out would pass for a visitor's silence."""
        is_visit = isinstance(job.request, Visit)
        is_event = isinstance(job.request, Occurrence)  # One with no id could be sent twice.
        if not (is_visit or is_event) and len(self._jobs) <= _MOST_KEPT_WAITING:
            return
        if not self._jobs.pop(job, False) and is_visit:
            job.is_given_up = True
            self._given_up.append(job)
            self._look_within(0)

    def undo_given_up(self) -> None:
        """Use it in a transaction, before the experiment advances."""
        for _ in range(len(self._given_up)):
            if not (job := self._given_up.popleft()).done:  # Its group may yet lend to it.
                self._given_up.append(job)
            elif job.served_at is not None and not job.has_company:
                self._experiment.store.on_rollback(self._lender.forget)
                self._experiment.store.on_rollback(partial(self._given_up.append, job))
                self._lender.undo(job.request.participant, job.served_at, self._now())

    def renew(self, seconds: Mapping[str, float]) -> Places:
        with self._experiment.store.transaction():
            return self._lender.renew(seconds, self._now())

    async def _lead(self) -> None:
        self._group_done = group_done = anyio.Event()
        try:
            count, quiet = len(self._jobs), 0
            while count < _LARGEST_GROUP and quiet < _QUIET_TURNS:
                await anyio.lowlevel.checkpoint()
                count, quiet = len(self._jobs), (quiet + 1 if len(self._jobs) == count else 0)
            if self._store_thread.ledger is None:
                still_open = self._serve()
            else:  # If its leader gave up, the last group may still be waiting for the ledger.
                self._serving = self._serving or self._store_thread.start(self._serve)
                still_open = await self._serving()
                self._serving = None
            self._look_within(_PROGRESS_SECONDS if still_open else 0)
        finally:
            self._group_done = None
            group_done.set()

    def _serve(self) -> bool:
        """Returns whether the scheduler can take its time to look."""
        first = list(islice(self._jobs, _LARGEST_GROUP))
        jobs = [job for job in first if self._jobs.pop(job, False)]
        try:
            return self._transact(jobs)
        except Exception as error:
            self._lender.forget()
            for job in jobs:
                job.error = error
            return False
        finally:
            if (
                self._store_thread.ledger and not self.running
            ):  # It was opened again for a latecomer.
                self._store_thread.ledger.close()
            for job in jobs:
                job.done = True

    def _transact(self, jobs: list[_Job]) -> bool:
        experiment, lender = self._experiment, self._lender
        arrived = self._now()  # A wait for another process must not make an answer late.
        answers = [job for job in jobs if type(job.request) is tuple]
        events = [job for job in jobs if isinstance(job.request, Occurrence)]
        calls = [job for job in jobs if callable(job.request)]
        with experiment.store.transaction():
            self.undo_given_up()
            visits = [job for job in jobs if isinstance(job.request, Visit) and not job.is_given_up]
            if (visits or calls) and self.running and (ledger := self._store_thread.ledger):
                ledger.require_claim()
            for job in calls:
                job.result = job.request(arrived)
            outcomes = lender.record([job.request for job in answers], arrived) if answers else []
            requests = [job.request for job in events]
            tracked = track(experiment, self._book, requests, arrived) if events else []
            now = self._now()
            waiting = (
                experiment.advance(now) if visits and self.running else experiment.awaited_rounds()
            )
            lent_from = waiting if self.running else ()
            leases = lender.lend([job.request for job in visits], lent_from, now) if visits else []
        times = Counter(job.request.participant for job in visits)
        for job in visits:
            job.served_at, job.has_company = now, times[job.request.participant] > 1
        for job, result in zip(
            answers + events + visits, [*outcomes, *tracked, *leases], strict=True
        ):
            job.result = result
        return bool(waiting) and not waiting[-1].leave


def _book_in_memory() -> LeaseBook:
    tables = SqliteStatements.in_memory()
    return LeaseBook(lambda: tables)
