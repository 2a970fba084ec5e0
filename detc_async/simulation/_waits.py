"""When one run's pulls go out, its answers come and its rounds close, with no event loop.

It follows `_experiment/rounds/waiting.py` on arrays of times, and a test holds the two together.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._experiment.rounds import Rules, last_call, next_pace, quorum_of
from .._statistics.estimates import Floats
from ._latency import Crowd

# In a larger round, each simulated pull stands for several.
_MOST_PULLS = 2000
# With more pulls than this for each worker, they go out at a steady rate.
_MOST_TURNS = 100
# Workers never take up this many times the pulls that they are expected to.
_SPARE = 10


@dataclass(slots=True)
class _Round:
    size: int
    handed: int
    answered_at: Floats
    """When each simulated pull that went out is answered, in order. Infinite for never."""
    settled_at: Floats
    """When the round stops waiting for each simulated pull, in order."""
    closed_at: float
    weight: float
    """How many pulls each simulated one stands for."""

    def count(self, times: Floats, now: float) -> int:
        return min(self.handed, round(int(times.searchsorted(now, "right")) * self.weight))


class Waits:
    def __init__(self, crowd: Crowd, rules: Rules, planned: int, rng: np.random.Generator) -> None:
        """`planned` is how many waits the policy would share `within` among."""
        self._crowd, self._rules, self._planned, self._rng = crowd, rules, planned, rng
        self.now = 0.0
        self._free_at = None if crowd.workers is None else np.zeros(min(crowd.workers, 10**6))
        self._rounds: list[_Round] = []
        self._open: list[_Round] = []

    @property
    def waits_left(self) -> int | None:
        return self._pace()[0] if self._rules.within else None

    @property
    def ended_at(self) -> float:
        return max([self.now, *(round_.closed_at for round_ in self._open)])

    def _pace(self) -> tuple[int, float]:
        time_left = (self._rules.within or 0.0) - self.now
        return next_pace(self._rules, self._planned, len(self._rounds), time_left)

    def play(self, size: int, commit: bool = False, leave: int = 0) -> int:
        """Open a round, and go on to the next decision. Returns the pulls that it spends."""
        is_cut = bool(self._rules.within) and not commit
        round_ = self._round(size, self.now + self._pace()[1] if is_cut else math.inf)
        self._rounds.append(round_)
        self._open = [*(other for other in self._open if other.closed_at > self.now), round_]
        if not leave:
            self.now = self.ended_at
        else:
            times = np.concatenate([other.settled_at for other in self._open])
            lengths = [len(other.settled_at) for other in self._open]
            weights = np.repeat([other.weight for other in self._open], lengths)
            order = (-times).argsort()
            if (stay := int(weights[order].cumsum().searchsorted(leave, "right"))) < len(times):
                self.now = max(self.now, float(times[order[stay]]))
        return round_.handed if is_cut else size

    def handed(self, index: int) -> int:
        return self._rounds[index].handed

    def answered(self, index: int) -> int:
        round_ = self._rounds[index]
        return round_.count(round_.answered_at, self.now)

    def awaited(self, index: int) -> int:
        """How many of a round's pulls it still waits for."""
        round_ = self._rounds[index]
        if round_.closed_at <= self.now:
            return 0
        return round_.size - round(
            round_.settled_at.searchsorted(self.now, "right") * round_.weight
        )

    def has_news(self, index: int) -> bool:
        """Whether a round is open, or may still get an answer."""
        round_, now = self._rounds[index], self.now
        times = round_.answered_at
        return round_.closed_at > now or bool(
            times.searchsorted(now, "right") < times.searchsorted(math.inf)
        )

    def zeroed(self, index: int) -> int:
        if self._rules.on_timeout != "zero":
            return 0
        round_ = self._rounds[index]
        return max(0, round_.count(round_.settled_at, self.now) - self.answered(index))

    def _round(self, size: int, ends_at: float) -> _Round:
        rules, reach = self._rules, self._within_reach(size, ends_at)
        count = min(reach, _MOST_PULLS)
        weight = reach / count
        starts, ends = self._work(self.now, count, weight)
        answered = self._unless_dropped(ends)
        window = rules.deadline or math.inf
        settled, limit = answered, ends_at
        if rules.on_timeout == "zero":
            answered = np.where(answered <= starts + window, answered, math.inf)
            settled = np.minimum(answered, starts + window)
            if not (late := starts > last_call(rules, ends_at)).all() and late.any():
                limit = min(limit, max(last_call(rules, ends_at), float(settled[~late].max())))
                answered, settled = (
                    np.where(late, math.inf, answered),
                    np.where(late, math.inf, settled),
                )
        elif rules.on_timeout == "drop":
            limit = min(limit, float(starts[0]) + window)
        elif rules.deadline:
            self._reissue(answered, starts, weight, ends_at)
        closed_at = min(limit, self._enough(settled, starts, size, reach))
        out = starts <= min(closed_at, last_call(rules, ends_at))
        if closed_at > starts[0]:  # A worker who ends the round is not given another pull.
            out &= starts < closed_at
        if self._free_at is not None:
            last_start = float(starts[out][-1]) if out.any() else self.now
            self._free_at = self._busy_until(ends[out], last_start, weight)
        if rules.on_timeout == "zero" and rules.deadline is None:  # A pull's window is its round.
            answered = np.where(answered <= closed_at, answered, math.inf)
        handed = reach if out.all() else round(np.count_nonzero(out) * weight)
        settled = np.sort(np.minimum(settled, closed_at))
        return _Round(size, handed, np.sort(answered[out]), settled, closed_at, weight)

    def _within_reach(self, size: int, ends_at: float) -> int:
        """The pulls that might go out in time. The rest would only make the simulation coarse."""
        seconds = ends_at - self.now
        if self._rules.on_timeout == "drop":
            seconds = min(seconds, self._rules.deadline or math.inf)
        return int(min(size, max(_MOST_PULLS, _SPARE * self._crowd.taken_within(seconds))))

    def _enough(self, settled: Floats, starts: Floats, size: int, reach: int) -> float:
        """When the quorum is met."""
        count, wanted = len(settled), quorum_of(size, self._rules)
        if wanted > reach:
            return math.inf
        rank = min(count, math.ceil(wanted * count / reach * (1 - 1e-12))) - 1
        at = float(np.partition(settled, rank)[rank])
        if wanted < size or count == size or self._rules.deadline is not None:
            return at
        # Each stands for several, and the slowest of all ends the round.
        shares = -np.expm1(-self._rng.standard_exponential(count) * count / (size - count))
        return max(at, float((starts + self._crowd.latency.each_exceeded_by(shares)).max()))

    def _unless_dropped(self, ends: Floats) -> Floats:
        if not (dropout := self._crowd.dropout):
            return ends.copy()
        return np.where(self._rng.random(len(ends)) < dropout, math.inf, ends)

    def _reissue(self, answered: Floats, starts: Floats, weight: float, ends_at: float) -> None:
        """At each deadline after the last pull went out, the unanswered ones go out again."""
        deadline, tick, all_out = (
            self._rules.deadline or math.inf,
            float(starts[0]),
            float(starts[-1]),
        )
        wanted = quorum_of(len(answered), self._rules)
        while True:
            tick += deadline * max(1, math.ceil((all_out - tick) / deadline))
            if (
                tick >= ends_at
                or len(answered) - len(late := np.flatnonzero(answered > tick)) >= wanted
            ):
                return
            again, ends = self._work(tick, len(late), weight)
            answered[late], all_out = (
                np.minimum(answered[late], self._unless_dropped(ends)),
                float(again[-1]),
            )

    def _work(self, now: float, count: int, weight: float) -> tuple[Floats, Floats]:
        """When each pull starts and ends, in order of starting."""
        latency, rng = self._crowd.latency, self._rng
        if self._free_at is None or not latency.mean:
            return np.full(count, now), now + latency.draw_many(rng, count)
        free_at, workers = np.sort(np.maximum(self._free_at, now)), len(self._free_at)
        if count * weight > _MOST_TURNS * workers and weight > 1:
            starts = now + np.arange(count) * (weight * latency.mean / workers)
            return starts, starts + latency.draw_many(rng, count)
        few = free_at[(np.arange(0.5 * weight - 0.5, workers, weight)).astype(np.intp)[:count]]
        few = few if len(few) else free_at[:1]
        # Each worker does one pull after another, and the earliest starts are the ones that happen.
        delays = latency.draw_many(rng, (len(few), 1 + 2 * count // len(few)))
        while True:
            all_ends = few[:, None] + delays.cumsum(axis=1)
            all_starts = np.hstack([few[:, None], all_ends[:, :-1]])
            # Among equal starts, every worker's first goes before anyone's second.
            order = all_starts.T.argsort(axis=None, kind="stable")[:count]
            starts, ends = all_starts.T.ravel()[order], all_ends.T.ravel()[order]
            if all_ends[:, -1].min() >= starts[-1]:
                return starts, ends
            delays = np.hstack([delays, latency.draw_many(rng, (len(few), delays.shape[1]))])

    def _busy_until(self, ends: Floats, at: float, weight: float) -> Floats:
        """When each worker is free, if these are all the pulls that they took by `at`."""
        assert self._free_at is not None
        busy, free_at = ends[ends > at], self._free_at
        if weight > 1:
            busy = np.resize(busy, min(len(free_at), round(len(busy) * weight)))
        times = np.concatenate([self._free_at[self._free_at > at], busy, np.full(len(free_at), at)])
        return np.sort(times)[-len(free_at) :]
