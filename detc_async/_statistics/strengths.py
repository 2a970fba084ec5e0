"""Bradley and Terry's model: the log-odds that one arm beats another is their difference in
strength, plus a constant for being shown first."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._pairs import arms_of_pair
from .._values import RewardRange, Totals
from .estimates import Floats

# The prior's precision. It keeps an unbeaten arm finite, and lets arms that never met be ranked.
_PRIOR = 1.0
_PRIOR_OF_ORDER = 0.25
_MOST_STEPS = 50
_CLOSE_ENOUGH = 1e-9


class Record(NamedTuple):
    """Square arrays, with a row for the arm shown first. A tie is half a win, and a grade part."""

    met: Floats
    wins: Floats
    even: Floats
    """The sum of y(1 − y). Ties and middling grades add to it, and it takes from the variance."""

    @classmethod
    def of(
        cls, arms: Sequence[str], rounds: Iterable[Mapping[str, Totals]], rewards: RewardRange
    ) -> "Record":
        """Pairs that hold any other arm are left out."""
        places = {arm: place for place, arm in enumerate(arms)}
        count, total, squares = np.zeros((3, len(arms), len(arms)))
        for seen in rounds:
            for key, totals in seen.items():
                first, second = arms_of_pair(key)
                if totals.count and first in places and second in places:
                    cell, above = (places[first], places[second]), totals.mean - rewards.low
                    count[cell] += totals.count
                    total[cell] += totals.count * above
                    squares[cell] += totals.squares + totals.count * above**2
        span = rewards.high - rewards.low
        return cls(met=count, wins=total / span, even=total / span - squares / span**2)


class Strengths(NamedTuple):
    strength: Floats
    order: float
    """What being shown first is worth."""
    inverse: Floats
    """Of the information on the strengths and, last, the order: with no ties, their covariance."""

    def chances(self, in_order: bool = False) -> Floats:
        """That each row's arm beats each column's: if it is shown first, or with the order even."""
        apart = self.strength[:, None] - self.strength
        first = logistic(apart + self.order)
        return first if in_order else (first + logistic(apart - self.order)) / 2


def logistic(log_odds: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def information(weight: Floats) -> Floats:
    """The sum, over ordered pairs with these weights, of each one's design times itself."""
    arms, both = len(weight), weight + weight.T
    matrix = np.zeros((arms + 1, arms + 1))
    matrix[:arms, :arms] = np.diag(both.sum(axis=1)) - both
    matrix[arms, :arms] = matrix[:arms, arms] = weight.sum(axis=1) - weight.sum(axis=0)
    matrix[arms, arms] = weight.sum()
    return matrix


def fit_strengths(record: Record, noise: float = 1.0) -> Strengths:
    """By Newton's method, from equal strengths. `noise` is the variance over that of plain wins."""
    arms = len(record.met)
    prior = noise * np.append(np.full(arms, _PRIOR), _PRIOR_OF_ORDER)
    fitted = np.zeros(arms + 1)
    for _ in range(_MOST_STEPS):
        chance = logistic(fitted[:arms, None] - fitted[:arms] + fitted[arms])
        surprise = record.wins - record.met * chance
        slope = np.append(surprise.sum(axis=1) - surprise.sum(axis=0), surprise.sum())
        curvature = information(record.met * chance * (1 - chance)) + np.diag(prior)
        step = np.linalg.solve(curvature, slope - prior * fitted)
        fitted += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < _CLOSE_ENOUGH:
            break
    return Strengths(
        fitted[:arms], float(fitted[arms]), np.asarray(np.linalg.inv(curvature), float)
    )
