"""The simulated backend: a queue of future events, and the clock that jumps between them."""

import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import anyio
import numpy as np

from .._bandit import apportion
from .._durations import spoken
from .._errors import BackendError, InputError, listed
from .._experiment.rounds import Round
from .._experiment.spec import FATES, OnTimeout, Rules
from .._experiment.store import MemoryStore
from .._values import Pull, Reply, Reward, RewardRange
from ..backends._backend import Backend, Context
from ._latency import Crowd, LatencySpec
from ._problems import Problem, model_of

# A larger batch is never expanded: it arrives as totals, in slices of about 1%.
LARGEST_EXPANDED = 20_000
_SLICES = 100
_MOST_REISSUES = 100


class _Slice(NamedTuple):
    round: Round
    counts: dict[str, int]


class SimulatedBackend(Backend):
    """Answers pulls from a `Problem`, after a delay. The run's seed fixes everything it does.

    Args:
        problem: The arms.
        latency: Each reward's delay: "2h", "exp:30m" (mean), "lognormal:30m,1.5" (median and
            sigma), or a file or a list of seconds to resample.
        workers: How many pulls can be in progress at once. By default, all.
        dropout: The share of pulls that is never answered.
        speed: Really wait, on a clock this many times faster than the real one. By default the
            clock is virtual, and nothing waits.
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
        self._poll_seconds = math.inf if speed is None else Backend._poll_seconds * speed
        self._time = 0.0
        self._real_start: float | None = None

    @asynccontextmanager
    async def connect(self, context: Context) -> AsyncIterator[None]:
        self._experiment = experiment = context._experiment
        if unknown := [arm for arm in experiment.spec.arms if arm not in self._problem.means]:
            raise InputError(
                f"The simulated problem has no arm {listed(unknown)}. Pass arms=problem.arms."
            )
        latest = experiment.store.latest()
        self._time = (latest.closed_at or latest.opened_at) if latest else 0.0
        self._real_start = None if self._speed is None else time.monotonic()
        # A resumed run must not draw the rewards again that it drew at the start.
        done = latest.first + latest.answered if latest else 0
        streams = np.random.SeedSequence([experiment.spec.seed, done]).spawn(2)
        self._reward_rng, self._crowd_rng = map(np.random.default_rng, streams)
        # When, in which order, what (None for a worker who gives up), and the round's drift.
        self._events: list[tuple[float, int, Pull | _Slice | None, float]] = []
        self._order = count()
        self._unanswered: set[str] = set()
        self._busy = 0
        self._zeroes = experiment.rules.on_timeout == "zero"  # Then a late click is no click.
        self._shifted_round, self._shift = 0, 0.0
        yield

    def now(self) -> float:
        if self._real_start is None or self._speed is None:
            return self._time
        return self._time + (time.monotonic() - self._real_start) * self._speed

    def room(self) -> int:
        workers = self._crowd.workers
        return LARGEST_EXPANDED if workers is None else min(LARGEST_EXPANDED, workers - self._busy)

    async def send(self, pulls: Sequence[Pull]) -> None:
        now, crowd, rng = self.now(), self._crowd, self._crowd_rng
        shift = self._problem.drift and self._shift_of(pulls[0].round)
        self._busy += len(pulls)
        for pull in pulls:
            kept = not crowd.dropout or rng.random() >= crowd.dropout
            if kept:
                self._unanswered.add(pull.id)
            due = now + crowd.latency.draw(rng)
            heappush(self._events, (due, next(self._order), pull if kept else None, shift))

    async def receive(self, timeout: float) -> Sequence[Reply]:
        events, now = self._events, self.now()
        until = min(events[0][0], now + timeout) if events else now + timeout
        if self._speed is not None:
            await anyio.sleep(max(0.0, until - now) / self._speed)
            until = max(until, self.now())
        elif until == math.inf:
            raise BackendError("The simulation waits for rewards that will never come.")
        else:
            self._time = until

        replies: list[Reply] = []
        while events and events[0][0] <= until:
            _, _, what, shift = heappop(events)
            if type(what) is _Slice:
                self._deliver(what, shift)
                continue
            self._busy -= 1
            if type(what) is Pull and what.id in self._unanswered:  # Else a reissue got in first.
                self._unanswered.remove(what.id)
                if not (self._zeroes and self._is_closed(what.round)):
                    value = self._problem.draw(self._reward_rng, what.arm) + shift
                    replies.append(Reward(what.id, value))
        return replies

    def _is_closed(self, round_number: int) -> bool:
        latest = self._experiment.store.latest()
        return latest is None or latest.number > round_number or latest.closed_at is not None

    def _shift_of(self, round_number: int) -> float:
        if round_number != self._shifted_round:
            self._shifted_round = round_number
            self._shift = self._problem.round_shift(self._reward_rng)
        return self._shift

    def _truth(self) -> tuple[RewardRange, float | None, float | None]:
        return self._problem.rewards, self._problem.scale, self._problem.gap

    def _workable(
        self, rules: Rules, on_timeout: OnTimeout | None, notify: Callable[[str], None]
    ) -> Rules:
        crowd = self._crowd
        if crowd.dropout and rules.deadline is None:
            rules = replace(rules, deadline=crowd.patience, on_timeout=on_timeout or "reissue")
            notify(
                f"With dropout and no deadline a round would never end, so the deadline is "
                f"{spoken(crowd.patience)}, and unanswered pulls then {FATES[rules.on_timeout]}."
            )
        soonest = crowd.patience / _MOST_REISSUES if crowd.latency.mean else 0
        if rules.on_timeout == "reissue" and (rules.deadline or math.inf) < soonest:
            raise InputError(
                "That deadline is so far below the latency that each pull would be reissued "
                f"over {_MOST_REISSUES} times. Give at least {spoken(soonest)}."
            )
        return rules

    def _take_whole(self, round_: Round) -> float | None:
        if round_.size <= LARGEST_EXPANDED or not isinstance(self._experiment.store, MemoryStore):
            return None
        owed = Counter(round_.unanswered_by_arm())
        for _, _, what, _ in self._events:  # At a reissue, only the dropped pulls are done again.
            if type(what) is _Slice and what.round is round_:
                owed.subtract(what.counts)
        rng, dropout = self._crowd_rng, self._crowd.dropout
        coming = {arm: int(rng.binomial(n, 1 - dropout)) for arm, n in owed.items()}
        now, shift = self.now(), self._shift_of(round_.number)
        for delay, size in self._arrivals(sum(coming.values()), owed.total()):
            counts = apportion(coming, size)
            coming = {arm: n - counts.get(arm, 0) for arm, n in coming.items()}
            heappush(self._events, (now + delay, next(self._order), _Slice(round_, counts), shift))
        return now + self._crowd.start_of(owed.total())

    def _arrivals(self, answers: int, pulls: int) -> Iterator[tuple[float, int]]:
        """When each slice of the answers is in, and its size. Slices shrink towards the last."""
        crowd, rng = self._crowd, self._crowd_rng
        queued = crowd.start_of(pulls) > 0
        finish = crowd.time_for(rng, pulls) if queued else 0.0
        left, slower_share = answers, 1.0
        while left:
            size = max(1, min(answers // _SLICES, left // 2))
            slower_share *= rng.beta(left - size + 1, size)  # The next order statistic.
            left -= size
            delay = crowd.latency.exceeded_by(slower_share)
            if queued:
                turn = crowd.start_of((answers - left) * pulls // answers) + crowd.latency.mean
                delay = min(finish, max(delay, turn)) if left else finish
            yield delay, size

    def _deliver(self, part: _Slice, shift: float) -> None:
        if part.round.zeroed:  # Those pulls have had their answer.
            return
        draw, rng = self._problem.draw_totals, self._reward_rng
        totals = {arm: draw(rng, arm, n, shift) for arm, n in part.counts.items()}
        self._experiment.record_totals(part.round, totals)
