"""The loop: advance the experiment, send what the backend has room for, record what comes back."""

import math
import shlex
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress

import anyio

from .._errors import BackendError, OutageError
from .._experiment import Experiment
from .._experiment.rounds import Round
from .._report.caveats import missing_sentence
from .._report.wording import failures_sentence
from .._values import Pull, Result, with_status
from ..backends._backend import Backend, Stop
from ..backends._outage import Outage
from ..events import Event, Finished, Progress
from .context import RunContext
from .later_status import later_status
from .watcher import WATCHER

# A virtual clock never really waits, so the loop yields this often to stay cancellable.
_LONGEST_TURN_SECONDS = 0.01
_WIND_DOWN_POLL_SECONDS = 0.25
_LAST_CALL_SECONDS = 1.0
_MOST_ROUNDS_CHECKED = 10_000

Stepped = tuple[Sequence[Round], list[Pull]] | None
"""The rounds that are waited for, and what to send. None to start the turn again."""


class Scheduler:
    """Runs one experiment on one backend, once."""

    def __init__(
        self,
        experiment: Experiment,
        backend: Backend,
        emit: Callable[[Event], None],
        stop: Stop | None,
        once: bool,
        outage: Outage | None = None,
    ) -> None:
        self._experiment, self._backend = experiment, backend
        outage = outage or Outage(emit, may_wait=False)
        self._emit, self._stop, self._once, self._outage = emit, stop, once, outage
        self._context = context = RunContext(experiment, backend, emit, outage)
        self._store_thread, self._feed, self._intake = (
            context.store_thread,
            context.feed,
            context.intake,
        )
        self._intake.may_be_broken = once  # Cron would run on, where a person would read why.
        self._waiting: Sequence[Round] = ()
        self._next_look = math.inf
        self._reported, self._spent_before = (0, 0), 0
        self._known_writes = 0
        self._unacknowledged = False

    async def run(self) -> Result:
        context = self._context
        await self._store_thread.call(context.read_position)
        self._outage.note_end()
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
                self._outage.is_ending = True
                try:
                    await self._wind_down()
                except Exception as error:  # It must not hide the one that ended the run.
                    failure = failure or error
        if failure is not None:
            raise failure
        self._outage.is_ending = self._once  # What is left can be cancelled, so it may wait.
        await self._settle_doubts()
        result = await self._store_thread.call(self._result, self._backend.now())
        if result.failures:
            context.notify(self._tell_of(result.failures))
        if warning := await self._store_thread.call(self._missing_answers):
            context.notify(warning)
        self._emit(Finished(self._backend.now(), result))
        return result

    def _watched(self) -> AbstractContextManager[None]:
        stop, ledger = self._stop, self._store_thread.ledger
        if stop is None and ledger is None:
            return nullcontext()

        def has_news() -> bool:
            if stop is not None and stop.is_set():
                return True
            return ledger is not None and ledger.database.was_written_elsewhere(self._known_writes)

        return WATCHER.watch(has_news, lambda: self._context.look_within(0))

    async def _loop(self) -> None:
        backend, context, stop = self._backend, self._context, self._stop
        feed, replies = self._feed, self._intake.replies
        traits, in_memory = backend.backend_traits, self._store_thread.ledger is None
        # Answers that came while no scheduler ran must count before their pulls go out again.
        await self._catch_up()
        await self._settle_doubts()

        turn_ends = 0.0
        while stop is None or not stop.is_set():
            now, room = backend.now(), backend.room()
            if replies or now >= context.due or (room > 0 and not feed.empty):
                lost, context.some_were_lost, context.due = context.some_were_lost, False, math.inf
                if in_memory:  # A sequential policy passes here a million times.
                    stepped = self._step(now, room, lost)
                else:
                    stepped = await self._step_on_ledger(now, room, lost)
                if stepped is None:
                    context.due = -math.inf
                    continue
                waiting, pulls = stepped
                if self._unacknowledged:
                    self._unacknowledged = False
                    await backend.acknowledge()
                if not waiting:
                    context.finished = True
                    return
                if waiting[-1].started_at is not None:
                    self._report(waiting[-1], now)
                if self._next_look < context.due:
                    context.due = self._next_look
                if not in_memory and not context.is_surely_in_charge():
                    pulls = list(filter(context.awaits, pulls))
                if pulls:
                    await backend.send(pulls)
                    if not traits.reports_hand_outs:
                        context.handed_out([pull.id for pull in pulls])
            now, timeout = backend.now(), 0.0
            if feed.empty or backend.room() <= 0:
                timeout = max(0.0, min(traits.longest_wait, context.due - now))
            if timeout and self._once:
                if not await self._receive(0) and context.due > now:
                    return
                continue
            context.waiting_until = now + timeout
            if arrived := await backend.receive(timeout):
                replies.append((arrived, backend.now()))
                self._unacknowledged = True
            context.waiting_until = -math.inf

            if time.monotonic() >= turn_ends:
                await anyio.lowlevel.checkpoint()
                turn_ends = time.monotonic() + _LONGEST_TURN_SECONDS

    async def _step_on_ledger(self, now: float, room: int, some_were_lost: bool) -> Stepped:
        try:
            stepped = await self._store_thread.start(self._step, now, room, some_were_lost)()
        except OutageError as error:
            self._context.some_were_lost |= some_were_lost
            await anyio.sleep(self._outage.pause_after(error))
            await self._catch_up(since=now)  # So that the outage makes no reply late.
            return None
        self._outage.note_end()
        return stepped

    async def _catch_up(self, since: float | None = None) -> None:
        """Store the replies that have piled up, as of that time."""
        await self._store()
        while await self._receive(0, since):
            await self._store()

    def _step(self, now: float, room: int, some_were_lost: bool) -> Stepped:
        """All of a turn's work on the experiment."""
        experiment, feed, intake = self._experiment, self._feed, self._intake
        if stored := intake.has_news():
            intake.store()
        if intake.may_be_broken:
            ledger = self._store_thread.ledger
            intake.require_some_success(ledger.path if ledger else None, self._once)
        with experiment.store.transaction():
            if ledger := self._store_thread.ledger:
                ledger.require_claim()
                feed.requeue_withheld()
                ledger.on_rollback(feed.checkpoint())
                if self._known_writes != ledger.database.foreign_writes:
                    self._context.withheld = intake.outbox.withheld()
                self._known_writes = ledger.database.foreign_writes
                self._context.undo_given_up()
            if stored and self._stop is not None and not experiment.awaited_rounds():
                return None  # Whoever hears that a round has closed may stop before the next.
            if intake.outbox.stores_first and (until := intake.outbox.holds_decision_until(now)):
                self._next_look = until
                self._context.set_open_rounds({})
                return self._waiting, []
            waiting = experiment.advance(now)
            if waiting is not self._waiting:
                self._waiting = waiting
                feed.keep_to(waiting)
            if waiting and waiting[-1].started_at is not None:
                self._spent_before = experiment.spent_before(waiting[-1])
            self._next_look, last_calls, rules = math.inf, {}, experiment.rules
            for round_ in waiting:
                if some_were_lost or round_.number not in feed.begun:
                    self._start(round_, some_were_lost)
                if round_.deadline_at is not None and now >= round_.deadline_at:
                    self._reissue(round_, now)
                if round_.reopenings:
                    feed.notice_reopenings(round_)
                last_calls[round_.number] = math.inf
                if rules.within or rules.deadline:
                    self._next_look = min(self._next_look, experiment.next_moment(round_, now))
                    last_calls[round_.number] = experiment.last_call(round_)
            self._context.set_open_rounds(last_calls)
            pulls: list[Pull] = []
            for round_, taken in (
                feed.take(waiting, room, now) if room > 0 and not feed.empty else ()
            ):
                pulls += experiment.pulls(round_, taken)
                intake.outbox.before_sending(taken, now)
                if round_.deadline_at is not None or rules.within:  # That may have started a clock.
                    self._next_look = min(self._next_look, experiment.next_moment(round_, now))
            return waiting, pulls

    def _start(self, round_: Round, some_were_lost: bool) -> None:
        experiment, feed = self._experiment, self._feed
        spec, rules = experiment.spec, experiment.rules
        may_count = self._store_thread.ledger is None and not (
            spec.items or spec.audience_size or spec.pairs
        )
        if may_count and round_.size == 1:  # Listing it would double a sequential policy's time.
            may_count = not (round_.leave or rules.deadline or rules.within)
        if may_count and self._offer_counts(round_):
            feed.pass_over(round_)
        else:
            feed.start(round_, some_were_lost)

    def _reissue(self, round_: Round, now: float) -> None:
        self._experiment.extend_deadline(round_, now)
        if self._feed.has_sent(round_):  # Until the whole batch is out, no pull is overdue.
            self._start(round_, False)

    def _offer_counts(self, round_: Round) -> bool:
        experiment, backend, seconds = self._experiment, self._backend, math.inf
        is_new = round_.started_at is None
        counts = round_.asked if is_new else round_.tally.by_arm(("issued", "handed_out"))
        if round_.ends_at < math.inf:
            seconds = experiment.last_call(round_) - backend.now()
        elif round_.time_share is not None:
            seconds = round_.time_share - experiment.rules.window
        if (all_out_at := backend.send_counts(round_.number, counts, seconds)) is None:
            return False
        self._context.counted_rounds[round_.number] = round_
        if experiment.rules.on_timeout == "reissue":
            experiment.start_clock(round_, backend.now())
            experiment.extend_deadline(round_, all_out_at)
        return True

    def _report(self, round_: Round, now: float) -> None:
        if (rewarded := round_.rewarded) and self._reported != (round_.number, rewarded):
            self._reported = (round_.number, rewarded)
            size = max(round_.size, round_.asked_size)
            self._emit(Progress(now, round_.number, rewarded, size, self._spent_before + rewarded))

    async def _receive(self, timeout: float, at: float | None = None) -> bool:
        if arrived := await self._backend.receive(timeout):
            self._intake.replies.append((arrived, at or self._backend.now()))
            self._unacknowledged = True
        return bool(arrived)

    async def _store(self) -> None:
        if self._intake.has_news():
            await self._store_thread.call(self._intake.store)
        if self._unacknowledged:
            self._unacknowledged = False
            await self._backend.acknowledge()

    async def _settle_doubts(self) -> None:
        def settle(now: float) -> str | None:
            self._intake.store()
            with self._experiment.store.transaction():
                return self._intake.outbox.settle_doubts(now)

        if self._intake.outbox.stores_first and (
            told := await self._store_thread.call(settle, self._backend.now())
        ):
            self._context.notify(told)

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
        experiment = self._experiment
        store = experiment.store
        with store.transaction(write=False):
            pulls, totals, winner = experiment.outcome()
            latest, began, failures = store.latest(), store.began_at(), store.failures()
        ended = decided = now if latest is None or latest.closed_at is None else latest.closed_at
        if latest is not None and latest.committed is not None:
            decided = latest.opened_at
        elif latest is not None and latest.leave:  # An earlier round may have been the last to end.
            ended = decided = max(ended, self._intake.last_reply_at)
        began, rounds = ended if began is None else began, latest.number if latest else 0
        result = Result(winner, pulls, rounds, totals, decided - began, ended - began, failures)
        return with_status(result, later_status(experiment))

    def _missing_answers(self) -> str | None:
        with self._experiment.store.transaction(write=False):
            latest = self._experiment.store.latest()
            if latest is None or latest.number > _MOST_ROUNDS_CHECKED:
                return None
            loss = self._experiment.uneven_loss()
        return f"{missing_sentence(loss)} So the winner may not be the best." if loss else None

    def _tell_of(self, failures: dict[str, int]) -> str:
        told = failures_sentence(sum(failures.values()), failures)
        if (
            ledger := self._store_thread.ledger
        ) is None or "redo" in self._experiment.audience.refusals:
            return told
        return (
            f"{told} To send them again: detc amend {shlex.quote(str(ledger.path))} --redo-failed"
        )
