"""Simulated arms: where rewards come from, one at a time or as a whole batch's totals."""

import math
import string
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, counted, quoted
from .._experiment.plan import checked_arms
from .._statistics.estimates import Floats
from .._statistics.winner import gap_of
from .._values import Pull, RewardRange, Totals

_MOST_CELLS = 1_000_000
PerArm = Sequence[float] | Mapping[str, float]


class Problem:
    """Arms whose true means are known. Make one with `gaussian`, `bernoulli` or `resampled`.

    Attributes:
        arms: The arms' names.
        means: Each arm's true mean.
        sd: The standard deviation of a reward, pooled over the arms.
        items: For a matrix of scores, the names of its items. Otherwise None.
        pairs: Whether its pulls show two arms.
    """

    items: tuple[str, ...] | None = None
    pairs = False

    def __init__(self, means: Mapping[str, float], sd: float) -> None:
        self.arms = tuple(means)
        self.means = dict(means)
        self.sd = sd

    @property
    def gap(self) -> float:
        """The difference between the two highest means."""
        return gap_of(self.means, minimize=False)

    def regret(self, pulls: Mapping[str, int], *, minimize: bool = False) -> float:
        """The sum over pulls of how far the pulled arm's mean is from the best."""
        best = (min if minimize else max)(self.means.values())
        return math.fsum(count * abs(best - self.means[arm]) for arm, count in pulls.items())


class Model(Problem, ABC):
    """A problem as the package sees it: one that rewards can be drawn from."""

    def __init__(
        self, means: Mapping[str, float], sd: float, rewards: RewardRange, drift: float = 0.0
    ) -> None:
        super().__init__(means, sd)
        self.rewards = rewards
        self.drift = drift

    @property
    def scale(self) -> float:
        """The sd that policies are told. With constant rewards, any that scales with them."""
        return self.sd or self.gap or 1.0

    def round_shift(self, rng: np.random.Generator) -> float:
        return self.drift and self.drift * rng.standard_normal()

    @abstractmethod
    def draw(self, rng: np.random.Generator, arm: str) -> float:
        """One reward."""

    def reward_of(self, rng: np.random.Generator, pull: Pull) -> float:
        return self.draw(rng, pull.arm)

    @abstractmethod
    def draw_cells(self, rng: np.random.Generator, counts: Floats) -> tuple[Floats, Floats]:
        """Sums and squares, for an array of counts with a row for a run and a column for an arm."""

    @abstractmethod
    def draw_totals(self, rng: np.random.Generator, arm: str, count: int, shift: float) -> Totals:
        """The totals of `count` rewards, in a time that does not grow with `count`."""

    @abstractmethod
    def draw_each(self, rng: np.random.Generator, arms: NDArray[np.intp]) -> Floats:
        """One reward for each entry of an array of arm numbers."""


def model_of(problem: Problem) -> Model:
    if not isinstance(problem, Model):
        raise InputError(
            f"{quoted(problem)} is not a problem. Make one with gaussian, bernoulli or resampled."
        )
    return problem


class _Gaussian(Model):
    def __init__(self, means: Mapping[str, float], sd: float, drift: float) -> None:
        super().__init__(means, sd, RewardRange(), drift)
        self._means: Floats = np.array(list(means.values()))

    def draw(self, rng: np.random.Generator, arm: str) -> float:
        return self.means[arm] + self.sd * rng.standard_normal()

    def draw_totals(self, rng: np.random.Generator, arm: str, count: int, shift: float) -> Totals:
        total = count * (self.means[arm] + shift)
        total += self.sd * math.sqrt(count) * rng.standard_normal()
        return Totals(count, total, self.sd**2 * rng.chisquare(count - 1) if count > 1 else 0.0)

    def draw_cells(self, rng: np.random.Generator, counts: Floats) -> tuple[Floats, Floats]:
        sums = counts * self._means + self.sd * np.sqrt(counts) * rng.standard_normal(counts.shape)
        return sums, 2 * self.sd**2 * rng.standard_gamma(np.maximum(counts - 1, 0) / 2)

    def draw_each(self, rng: np.random.Generator, arms: NDArray[np.intp]) -> Floats:
        return self._means.take(arms) + self.sd * rng.standard_normal(arms.shape)


def is_gaussian(model: Model) -> bool:
    return isinstance(model, _Gaussian)


class Discrete(Model):
    """Each arm draws from its own values, in proportion to their weights."""

    def __init__(self, weights: Mapping[str, Mapping[float, float]]) -> None:
        checked_arms(list(weights))
        self._index = {arm: index for index, arm in enumerate(weights)}
        self.values = [np.array(sorted(by_value), dtype=float) for by_value in weights.values()]
        counts = [np.array([w[value] for value in sorted(w)]) for w in weights.values()]
        self.chances = [count / count.sum() for count in counts]
        self._ends = [np.append(chances[:-1].cumsum(), 1.0) for chances in self.chances]
        # Arm i's cumulative chances lie in (i, i + 1], so one search serves many arms at once.
        self._all_ends = np.concatenate([ends + i for i, ends in enumerate(self._ends)])
        self._all_values = np.concatenate(self.values)

        means = [float(p @ v) for p, v in zip(self.chances, self.values, strict=True)]
        squares = sum(
            count @ (values - mean) ** 2
            for count, values, mean in zip(counts, self.values, means, strict=True)
        )
        sd = math.sqrt(squares / sum(count.sum() for count in counts))
        binary = set(self._all_values.tolist()) <= {0.0, 1.0}
        rewards = RewardRange.parse("binary" if binary else "real")
        super().__init__(dict(zip(weights, means, strict=True)), sd, rewards)

    def draw(self, rng: np.random.Generator, arm: str) -> float:
        i = self._index[arm]
        return float(self.values[i][self._ends[i].searchsorted(rng.random(), "right")])

    def draw_totals(self, rng: np.random.Generator, arm: str, count: int, shift: float) -> Totals:
        if count == 1:
            return Totals(1, self.draw(rng, arm))
        i = self._index[arm]
        values, times = self.values[i], rng.multinomial(count, self.chances[i])
        total = float(times @ values)
        return Totals(count, total, float(times @ (values - total / count) ** 2))

    def draw_cells(self, rng: np.random.Generator, counts: Floats) -> tuple[Floats, Floats]:
        sums, squares = np.zeros((2, *counts.shape))
        for arm, (values, chances) in enumerate(zip(self.values, self.chances, strict=True)):
            step = max(1, _MOST_CELLS // len(values))
            for runs in (slice(n, n + step) for n in range(0, len(counts), step)):
                times = rng.multinomial(counts[runs, arm].astype(np.int64), chances)
                sums[runs, arm] = times @ values
                mean = sums[runs, arm] / np.maximum(counts[runs, arm], 1)
                squares[runs, arm] = (times * (values - mean[:, None]) ** 2).sum(axis=1)
        return sums, squares

    def draw_each(self, rng: np.random.Generator, arms: NDArray[np.intp]) -> Floats:
        found = self._all_ends.searchsorted(arms + rng.random(arms.shape), "right")
        return self._all_values.take(found, mode="clip")


class Matrix(Discrete):
    """Every arm's real score on every item. A policy that takes no items resamples them."""

    items: tuple[str, ...]

    def __init__(self, scores: Mapping[str, Mapping[str, float]]) -> None:
        self.items = tuple(sorted({item for own in scores.values() for item in own}))
        for arm, own in scores.items():
            if lacking := [item for item in self.items if item not in own]:
                raise InputError(
                    f"{quoted(arm)} has no score on {counted(len(lacking), 'item')}, such as "
                    f"{quoted(lacking[0])}. A replay needs every arm on every item: leave those "
                    "rows out with --where, or leave out --item-column."
                )
        super().__init__({arm: Counter(own.values()) for arm, own in scores.items()})
        self.scores = scores

    def reward_of(self, rng: np.random.Generator, pull: Pull) -> float:
        if pull.item is None:
            return self.draw(rng, pull.arm)
        if pull.item not in self.scores[pull.arm]:
            raise InputError(f"There is no item {quoted(pull.item)}. Pass items=problem.items.")
        return self.scores[pull.arm][pull.item]


class Panel(Discrete):
    """Real raters. Each set of pulls goes to a newcomer who rates as one of them did."""

    def __init__(
        self, ratings: Mapping[str, Mapping[str, Sequence[float]]], per_rater: int
    ) -> None:
        """`ratings` are by rater, then by arm. Busier raters are drawn more often."""
        self.per_rater, self._raters = per_rater, list(ratings.values())
        sizes = [sum(map(len, by_arm.values())) for by_arm in self._raters]
        self._shares = np.cumsum(sizes) / sum(sizes)
        weights: defaultdict[str, defaultdict[float, float]] = defaultdict(
            lambda: defaultdict(float)
        )
        for by_arm, size in zip(self._raters, sizes, strict=True):
            for arm, values in by_arm.items():
                for value in values:
                    weights[arm][value] += size / len(values)
        super().__init__(dict(sorted(weights.items())))

    def drawn_rater(self, rng: np.random.Generator) -> Mapping[str, Sequence[float]]:
        return self._raters[int(self._shares.searchsorted(rng.random()))]


class Sets:
    """Who rates each pull of one run."""

    def __init__(self, panel: Panel, rng: np.random.Generator) -> None:
        self._panel, self._rng, self._given = panel, rng, 0

    def rating_of(self, arm: str) -> tuple[float, str | None]:
        number, place = divmod(self._given, self._panel.per_rater)
        self._given += 1
        if not place:
            self._rater = self._panel.drawn_rater(self._rng)
        if values := self._rater.get(arm):
            return values[int(self._rng.integers(len(values)))], str(number)
        return self._panel.draw(self._rng, arm), None  # They never rated it.


def gaussian(means: PerArm, sd: float = 1.0, *, drift: float = 0.0) -> Problem:
    """Gaussian arms. With `drift`, each round adds one common shift of that sd to every arm."""
    for name, value in (("sd", sd), ("drift", drift)):
        if not 0 <= value <= 1e50:
            raise InputError(f"The {name} must be a finite number, 0 or more, not {value}.")
    return _Gaussian(_named(means, "mean", RewardRange(-1e50, 1e50)), float(sd), float(drift))


def bernoulli(rates: PerArm) -> Problem:
    """Arms that give 1 at these rates, and otherwise 0."""
    named = _named(rates, "rate", RewardRange(0, 1))
    return Discrete({arm: {0.0: 1 - rate, 1.0: rate} for arm, rate in named.items()})


def resampled(rewards: Mapping[str, Iterable[float]]) -> Problem:
    """Arms that draw, with replacement, from the rewards that each got in a real experiment."""
    weights = {arm: Counter(values) for arm, values in rewards.items()}
    for arm, counts in weights.items():
        faults = filter(None, map(RewardRange().fault, counts)) if counts else iter(["it has none"])
        if fault := next(faults, None):
            raise InputError(f"Can't resample the rewards of {quoted(arm)}: {fault}.")
    return Discrete(weights)


def default_names(count: int) -> list[str]:
    if count <= len(string.ascii_uppercase):
        return list(string.ascii_uppercase[:count])
    return [f"arm {number}" for number in range(1, count + 1)]


def _named(values: PerArm, kind: str, allowed: RewardRange) -> dict[str, float]:
    if not isinstance(values, Mapping):
        values = dict(zip(default_names(len(values)), values, strict=True))
    checked_arms(list(values))
    for value in values.values():
        if allowed.fault(value):
            bounds = f"from {allowed.low:g} to {allowed.high:g}"
            raise InputError(f"Each {kind} must be a number {bounds}, not {quoted(value)}.")
    return {arm: float(value) for arm, value in values.items()}
