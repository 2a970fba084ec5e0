"""Problems in which each pull shows two arms: from strengths, or replayed from a file."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NoReturn

import numpy as np

from .._errors import InputError
from .._experiment.plan import CHOICE, checked_arms, require_few_enough
from .._pairs import pair_key
from .._statistics.estimates import Floats
from .._statistics.strengths import Record, fit_strengths, logistic
from .._values import Pull, RewardRange, totals_of
from ._problems import Model, Problem, is_gaussian, model_of

Pair = tuple[str, str]


class Paired(Model):
    """An arm's true mean is its share of wins against all the others, or its mean grade."""

    pairs = True

    def __init__(
        self,
        arms: Sequence[str],
        chances: Floats,
        seen: Mapping[Pair, Sequence[float]],
        rewards: RewardRange,
    ) -> None:
        """A pair draws from what it has `seen` in that order, or else wins by its chance."""
        self._places = places = {arm: place for place, arm in enumerate(arms)}
        self._chances, self._seen = chances, seen
        span = rewards.high - rewards.low
        first = rewards.low + span * chances
        for (arm, rival), values in seen.items():
            first[places[arm], places[rival]] = np.mean(values)
        even = (first + rewards.low + rewards.high - first.T) / 2
        means = (even.sum(axis=1) - even.diagonal()) / (len(arms) - 1)
        super().__init__(dict(zip(arms, means.tolist(), strict=True)), span / 2, rewards)

    def reward_of(self, rng: np.random.Generator, pull: Pull) -> float:
        if pull.rival is None:
            self._needs_a_pair()
        if values := self._seen.get((pull.arm, pull.rival)):
            return values[int(rng.integers(len(values)))]
        wins = rng.random() < self._chances[self._places[pull.arm], self._places[pull.rival]]
        return self.rewards.high if wins else self.rewards.low

    def _needs_a_pair(self, *_: object) -> NoReturn:
        raise InputError("This problem compares arms in pairs. Pass pairs=True.")

    draw = draw_cells = draw_totals = draw_each = _needs_a_pair  # type: ignore[assignment]


def as_pairs(problem: Problem) -> Model:
    """Invented means are taken as strengths, in log-odds."""
    if (model := model_of(problem)).pairs:
        return model
    if not is_gaussian(model) or model.drift:
        raise InputError(
            "For pairs, give strengths in log-odds as --means, with no --drift, or a file of "
            "comparisons with --rival-column."
        )
    require_few_enough(len(model.arms))
    strengths = np.array([*model.means.values()])
    return Paired(model.arms, logistic(strengths[:, None] - strengths), {}, CHOICE)


def replayed(rows: Iterable[tuple[str, str, float]]) -> Paired:
    """Each row has the arm shown first, its rival, and the reward."""
    seen: defaultdict[Pair, list[float]] = defaultdict(list)
    for arm, rival, reward in rows:
        seen[arm, rival].append(reward)
    arms = sorted(checked_arms(list(Counter(arm for pair in seen for arm in pair))))
    require_few_enough(len(arms))
    rewards = _range_of([value for values in seen.values() for value in values])
    totals = {pair_key(*pair): totals_of(values) for pair, values in seen.items()}
    chances = fit_strengths(Record.of(arms, [totals], rewards)).chances(in_order=True)
    for (arm, rival), values in list(seen.items()):
        values.sort()  # So that the order of the rows does not change a seeded run.
        if (rival, arm) not in seen:
            seen[rival, arm] = [rewards.low + rewards.high - value for value in values]
    return Paired(arms, chances, dict(seen), rewards)


def _range_of(values: Sequence[float]) -> RewardRange:
    low, high = min(values), max(values)
    if 0 <= low <= high <= 1:
        return CHOICE
    return RewardRange.parse((min(low, -high), max(-low, high)) if low < 0 else (low, high))
