"""The loop: advance the experiment, send what the backend has room for, record what comes back."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress

import anyio

from .._errors import BackendError
from .._experiment.answers import Outcome
from .._experiment.decider import Decider, apparent_winner
from .._experiment.experiment import Experiment
from .._experiment.recording import LONGEST_REASON
from .._experiment.rounds import Round
from .._logging import broadcaster
from .._values import Failure, Reply, Result, Reward
from ..backends._backend import Backend, Context, Stop
from ..events import Event, Finished, Notice, Progress
from .feed import Feed

# A pull whose reward is invalid goes out again. After this many, it is set aside.
_MOST_INVALID = 3
# With this many failed pulls and not one reward, the fault is not in the pulls.
_FAILURES_TO_STOP = 5
# A virtual clock never really waits, so the loop yields this often to stay cancellable.
_LONGEST_TURN_SECONDS = 0.01
_LAST_CALL_SECONDS = 1.0


class Scheduler:
    """Runs one experiment on one backend, once."""

    def __init__(
        self,
        experiment: Experiment,
        decider: Decider,
        backend: Backend,
        on_event: Callable[[Event], object] | None,
        stop: Stop | None,
    ) -> None:
        self._experiment = experiment
        self._decider = decider
        self._backend = backend
        self._stop = stop
        self._emit = experiment.emit = broadcaster(on_event)
        self._feed = Feed(experiment)
        self._invalid: Counter[str | None] = Counter()
        self._failures: list[Failure] | None = []
        """The first few of this run. None once a reward has counted."""

    def notify(self, message: str) -> None:
        self._emit(Notice(self._backend.now(), message))

    async def run(self) -> Result:
        failure = None
        async with self._backend.connect(Context(self._experiment, self.notify, self._resend)):
            try:
                await self._loop()
            except Exception as error:
                failure = error  # Raised outside, or a backend's task group would wrap it.
            finally:
                await self._last_call()
        if failure is not None:
            raise failure
        result = self._result()
        self._emit(Finished(self._backend.now(), result))
        return result

    def _resend(self) -> None:
        self._feed.round_number = 0

    async def _loop(self) -> None:
        experiment, backend, feed, stop = self._experiment, self._backend, self._feed, self._stop
        # Answers that came while no scheduler ran must count before their pulls go out again.
        while replies := await backend.receive(0):
            await self._store(replies)

        turn_ends = 0.0
        reported = (0, 0)
        while stop is None or not stop.is_set():
            if self._failures:
                self._require_some_success(self._failures)
            now = backend.now()
            round_ = experiment.advance(now)
            if round_ is None:
                return
            if round_.deadline_at is not None and now >= round_.deadline_at:
                self._reissue(now)
                continue
            if round_.number != feed.round_number:
                feed.start(round_)
                if round_.size > 1 and (all_out_at := backend._take_whole(round_)) is not None:
                    feed.skip()
                    if experiment.rules.on_timeout == "reissue":
                        experiment.extend_deadline(all_out_at)
            if round_.withdrawals:
                feed.notice_withdrawals(round_)
            if round_.answered and reported != (round_.number, round_.answered):
                reported = (round_.number, round_.answered)
                self._report(round_, now)

            timeout = backend._poll_seconds
            if not feed.empty and (room := backend.room()) > 0:
                if pulls := feed.take(round_, room):
                    await backend.send(pulls)
                if not feed.empty and backend.room() > 0:
                    timeout = 0.0
            if round_.deadline_at is not None:
                timeout = min(timeout, max(0.0, round_.deadline_at - backend.now()))
            if replies := await backend.receive(timeout):
                await self._store(replies)

            if time.monotonic() >= turn_ends:
                await anyio.lowlevel.checkpoint()
                turn_ends = time.monotonic() + _LONGEST_TURN_SECONDS

    def _reissue(self, now: float) -> None:
        self._experiment.extend_deadline(now)
        if self._feed.empty:  # Until the whole batch is out, no pull is overdue.
            self._resend()

    def _report(self, round_: Round, now: float) -> None:
        done = round_.first + round_.answered
        self._emit(Progress(now, round_.number, round_.answered, round_.size, done))

    async def _store(self, replies: Sequence[Reply]) -> None:
        now = self._backend.now()
        outcomes = self._experiment.record(replies, now)
        if self._failures is not None or "invalid" in outcomes:
            for reply, outcome in zip(replies, outcomes, strict=True):
                self._follow_up(reply, outcome, now)
        await self._backend.acknowledge()

    def _follow_up(self, reply: Reply, outcome: Outcome, now: float) -> None:
        if outcome == "new":
            self._failures = None
        elif outcome == "failed" and isinstance(reply, Failure):
            if self._failures is not None and len(self._failures) < _FAILURES_TO_STOP:
                self._failures.append(reply)
        elif outcome == "invalid" and isinstance(reply, Reward):
            self._retry_invalid(reply, now)

    def _retry_invalid(self, reward: Reward, now: float) -> None:
        experiment, pull_id = self._experiment, reward.pull_id
        self._invalid[pull_id] += 1
        if self._invalid[pull_id] >= _MOST_INVALID:
            del self._invalid[pull_id]
            fault = experiment.spec.rewards.fault(reward.value)
            failure = Failure(pull_id, f"its rewards were all invalid, as {fault}")
            self._follow_up(failure, experiment.record([failure], now)[0], now)
        elif (pull := experiment.ids.number_of(pull_id)) is not None:
            self._feed.send_again(pull)

    def _require_some_success(self, failures: list[Failure]) -> None:
        """Don't open another round, and so spend the whole horizon, on a broken worker."""
        if len(failures) < _FAILURES_TO_STOP:
            return
        with self._experiment.store.transaction():
            latest = self._experiment.store.latest()
        if latest is not None and latest.failed == latest.size:
            raise BackendError(
                f"Every pull of round {latest.number:,} failed, so the run has stopped. The first "
                f"reason was: {failures[0].reason[:LONGEST_REASON]}. Fix that, and run this again."
            )

    async def _last_call(self) -> None:
        """Store the answers that are already in, however the run is ending: they are paid for."""
        # An error here must not hide the one that ended the run.
        with anyio.move_on_after(_LAST_CALL_SECONDS, shield=True), suppress(Exception):
            if replies := await self._backend.receive(0):
                await self._store(replies)

    def _result(self) -> Result:
        store, decider = self._experiment.store, self._decider
        with store.transaction():
            decider.catch_up()
            decider.player.observe(store.unseen())
            latest, winner, began = store.latest(), store.ending()[1], store.began_at()
        bandit = decider.player.bandit
        decider.player.rewind()
        ended = decided = self._backend.now()
        if latest is not None:
            ended = decided = ended if latest.closed_at is None else latest.closed_at
            if latest.committed is not None:
                winner, decided = latest.committed, latest.opened_at
        if not any(seen.count for seen in bandit.totals.values()):
            winner = None  # A commit with nothing to go on is no finding.
        began = ended if began is None else began
        return Result(
            winner or apparent_winner(bandit.totals, decider.policy.parameters),
            bandit.pulls,
            len(bandit.history),
            bandit.totals,
            decided - began,
            ended - began,
        )
