"""The loop: advance the experiment, send what the backend has room for, record what comes back."""

import math
import shlex
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress

import anyio

from .._errors import BackendError
from .._experiment.decider import Decider
from .._experiment.experiment import Experiment
from .._experiment.rounds import Round
from .._report.wording import failures_sentence
from .._statistics.winner import winner_of
from .._values import Result
from ..backends._backend import Backend, Stop
from ..events import Event, Finished, Progress
from .context import RunContext
from .watcher import WATCHER

# A virtual clock never really waits, so the loop yields this often to stay cancellable.
_LONGEST_TURN_SECONDS = 0.01
_WIND_DOWN_POLL_SECONDS = 0.25
_LAST_CALL_SECONDS = 1.0


class Scheduler:
    """Runs one experiment on one backend, once."""

    def __init__(
        self,
        experiment: Experiment,
        decider: Decider,
        backend: Backend,
        emit: Callable[[Event], None],
        stop: Stop | None,
    ) -> None:
        self._experiment, self._decider, self._backend = experiment, decider, backend
        self._emit, self._stop = emit, stop
        self._context = context = RunContext(experiment, backend, emit)
        self._clerk, self._feed, self._intake = context.clerk, context.feed, context.intake
        self._round: Round | None = None
        self._reported = (0, 0)
        self._unacknowledged = False

    async def run(self) -> Result:
        context = self._context
        await self._clerk.do(context.read_position)
        failure: Exception | None = BackendError("The backend cancelled the run. Run it again.")
        async with self._backend.connect(context):
            try:
                with self._watched():
                    await self._loop()
                failure = None
            except Exception as error:
                failure = error  # Raised outside, or a backend's task group would wrap it.
            finally:
                context.end()
                try:
                    await self._wind_down()
                except Exception as error:  # It must not hide the one that ended the run.
                    failure = failure or error
        if failure is not None:
            raise failure
        result = await self._clerk.do(self._result, self._backend.now())
        if result.failures:
            context.notify(self._tell_of(result.failures))
        self._emit(Finished(self._backend.now(), result))
        return result

    def _watched(self) -> AbstractContextManager[None]:
        stop, ledger = self._stop, self._clerk.ledger
        if stop is None and ledger is None:
            return nullcontext()

        def has_news() -> bool:
            stopped = stop is not None and stop.is_set()
            return stopped or (ledger is not None and ledger.file.was_written_elsewhere())

        return WATCHER.watch(has_news, lambda: self._context.look_within(0))

    async def _loop(self) -> None:
        backend, context, stop = self._backend, self._context, self._stop
        feed, replies, pull = self._feed, self._intake.replies, self._experiment.pull
        traits, in_memory = backend.backend_traits, self._clerk.ledger is None
        # Answers that came while no scheduler ran must count before their pulls go out again.
        while await self._receive(0):
            await self._store()

        turn_ends = 0.0
        while stop is None or not stop.is_set():
            now, room = backend.now(), backend.room()
            if replies or now >= context.due or (room > 0 and not feed.empty):
                lost, context.some_were_lost, context.due = context.some_were_lost, False, math.inf
                if in_memory:  # A sequential policy passes here a million times.
                    numbers = self._step(now, room, lost)
                else:
                    numbers = await self._clerk.do(self._step, now, room, lost)
                if numbers is None:
                    context.due = -math.inf
                    continue
                round_ = self._round
                context.open_round = None if round_ is None else round_.number
                if self._unacknowledged:
                    self._unacknowledged = False
                    await backend.acknowledge()
                if round_ is None:
                    context.finished = True
                    return
                if round_.answered:
                    self._report(round_, now)
                if round_.deadline_at is not None:
                    context.due = min(context.due, round_.deadline_at)
                if numbers:
                    await backend.send([pull(round_, number) for number in numbers])
                    if not traits.reports_hand_outs:
                        context.note_hand_out(numbers)

            now, timeout = backend.now(), 0.0
            if feed.empty or backend.room() <= 0:
                timeout = max(0.0, min(traits.longest_wait, context.due - now))
            context.waiting_until = now + timeout
            if arrived := await backend.receive(timeout):
                replies.append((arrived, backend.now()))
                self._unacknowledged = True
            context.waiting_until = -math.inf

            if time.monotonic() >= turn_ends:
                await anyio.lowlevel.checkpoint()
                turn_ends = time.monotonic() + _LONGEST_TURN_SECONDS

    def _step(self, now: float, room: int, some_were_lost: bool) -> list[int] | None:
        """All of a turn's work on the experiment. Returns the pulls to send, or None to pause."""
        experiment, feed, intake = self._experiment, self._feed, self._intake
        if stored := bool(intake.replies or intake.hand_outs):
            intake.store()
            intake.require_some_success()
        with experiment.store.transaction():
            if stored and self._stop is not None and experiment.awaited() is None:
                return None  # Whoever hears that a round has closed may stop before the next.
            self._round = round_ = experiment.advance(now)
            if round_ is None:
                return []
            again = some_were_lost or round_.number != feed.round_number
            if round_.deadline_at is not None and now >= round_.deadline_at:  # Under `reissue`.
                experiment.extend_deadline(round_, now)
                again = again or feed.empty  # Until the whole batch is out, no pull is overdue.
            if again:
                feed.start(round_, some_were_lost)
                if round_.size > 1 and self._clerk.ledger is None:
                    self._offer_counts(round_)
            if round_.reopenings:
                feed.notice_reopenings(round_)
            return feed.take(round_, room) if room > 0 and not feed.empty else []

    def _offer_counts(self, round_: Round) -> None:
        counts = round_.without_reward(round_.batch)
        if (all_out_at := self._backend.send_counts(round_.number, counts)) is not None:
            self._context.counted_rounds[round_.number] = round_
            self._feed.skip()
            if self._experiment.rules.on_timeout == "reissue":
                self._experiment.tally(round_, {}, {}, {}, self._backend.now())
                self._experiment.extend_deadline(round_, all_out_at)

    def _report(self, round_: Round, now: float) -> None:
        if self._reported != (round_.number, round_.answered):
            self._reported = (round_.number, round_.answered)
            done = round_.first + round_.answered
            self._emit(Progress(now, round_.number, round_.answered, round_.size, done))

    async def _receive(self, timeout: float) -> bool:
        if arrived := await self._backend.receive(timeout):
            self._intake.replies.append((arrived, self._backend.now()))
            self._unacknowledged = True
        return bool(arrived)

    async def _store(self) -> None:
        if self._intake.replies or self._intake.hand_outs:
            await self._clerk.do(self._intake.store)
        if self._unacknowledged:
            self._unacknowledged = False
            await self._backend.acknowledge()

    async def _wind_down(self) -> None:
        """Let the work in hand finish, and store it, however the run is ending: it is paid for."""
        with anyio.CancelScope(shield=True):
            try:
                while (left := self._backend.wind_down()) > 0:
                    await self._store()
                    await self._receive(min(left, _WIND_DOWN_POLL_SECONDS))
            finally:  # Also at a second cancellation, which only asyncio's own can be.
                await self._store()
                with anyio.move_on_after(_LAST_CALL_SECONDS), suppress(Exception):
                    await self._receive(0)
                await self._store()

    def _result(self, now: float) -> Result:
        experiment, decider = self._experiment, self._decider
        store, spec = experiment.store, experiment.spec
        with store.transaction(write=False):
            decider.catch_up()
            decider.player.observe(store.unseen())
            latest, chosen, began = store.latest(), experiment.chosen(), store.began_at()
            failures = store.failures()
        bandit, totals = decider.player.bandit, decider.player.totals
        decider.player.rewind()
        ended = decided = now if latest is None or latest.closed_at is None else latest.closed_at
        if latest is not None and latest.committed is not None:
            decided = latest.opened_at
        began = ended if began is None else began
        winner, rounds = winner_of(totals, chosen, spec.minimize, spec.seed), len(bandit.history)
        return Result(
            winner, bandit.pulls, rounds, totals, decided - began, ended - began, failures
        )

    def _tell_of(self, failures: dict[str, int]) -> str:
        told = failures_sentence(sum(failures.values()), failures)
        if (ledger := self._clerk.ledger) is None:
            return told
        return (
            f"{told} To send them again: detc amend {shlex.quote(str(ledger.path))} --redo-failed"
        )
