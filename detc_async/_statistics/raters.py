"""Compares arms for people like the raters, by the model in `mixed_model.py`.

Leniency cancels within a rater, so knowing the raters sharpens a comparison. Taste does not: with
few raters, more ratings only measure those people better.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._values import RewardRange
from .differences import Differences, Source
from .estimates import Floats
from .mixed_model import Model, Shares, Solution
from .ratings import Places, Ratings, means_by, renumbered, sums_by

MOST_ARMS = 1000
# More rounds are merged with their neighbours.
_MOST_ROUNDS = 32
# The variances are fitted on a part of a larger study.
_MOST_FITTED_RATINGS, _MOST_FITTED_ARMS = 20_000, 40
_ITEM_SWEEPS = 4
_LEAST_FOR_AN_ITEM = 5
# An arm's own noise is drawn towards that of all, which counts as this many ratings.
_USUAL_WEIGHT = 10
_NO_RATERS, _THESE_RATERS = Shares(0.0, 0.0), Shares(math.exp(9), 0.0)
# Arms that no round links have only the ridge between them, and so a variance above this.
_UNLINKED = 1e6


def raters_matter(ratings: Ratings) -> bool:
    """Not if nobody gave two answers, nor if one gave them all."""
    given = np.bincount(ratings.rater[ratings.rater >= 0])
    return 1 < int(given.max(initial=0)) < len(ratings.value)


def _items_worth_fitting(ratings: Ratings) -> Places | None:
    """Items that recur are shared evenly among the arms, so little-used ones can be left in."""
    if (item := ratings.recurring_item) is None:
        return ratings.item
    return item if len(item) >= _LEAST_FOR_AN_ITEM * len(np.unique(item)) else None


class RaterFit:
    """`ratings` are of rounds that compare arms. Unnamed answers are each taken as a stranger's."""

    def __init__(self, ratings: Ratings, arms: Sequence[str]) -> None:
        self._places = {arm: place for place, arm in enumerate(arms)}
        self._ratings, self._arm = ratings, ratings.arm
        strangers = ratings.rater.max() + 1 + np.arange(len(ratings.rater))
        self._rater = renumbered(np.where(ratings.rater < 0, strangers, ratings.rater))
        rounds = renumbered(ratings.round)
        self._round = rounds // math.ceil((rounds.max() + 1) / _MOST_ROUNDS)
        self._unit = float(np.ptp(ratings.value)) or 1.0
        value = ratings.value - means_by(self._round, ratings.value)[self._round]
        self._item, centred = _items_worth_fitting(ratings), value / self._unit
        value, freedom_left = self._without_items(centred)

        self._model = model = self._model_of(value)
        self._shares = self._fitted_shares(value)
        self._solution = solution = model.solve(self._shares)
        self._noise = solution.noise * self._unit**2 / freedom_left
        leniency, taste = model.leniencies_and_tastes(self._shares, solution)
        by_rater = leniency[self._rater] + taste[model.cell]
        by_item = centred - value if ratings.item is None else 0.0
        self.offsets: Floats = self._unit * (by_rater + by_item)
        """For each rating, the part that is put down to its rater, and to an item that recurs."""
        fixed = solution.arm_effect[self._arm] + solution.round_level[self._round]
        self._errors = self._unit * (value - fixed - by_rater) / math.sqrt(freedom_left)
        self._counts = np.maximum(np.bincount(self._arm, minlength=len(arms)), 1)

    def _model_of(self, value: Floats) -> Model:
        return Model(self._arm, len(self._places), self._round, self._rater, value)

    def _fitted_shares(self, value: Floats) -> Shares:
        sizes = np.bincount(self._arm)
        if len(value) <= _MOST_FITTED_RATINGS and len(self._places) <= _MOST_FITTED_ARMS:
            return self._model.fit()
        kept = np.isin(self._arm, (-sizes).argsort()[:_MOST_FITTED_ARMS])
        every = min(math.ceil(kept.sum() / _MOST_FITTED_RATINGS), self._model.raters // 200 + 1)
        kept &= self._rater % every == self._rater[kept.argmax()] % every
        arm, round_, rater = (renumbered(c[kept]) for c in (self._arm, self._round, self._rater))
        return Model(arm, int(arm.max()) + 1, round_, rater, value[kept]).fit()

    def _without_items(self, value: Floats) -> tuple[Floats, float]:
        """Also the share of the noise that is left, as an item's level takes some with it."""
        if self._item is None:
            return value, 1.0
        item, shares = renumbered(self._item), Shares(1.0, 0.1)
        explained = means_by(self._arm, value)[self._arm]
        for _ in range(_ITEM_SWEEPS):
            model = self._model_of(value - means_by(item, value - explained)[item])
            solution = model.solve(shares)
            leniency, taste = model.leniencies_and_tastes(shares, solution)
            explained = solution.arm_effect[self._arm] + leniency[self._rater] + taste[model.cell]
        freedom_left = max(1, len(value) - int(item.max()) - 1) / len(value)
        return value - means_by(item, value - explained)[item], freedom_left

    @cached_property
    def _relative_noise(self) -> Floats:
        """Each arm's, over that of all."""
        squares = self._errors**2
        usual = float(squares.mean()) or 1.0
        own = sums_by(self._arm, squares, len(self._counts)) / usual
        return np.asarray((own + _USUAL_WEIGHT) / (self._counts + _USUAL_WEIGHT))

    @cached_property
    def _shared_by_a_pull(self) -> Floats:
        """What it adds to the variance of each arm's mean that one pull's answers are alike."""
        pull = renumbered(self._ratings.pull)
        others = np.bincount(pull)[pull].astype(float) - 1
        if not others.any():
            return np.zeros(len(self._counts))
        products = self._errors * (sums_by(pull, self._errors)[pull] - self._errors)
        covariance = float(products.sum() / others.sum())
        if self._item is not None:  # An item's level has taken a share of each pull's.
            share = len(np.unique(self._item)) / (int(pull.max()) + 1)
            answers = 1 + float(others.mean())
            covariance = (covariance + self._noise * share / answers) / max(1 - share, 0.1)
        return np.asarray(
            max(0.0, covariance) * sums_by(self._arm, others, len(self._counts)) / self._counts**2
        )

    @cached_property
    def _plain(self) -> Solution:
        return self._model.solve(_NO_RATERS)

    def _variances(self, firsts: Places, solution: Solution) -> Floats:
        each, own, alike = 1 / self._counts, self._relative_noise, self._shared_by_a_pull
        unevenness = (own * each + (own * each)[firsts, None]) / (each + each[firsts, None])
        between = self._noise * solution.variance_between(firsts) * np.maximum(unevenness, 1)
        return np.asarray(between + alike + alike[firsts, None])

    @cached_property
    def _rater_weights(self) -> tuple[Floats, Floats, Floats]:
        """By arm, its raters' weights, and those times the arms that each met; and products."""
        model = self._model
        weights = model.counts / (1 + model.counts * self._shares.taste)
        arms_met = np.bincount(model.cell_rater)[model.cell_rater]
        return (
            sums_by(model.cell_arm, weights, model.arms),
            sums_by(model.cell_arm, weights * arms_met, model.arms),
            model.over_raters(weights, weights),
        )

    def _freedom(self, firsts: Places) -> Floats:
        """For these arms against each: that of the table of raters by arms, weighing each rater."""
        weights, arms_met, products = self._rater_weights
        both, own = weights + weights[firsts, None], products.diagonal()
        raters = both**2 / np.maximum(own + own[firsts, None] + 2 * products[firsts], 1e-300)
        arms_each = (arms_met + arms_met[firsts, None]) / np.maximum(both, 1e-300)
        return np.asarray(np.maximum(raters - 1, 0) * np.maximum(arms_each - 1, 1))

    def source(self, rewards: RewardRange, these_raters_only: bool = False) -> Source:
        """Differences for people like these, or for these very raters."""
        solution = self._model.solve(_THESE_RATERS) if these_raters_only else self._solution

        def between(firsts: Places) -> Differences:
            variance, freedom = self._variances(firsts, solution), self._freedom(firsts)
            if these_raters_only:
                freedom = np.full(freedom.shape, len(self._arm) - len(self._model.counts))
            if rewards.half:  # Two imagined ratings at the range's ends, as in `within_rounds`.
                variance += 2 * rewards.half**2 * (self._counts**-2.0)[firsts, None]
                variance += 2 * rewards.half**2 * self._counts**-2.0
            plain = self._plain.variance_between(firsts)
            ahead = self._unit * (solution.arm_effect[firsts, None] - solution.arm_effect)
            met = (plain > 0) & (plain < _UNLINKED)
            return Differences(
                estimate=np.where(met, ahead, 0.0),
                weight=met / np.where(met, plain, 1),
                variance=np.where(met, variance, np.inf),
                freedom=freedom,
            )

        return between

    def variance_of_a_rating(self) -> Floats:
        """By arm: what independent ratings would have to have, to leave as much doubt."""
        top = np.array([self._counts.argmax()])
        plain, freedom = self._plain.variance_between(top)[0], self._freedom(top)[0]
        variances = self._variances(top, self._solution)[0]
        found = variances / np.maximum(plain, 1e-300) * (1 + 2 / np.maximum(freedom - 2, 1))
        rivals = (np.arange(len(found)) != top) & (plain < _UNLINKED)
        usual = (
            np.average(found[rivals], weights=self._counts[rivals]) if rivals.any() else self._noise
        )
        return np.where(rivals, found, usual)

    def doubt_of_means(self, all_ratings: Ratings) -> Differences:
        """Each arm's own mean, for other raters than these. Leniency stays in it."""
        arms, (leniency, taste) = len(self._places), self._shares
        named = all_ratings.rater >= 0
        cells = all_ratings.rater[named] * arms + all_ratings.arm[named]
        in_cell = np.ones(len(named))
        in_cell[named] = np.bincount(place := renumbered(cells))[place]
        counts = np.maximum(np.bincount(all_ratings.arm, minlength=arms), 1)
        raters = counts / np.maximum(means_by(all_ratings.arm, in_cell, arms), 1)
        variance = self._noise * ((leniency + taste) / raters + 1 / counts)
        return Differences(
            estimate=means_by(all_ratings.arm, all_ratings.value, arms),
            weight=raters,
            variance=variance + self._shared_by_a_pull,
            freedom=raters - 1,
        )
