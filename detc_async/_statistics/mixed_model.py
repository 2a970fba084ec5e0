"""A rating as its round's level + its arm's effect + the rater's leniency + their taste + noise.

A taste is one rater's liking for one arm. Leniencies and tastes are drawn from bell curves, whose
variances are fitted by restricted maximum likelihood, and are given here as shares of the noise's.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .estimates import Floats
from .ratings import Places, renumbered, sums_by

# Keeps the equations solvable for an arm with no ratings, and for ratings that never vary.
_RIDGE = 1e-9
_LOG_LIMIT = 9.0
_NUMBERS_AT_ONCE = 250_000
# Adding up one pair of cells by itself costs about as much as this many steps of a matrix product.
_PAIR_COST = 200


class Shares(NamedTuple):
    leniency: float
    taste: float


class Solution(NamedTuple):
    arm_effect: Floats
    round_level: Floats
    noise: float
    covariance: Floats
    """Of the arms' effects, in units of the noise."""

    def variance_between(self, firsts: Places) -> Floats:
        """Of the difference between each of these arms and every arm, in units of the noise."""
        own = self.covariance.diagonal()
        return np.asarray(own[firsts, None] + own - 2 * self.covariance[firsts])


class Model:
    """It works on cells, each one rater's ratings of one arm, so a fit is quick at any size."""

    def __init__(
        self, arm: Places, arms: int, round_: Places, rater: Places, value: Floats
    ) -> None:
        self.arms, self.rounds, self.size = arms, int(round_.max()) + 1, len(value)
        self.cell = cell = renumbered(rater * arms + arm)
        self.counts = np.bincount(cell).astype(float)
        self.cell_arm, self.cell_rater = np.zeros((2, len(self.counts)), np.intp)
        self.cell_arm[cell], self.cell_rater[cell] = arm, rater
        self.raters = int(rater.max()) + 1
        by_round = np.bincount(
            cell * self.rounds + round_, minlength=len(self.counts) * self.rounds
        )
        # A column for each round but the first, whose level is the zero, and one for the ratings.
        self._cell_sums = np.column_stack(
            [by_round.reshape(-1, self.rounds)[:, 1:], sums_by(cell, value)]
        )
        self._products = np.diag([*np.bincount(round_)[1:], value @ value])
        self._products[-1, :-1] = self._products[:-1, -1] = sums_by(round_, value)[1:]
        self._rater_starts = np.flatnonzero(np.diff(self.cell_rater, prepend=-1))
        self._arm_places = (self.cell_arm[:, None] * self.rounds + np.arange(self.rounds)).ravel()

    def over_raters(self, first: Floats, second: Floats) -> Floats:
        """For each two arms, the sum over raters of the one's `first` times the other's `second`.

        Both are given by cell. A whole table of raters by arms could be vast, and nearly empty.
        """
        arms, rater, arm = self.arms, self.cell_rater, self.cell_arm
        starts = np.append(self._rater_starts, len(rater))
        sizes, products = np.diff(starts), np.zeros((arms, arms))
        is_sparse = _PAIR_COST * (sizes @ sizes) < self.raters * arms**2
        numbers = np.cumsum(sizes**2 if is_sparse else np.full(self.raters, arms))
        breaks = np.flatnonzero(np.diff(numbers // _NUMBERS_AT_ONCE, prepend=-1))
        for low, high in pairwise([*starts[breaks].tolist(), len(rater)]):
            if is_sparse:
                met = sizes[rater[low:high]]
                left = np.repeat(np.arange(low, high), met)
                right = np.repeat(starts[rater[low:high]] - (met.cumsum() - met), met)
                right += np.arange(len(right))
                places, terms = arm[left] * arms + arm[right], first[left] * second[right]
                products += sums_by(places, terms, arms**2).reshape(arms, arms)
            else:
                row = rater[low:high] - rater[low]
                tables = np.zeros((2, int(row[-1]) + 1, arms))
                tables[:, row, arm[low:high]] = first[low:high], second[low:high]
                products += tables[0].T @ tables[1]
        return products

    def _equations(self, shares: Shares) -> tuple[Floats, float]:
        """The weighted products of arms, rounds and ratings, and the log volume of the weights."""
        arms, rounds = self.arms, self.rounds
        kept = 1 / (1 + self.counts * shares.taste)
        weights, sums = kept * self.counts, kept[:, None] * self._cell_sums
        by_rater = np.add.reduceat(sums, self._rater_starts)
        spread = 1 + shares.leniency * np.add.reduceat(weights, self._rater_starts)
        scale = -shares.leniency / spread

        matrix = np.zeros((arms + rounds, arms + rounds))
        matrix[:arms, :arms] = self.over_raters(weights * scale[self.cell_rater], weights)
        matrix[arms:, arms:] = (by_rater.T * scale) @ by_rater
        sums_left = sums + weights[:, None] * (by_rater * scale[:, None])[self.cell_rater]
        by_arm = sums_by(self._arm_places, sums_left.ravel(), arms * rounds).reshape(arms, rounds)
        matrix[:arms, arms:] += by_arm
        matrix[arms:, :arms] += by_arm.T
        matrix[arms:, arms:] += self._products - shares.taste * sums.T @ self._cell_sums
        diagonal = np.einsum("ii->i", matrix)
        diagonal[:arms] += sums_by(self.cell_arm, weights, arms)
        diagonal += _RIDGE * (1 + diagonal)
        return matrix, float(np.log(spread).sum() - np.log(kept).sum())

    @property
    def _freedom(self) -> int:
        return max(1, self.size - len(set(self.cell_arm.tolist())) - self.rounds + 1)

    def fit(self) -> Shares:
        """A compass search on the shares' logarithms."""
        freedom, tried = self._freedom, dict[tuple[float, float], float]()

        def misfit(logs: tuple[float, float]) -> float:
            if logs not in tried:
                matrix, volume = self._equations(Shares(*np.exp(logs)))
                whole, fixed = (np.linalg.slogdet(part)[1] for part in (matrix, matrix[:-1, :-1]))
                tried[logs] = freedom * (whole - fixed) + fixed + volume
            return tried[logs]

        best, step = (-1.0, -2.0), 2.0
        while step >= 0.25:
            moves = ((0, 0), (step, 0), (-step, 0), (0, step), (0, -step))
            near = [(best[0] + across, best[1] + up) for across, up in moves]
            found = min((logs for logs in near if max(map(abs, logs)) <= _LOG_LIMIT), key=misfit)
            is_flat = misfit(best) - misfit(found) < 0.02
            best, step = found, step / 2 if is_flat else step
        return Shares(*np.exp(best).tolist())

    def solve(self, shares: Shares) -> Solution:
        matrix, _ = self._equations(shares)
        inverse = np.asarray(np.linalg.inv(matrix[:-1, :-1]), float)
        fixed = inverse @ matrix[:-1, -1]
        noise = max(_RIDGE, float(matrix[-1, -1] - fixed @ matrix[:-1, -1])) / self._freedom
        arms = self.arms
        return Solution(fixed[:arms], np.append(0.0, fixed[arms:]), noise, inverse[:arms, :arms])

    def leniencies_and_tastes(self, shares: Shares, solution: Solution) -> tuple[Floats, Floats]:
        """Each rater's, and each cell's. Both are drawn towards 0, the more the less is known."""
        expected = self.counts * solution.arm_effect[self.cell_arm]
        left = self._cell_sums @ np.append(-solution.round_level[1:], 1.0) - expected
        kept = 1 / (1 + self.counts * shares.taste)
        weight = sums_by(self.cell_rater, kept * self.counts)
        leniency = shares.leniency * sums_by(self.cell_rater, kept * left)
        leniency /= 1 + shares.leniency * weight
        return leniency, shares.taste * kept * (left - self.counts * leniency[self.cell_rater])
