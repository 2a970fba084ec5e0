"""The simulated backend: a queue of future events, and the clock that jumps between them."""

import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import anyio
import numpy as np

from .._bandit import apportion
from .._errors import BackendError, InputError, listed
from .._values import Pull, Rating, Reply, Reward, Totals
from ..backends._backend import Backend, Context, Traits
from ._latency import Crowd, LatencySpec
from ._pairs import as_pairs
from ._problems import Panel, Problem, Sets, model_of

# A larger batch is never expanded: it arrives as totals, in slices of about 1%.
LARGEST_EXPANDED = 20_000
_SLICES = 100


class _Slice(NamedTuple):
    """News of a round that is never expanded, by arm."""

    round: int
    handed_out: Mapping[str, int]
    answered: Mapping[str, int]
    silent: Mapping[str, int]


class _Lone(NamedTuple):
    """The only pull of its round."""

    round: int
    arm: str


class SimulatedBackend(Backend):
    """Answers pulls from a `Problem`, after a delay. The run's seed fixes everything it does.

    Args:
        problem: The arms.
        latency: Each reward's delay: "2h", "exp:30m" (mean), "lognormal:30m,1.5" (median and
            sigma), or a file or a list of seconds to resample.
        workers: How many pulls can be in progress at once. By default, all.
        dropout: The share of pulls that is never answered.
        speed: Really wait, this many times less than the simulated time. The results are the
            same. By default, nothing waits.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        latency: LatencySpec = 0,
        workers: int | None = None,
        dropout: float = 0.0,
        speed: float | None = None,
    ) -> None:
        if speed is not None and not 0 < speed < math.inf:
            raise InputError(f"The speed must be a number above zero, not {speed}.")
        self._problem = model_of(problem)
        self._crowd = Crowd.of(latency, workers, dropout)
        self._speed = speed
        crowd = self._crowd
        self.backend_traits = Traits(
            longest_wait=math.inf if speed is None else Traits().longest_wait * speed,
            rewards=self._problem.rewards,
            means=self._problem.means,
            sd=self._problem.scale,
            needed_deadline=crowd.patience if crowd.dropout else None,
            shortest_reissue=crowd.shortest_reissue,
        )
        self._time = 0.0

    @asynccontextmanager
    async def connect(self, context: Context) -> AsyncIterator[None]:
        self._context = context
        if unknown := [arm for arm in context.arms if arm not in self._problem.means]:
            raise InputError(
                f"The simulated problem has no arm {listed(unknown)}. Pass arms=problem.arms."
            )
        self._time = context.resumed_at or 0.0
        self._real_time = time.monotonic()  # When the real clock is due to reach `_time`.
        # A resumed run must not draw the rewards again that it drew at the start.
        streams = np.random.SeedSequence([context.seed, context.settled_before]).spawn(2)
        self._reward_rng, self._crowd_rng = map(np.random.default_rng, streams)
        # When, in which order, what (None for a worker who gives up), and the round's drift.
        self._events: list[tuple[float, int, Pull | _Slice | _Lone | None, float]] = []
        self._order = count()
        self._unanswered: set[str] = set()
        self._out_unanswered: dict[int, Counter[str]] = {}  # For the rounds taken as counts.
        self._busy = 0
        problem = self._problem
        self._sets = Sets(problem, self._reward_rng) if isinstance(problem, Panel) else None
        self._window = context.window or math.inf  # A click after it is no click.
        self._shifted_round, self._shift = 0, 0.0
        yield

    def now(self) -> float:
        return self._time

    def room(self) -> int:
        workers = self._crowd.workers
        return LARGEST_EXPANDED if workers is None else min(LARGEST_EXPANDED, workers - self._busy)

    async def send(self, pulls: Sequence[Pull]) -> None:
        now, crowd, rng = self.now(), self._crowd, self._crowd_rng
        self._busy += len(pulls)
        for pull in pulls:
            shift = self._problem.drift and self._shift_of(pull.round)
            kept = not crowd.dropout or rng.random() >= crowd.dropout
            delay = crowd.latency.draw(rng)
            if kept := kept and delay <= self._window:
                self._unanswered.add(pull.id)
            heappush(self._events, (now + delay, next(self._order), pull if kept else None, shift))

    async def receive(self, timeout: float) -> Sequence[Reply]:
        events, now = self._events, self.now()
        until = min(events[0][0], now + timeout) if events else now + timeout
        if until == math.inf:
            raise BackendError("The simulation waits for rewards that will never come.")
        if self._speed is not None:
            # The real clock only paces the simulated one, which our own work must never move.
            due = self._real_time + (until - now) / self._speed
            await anyio.sleep(max(0.0, due - time.monotonic()))
            self._real_time = due
        self._time = until

        replies: list[Reply] = []
        while events and events[0][0] <= until:
            _, _, what, shift = heappop(events)
            if type(what) is _Lone:
                reward = Totals(1, self._problem.draw(self._reward_rng, what.arm) + shift, 0.0)
                self._context.tally(what.round, {what.arm: 1}, {what.arm: reward}, {})
                continue
            if type(what) is _Slice:
                self._deliver(what, shift)
                continue
            self._busy -= 1
            if type(what) is Pull and what.id in self._unanswered:  # Else a reissue got in first.
                self._unanswered.remove(what.id)
                if not self._is_too_late(what.round):
                    replies.append(self._reply_to(what, shift))
        return replies

    def _reply_to(self, pull: Pull, shift: float) -> Reply:
        if pull.rival in self._problem.means and not self._problem.pairs:
            self._problem = as_pairs(self._problem)
        if self._sets is None:
            return Reward(pull.id, self._problem.reward_of(self._reward_rng, pull) + shift)
        value, rater = self._sets.rating_of(pull.arm)
        return Rating(pull.id, value, rater=rater and f"{self._context.settled_before}/{rater}")

    def _is_too_late(self, round_number: int) -> bool:
        """With no deadline, a pull's window is its round."""
        return self._context.window == math.inf and round_number not in self._context.open_rounds

    def _shift_of(self, round_number: int) -> float:
        if round_number != self._shifted_round:
            self._shifted_round = round_number
            self._shift = self._problem.round_shift(self._reward_rng)
        return self._shift

    def send_counts(
        self, round_number: int, counts: Mapping[str, int], seconds: float
    ) -> float | None:
        if self._sets is not None:  # Counts name no raters.
            return None
        if sum(counts.values()) == 1 and round_number not in self._out_unanswered:
            return self._send_lone(round_number, counts)
        is_first, owed = round_number not in self._out_unanswered, Counter(counts)
        if (taken := self._crowd.taken_within(seconds)) < owed.total():
            owed = Counter(apportion(owed, int(taken)))
        if is_first and owed.total() <= LARGEST_EXPANDED:
            return None
        self._out_unanswered.setdefault(round_number, Counter())
        for _, _, what, _ in self._events:  # At a reissue, only the dropped pulls are done again.
            if type(what) is _Slice and what.round == round_number:
                owed.subtract(what.answered)
        now, shift = self.now(), self._shift_of(round_number)
        for delay, part in self._slices(round_number, owed, is_first):
            heappush(self._events, (now + delay, next(self._order), part, shift))
        return now + self._crowd.start_of(owed.total())

    def _send_lone(self, round_number: int, counts: Mapping[str, int]) -> float | None:
        if len(counts) > 1 or self._events or self._context.window or self._crowd.dropout:
            return None
        now, shift = self.now(), self._problem.drift and self._shift_of(round_number)
        due = now + self._crowd.latency.draw(self._crowd_rng)
        heappush(self._events, (due, next(self._order), _Lone(round_number, *counts), shift))
        return now

    def _slices(
        self, number: int, owed: Counter[str], is_first: bool
    ) -> Iterator[tuple[float, _Slice]]:
        """A round's hand-outs, answers and silences, each with its delay."""
        crowd, pulls = self._crowd, owed.total()
        too_slow = crowd.latency.share_over(self._window)
        answer_rate = (1 - crowd.dropout) * (1 - too_slow)
        coming = {arm: int(self._crowd_rng.binomial(n, answer_rate)) for arm, n in owed.items()}
        silent = {arm: n - coming[arm] for arm, n in owed.items()}

        steps, waiting = (_SLICES if crowd.start_of(pulls) else 1), dict(owed)
        for step in range(1, steps + 1) if is_first else ():
            waiting, part = _split(waiting, sum(waiting.values()) // (steps + 1 - step))
            yield crowd.start_of(pulls * (step - 1) // steps + 1), _Slice(number, part, {}, {})
            if self._window < math.inf and (size := sum(silent.values()) // (steps + 1 - step)):
                silent, part = _split(silent, size)
                ended = crowd.start_of(pulls * step // steps) + self._window
                yield ended, _Slice(number, {}, {}, part)
        for delay, size in self._arrivals(sum(coming.values()), pulls, too_slow):
            coming, part = _split(coming, size)
            yield delay, _Slice(number, {}, part, {})

    def _arrivals(self, answers: int, pulls: int, too_slow: float) -> Iterator[tuple[float, int]]:
        """When each slice of the answers is in, and its size. Slices shrink towards the last."""
        crowd, rng = self._crowd, self._crowd_rng
        last_start = crowd.start_of(pulls)
        finish = min(crowd.time_for(rng, pulls), last_start + self._window) if last_start else 0.0
        left, slower_share = answers, 1.0
        while left:
            size = max(1, min(answers // _SLICES, left // 2))
            slower_share *= rng.beta(left - size + 1, size)  # The next order statistic.
            left -= size
            delay = crowd.latency.exceeded_by(too_slow + (1 - too_slow) * slower_share)
            if last_start:
                turn = crowd.start_of((answers - left) * pulls // answers) + crowd.latency.mean
                delay = min(finish, max(delay, turn)) if left else finish
            yield delay, size

    def _deliver(self, part: _Slice, shift: float) -> None:
        owed, counts = self._out_unanswered[part.round], part.answered
        if part.round in self._context.open_rounds:
            owed.update(part.handed_out)
        elif counts and not self._is_too_late(part.round):
            # The pulls that had not gone out when the round closed never did.
            counts = {arm: min(n, owed[arm]) for arm, n in counts.items()}
        else:
            return
        owed.subtract(counts)
        draw, rng = self._problem.draw_totals, self._reward_rng
        totals = {arm: draw(rng, arm, n, shift) for arm, n in counts.items() if n > 0}
        self._context.tally(part.round, part.handed_out, totals, part.silent)


def _split(counts: dict[str, int], size: int) -> tuple[dict[str, int], dict[str, int]]:
    """What is left, and a fair share of that size."""
    part = apportion(counts, size)
    return {arm: n - part.get(arm, 0) for arm, n in counts.items()}, part
