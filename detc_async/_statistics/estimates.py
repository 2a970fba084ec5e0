"""Compares arms only within rounds: least squares, with one effect for each round.

Arrays have one row for each round and one column for each arm. Any axes before those are
independent runs, which is how the constants are fitted from this same code.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._values import Totals

Floats = NDArray[np.float64]

# An arm's own variance is shrunk towards the pooled one, which counts as this many rewards.
_POOLED_WEIGHT = 10
# Makes the round effects solvable even when some rounds share no arm with the others.
_RIDGE = 1e-9
# A spread this small, relative to the rewards, is rounding and not noise.
_ROUNDING = 1e-13


class Estimates(NamedTuple):
    effect: Floats
    """Each arm's mean, relative to the rounds that it was in."""
    answered: Floats
    variance: Floats
    """Of one reward, for each arm. Infinite while all rewards have been the same."""
    freedom: Floats
    shares: Floats
    """The share of each arm's rewards that came in each round."""
    leverage: Floats

    def against(self, leader: NDArray[np.intp]) -> tuple[Floats, Floats]:
        """How far each arm trails the leader in standard errors, and how well that is known.

        The second is in rewards: those an arm would need against a perfectly known leader.
        """

        def apart(by_round: Floats) -> Floats:
            return by_round - np.take_along_axis(by_round, leader[..., None], axis=-1)

        def leaders(by_arm: Floats) -> Floats:
            return np.take_along_axis(by_arm, leader, axis=-1)

        own = 1 / np.maximum(self.answered, _RIDGE)
        through_rounds = (apart(self.shares) * apart(self.leverage)).sum(axis=-2)
        shared = leaders(own) + np.maximum(through_rounds, 0)
        error = np.sqrt(own * self.variance + shared * leaders(self.variance))
        return np.maximum(leaders(self.effect) - self.effect, 0) / error, 1 / (own + shared)


class Cells(NamedTuple):
    """Totals, with a row for each round and a column for each arm."""

    counts: Floats
    sums: Floats
    squares: Floats

    @classmethod
    def of(cls, arms: Sequence[str], rounds: Iterable[Mapping[str, Totals]]) -> "Cells":
        """Other arms' totals are left out. With no rounds, there is one empty one."""
        column = {arm: index for index, arm in enumerate(arms)}
        rounds = list(rounds)
        cells = np.zeros((max(1, len(rounds)), len(column), 3))
        for row, seen in zip(cells, rounds, strict=False):
            if known := [arm for arm in seen if arm in column]:
                row[[column[arm] for arm in known]] = [tuple(seen[arm]) for arm in known]
        return cls(*np.moveaxis(cells, -1, 0))

    def turned(self, minimize: bool) -> "Cells":
        return self._replace(sums=-self.sums) if minimize else self


def estimate(counts: Floats, sums: Floats, squares: Floats) -> Estimates:
    """It solves for the few round effects, so its cost is linear in the number of arms."""
    in_round = counts.sum(axis=-1, keepdims=True)
    level = sums.sum(axis=-1, keepdims=True) / np.maximum(in_round, 1)
    centred = sums - counts * level  # Changes no estimate, and keeps large rewards accurate.
    count = counts.sum(axis=-2)
    shares = counts / np.maximum(count, 1)[..., None, :]
    by_arm = centred.sum(axis=-2)

    # The first round's effect is the zero from which the others are measured.
    later, later_shares = counts[..., 1:, :], shares[..., 1:, :]
    diagonal = in_round[..., 1:, :] * (1 + _ROUNDING) + _RIDGE
    normal = np.eye(later.shape[-2]) * diagonal - later @ later_shares.swapaxes(-1, -2)
    leverage = np.linalg.inv(normal) @ later_shares
    pull = later_shares @ by_arm[..., None]
    effect = by_arm / np.maximum(count, 1) + (leverage * pull).sum(axis=-2)

    own_freedom = np.maximum(counts - 1, 0).sum(axis=-2)
    own_squares = squares.sum(axis=-2)
    freedom = own_freedom.sum(axis=-1, keepdims=True) + 1
    # The spread between the arms counts as one more deviation. It stands in for a declared range
    # when each arm has repeated one value.
    spread = effect.var(axis=-1, keepdims=True)
    pooled = (own_squares.sum(axis=-1, keepdims=True) + spread) / freedom
    size = np.abs(level).max(axis=-2)
    pooled = np.where(np.sqrt(pooled) > _ROUNDING * size, pooled, np.inf)
    # Never below the pooled one: an arm may be quiet only because its rare event has not come.
    own = (own_squares + _POOLED_WEIGHT * pooled) / (own_freedom + _POOLED_WEIGHT)
    return Estimates(effect, count, np.maximum(own, pooled), freedom, later_shares, leverage)
