"""Pulls on demand: people arrive and ask for work."""

import re
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeVar

import anyio

from .._durations import Duration, to_seconds
from .._errors import BackendError, InputError, quoted
from .._experiment.answers import Outcome
from .._experiment.decider import apparent_winner
from .._ledger.leases import LeaseBook
from .._ledger.opening import Study
from .._values import Pull, Reply, Reward
from ._backend import Backend, Context
from ._desk import Desk, Lease
from ._reply_buffer import ReplyBuffer

T = TypeVar("T")

LONGEST_NAME = 128
_NAME = re.compile(rf"[^\x00-\x1f\x7f\ud800-\udfff]{{1,{LONGEST_NAME}}}")
_START_SECONDS = 30.0


class Limit(Protocol):
    """A limit on how many new leases are granted."""

    def allows(self) -> bool: ...

    def spend(self) -> None: ...


@dataclass
class _Job:
    step: Callable[[float], Any]
    result: Any = None
    error: Exception | None = None


class LeaseBackend(Backend):
    """Hands pulls to participants as they arrive. Pass it to `run`, and call it from your app.

    Args:
        lease: How long a participant holds a pull. After that it may go to someone else.
        when_full: What `take` gives while the round is all handed out: None for "wait", and for
            "leader" the best arm so far, in a lease that is not counted.
        repeat: Give a participant who has answered a new pull. By default each gets one.
    """

    def __init__(
        self,
        *,
        lease: Duration = "30m",
        when_full: Literal["wait", "leader"] = "wait",
        repeat: bool = False,
    ) -> None:
        if when_full not in ("wait", "leader"):
            raise InputError(
                f"When the round is full, choose wait or leader, not {quoted(when_full)}."
            )
        self._seconds = to_seconds(lease, "lease")
        self._when_full = when_full
        self._repeat = repeat
        self._started = anyio.Event()
        self._running = False
        self._jobs: ReplyBuffer[_Job] = ReplyBuffer()
        self._turn_over = anyio.Event()
        self._news: ReplyBuffer[Reply] = ReplyBuffer()

    @property
    def finished(self) -> bool:
        """Whether the run has ended, so that nobody should be told to come back."""
        return self._started.is_set() and not self._running

    async def take(self, participant: str, *, session: str | None = None) -> Lease | None:
        """A pull for this participant: the same one if they ask again. It is on disk on return.

        `session` names this visit on a crowd platform, whose export can then withdraw the work.
        """
        return await self._take(participant, session, limit=None)

    async def _take(
        self, participant: str, session: str | None, limit: Limit | None
    ) -> Lease | None:
        _require_names(participant or "", session)

        def find(now: float) -> "Lease | None":
            lease = self._desk.held_by(participant, now)
            if lease is None and self._running and (limit is None or limit.allows()):
                lease = self._desk.hand_out(participant, session, now)
                if lease and limit:
                    limit.spend()
            return self._leader() if lease is None and self._when_full == "leader" else lease

        await self._until_started()
        return await self._in_turn(find)

    async def answer(
        self, pull_id: str, reward: float, *, participant: str | None = None
    ) -> Outcome:
        """Store a reward, late or not, and say if it was "new", "repeated" or "conflicting".

        Raises InputError if the reward is invalid, and LookupError if the pull was never handed
        out, or never to `participant`.
        """
        _require_names(participant)
        await self._until_started()
        if fault := self._experiment.spec.rewards.fault(reward):
            raise InputError(f"The reward can't count: {fault}.")

        def record(now: float) -> "Outcome | None":
            if source := self._desk.source_of(pull_id, participant):
                return self._experiment.record([Reward(pull_id, reward, source)], now)[0]
            return None

        outcome = await self._in_turn(record)
        if outcome is None:
            to_whom = "" if participant is None else " to this participant"
            raise LookupError(f"No such pull was handed out{to_whom}.")
        return outcome

    @asynccontextmanager
    async def connect(self, context: Context) -> AsyncIterator[None]:
        self._experiment = experiment = context._experiment
        self._ledger = experiment.store if isinstance(experiment, Study) else None
        self._desk = Desk(experiment, LeaseBook(self._ledger), self._seconds, self._repeat)
        self._running = True
        self._started.set()
        try:
            yield
        finally:
            self._running = False

    def room(self) -> int:
        return 0  # The desk takes pulls from the experiment itself, as people ask.

    async def send(self, pulls: Sequence[Pull]) -> None:
        """Never called, as there is no room."""

    async def receive(self, timeout: float) -> Sequence[Reply]:
        return await self._news.take(timeout)

    async def _until_started(self) -> None:
        if not self._started.is_set():
            with anyio.move_on_after(_START_SECONDS):
                await self._started.wait()
                return
            raise BackendError("No experiment runs on this LeaseBackend. Pass it to run() first.")

    async def _in_turn(self, step: Callable[[float], T]) -> T:
        """Run a step in one transaction with those of all who ask at the same moment."""
        job = _Job(step)
        self._jobs.put(job)
        if len(self._jobs.items) > 1:
            await self._turn_over.wait()
        else:
            self._turn_over = turn_over = anyio.Event()
            try:
                # A commit costs more than many steps, so wait while others are still joining.
                # A request takes two turns of the event loop to get from its socket to here.
                await self._jobs.settle(quiet_turns=3)
            finally:  # Even if this caller is cancelled, as the others wait for it.
                self._run_jobs()
                turn_over.set()
        if job.error is not None:
            raise job.error
        result: T = job.result
        return result

    def _run_jobs(self) -> None:
        jobs, self._jobs.items = self._jobs.items, []
        experiment, now = self._experiment, self.now()
        try:
            round_ = experiment.advance(now) if self._running else None
            with experiment.store.transaction():
                for job in jobs:
                    job.result = job.step(now)
            if round_ is None or round_.closed_at is not None:
                self._news.wake()
        except Exception as error:
            self._desk.forget()
            for job in jobs:
                job.error = error
        finally:
            if self._ledger and not self._running:  # It was opened again for a late answer.
                self._ledger.close()

    def _leader(self) -> Lease:
        experiment = self._experiment
        latest, decider = experiment.store.latest(), experiment.decider
        arm = experiment.store.ending()[1] or (latest.committed if latest else None)
        if arm is None and decider and latest:
            totals = decider.player.bandit.totals
            if latest.number == 1:  # No decision has seen a reward yet.
                totals = totals | latest.totals
            arm = apparent_winner(totals, decider.policy.parameters)
        arm = arm or next(iter(experiment.spec.arms))
        pull = Pull("", arm, latest.number if latest else 0, experiment.spec.arms[arm])
        return Lease(pull, counted=False)


def _require_names(*names: str | None) -> None:
    for name in names:
        if name is not None and not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f"A participant or session is 1 to {LONGEST_NAME} printable characters, "
                f"not {quoted(name)}."
            )
