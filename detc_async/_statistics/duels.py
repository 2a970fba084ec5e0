"""What comparisons in pairs show: each arm's share of wins, and how far one is ahead of another.

Strengths give the estimates. Their variances allow for raters and items that come back, and for
preferences that are not in one order. Where two arms' own record contradicts them, it has the say.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._values import RewardRange, Totals
from .bar import student
from .clusters import Clustered, Judgments, clustered, of_differences
from .differences import Differences, Source
from .estimates import Floats
from .ratings import Places
from .strengths import Record, Strengths, fit_strengths, information

FEWEST_TO_CONTRADICT = 6
"""Fewer direct comparisons than this go against a true lead too often by chance."""
_FEWEST_TO_TEST = 4
# A pair's own variance is shrunk towards the usual one, which counts as this many comparisons.
_POOLED_WEIGHT = 10
_LEAST_NOISE = 0.01
_USUAL_Z, _LEAST_WIDENING = 2.0, 0.5
_MISFIT_Z = 1.645
_DRAWS = 5000


@dataclass(frozen=True)
class Duels:
    arms: Sequence[str]
    rewards: RewardRange
    record: Record
    judgments: Judgments | None = None
    """Only where there are raters or items."""
    missing: Floats | None = None
    """By ordered pair, the pulls that went out and have no reward."""

    @cached_property
    def met(self) -> Floats:
        """How often each two arms were compared, in either order."""
        return self.record.met + self.record.met.T

    @cached_property
    def direct_share(self) -> Floats:
        """The share of those that the row's arm won. NaN where they never met."""
        wins = self.record.wins + (self.record.met - self.record.wins).T
        return np.asarray(wins / np.where(self.met > 0, self.met, np.nan))

    @property
    def first_chosen(self) -> float | None:
        """The share of wins for the side shown first. A tie counts half."""
        count = self.record.met.sum()
        return float(self.record.wins.sum() / count) if count else None

    @cached_property
    def _noise(self) -> float:
        """The rewards' variance, over that of plain wins. The fit's own closeness is added back."""
        if not (even := self.record.even.sum()) > 1e-9:
            return 1.0
        plain = self._plain_variance(fit_strengths(self.record)).sum() + len(self.arms) / 4 + 1
        return float(max(_LEAST_NOISE, 1 - even / plain))

    @cached_property
    def _fitted(self) -> Strengths:
        return fit_strengths(self.record, self._noise)

    def _plain_variance(self, fitted: Strengths) -> Floats:
        chance = fitted.chances(in_order=True)
        return self.record.met * chance * (1 - chance)

    @cached_property
    def _variance(self) -> Floats:
        """Of each ordered pair's wins."""
        plain, met = self._plain_variance(self._fitted), self.record.met
        own, trust = np.maximum(plain - self.record.even, 0), met / (met + _POOLED_WEIGHT)
        return np.asarray(trust * own + (1 - trust) * self._noise * plain)

    @cached_property
    def _covariance(self) -> Floats:
        """Of the strengths, if every comparison stood alone. The prior's pull counts as doubt."""
        fitted, arms = self._fitted, len(self.arms)
        beyond_plain = information(self._variance - self._noise * self._plain_variance(fitted))
        whole = self._noise * fitted.inverse + fitted.inverse @ beyond_plain @ fitted.inverse
        return np.asarray(whole[:arms, :arms])

    @cached_property
    def _opponents(self) -> Floats:
        """For each arm, the weight of every other in its mean. An untried arm is left out."""
        others = (self.met.sum(axis=0) > 0) * (1 - np.eye(len(self.arms)))
        return np.asarray(others / np.maximum(others.sum(axis=1, keepdims=True), 1))

    @cached_property
    def _shares(self) -> Floats:
        return np.asarray((self._fitted.chances() * self._opponents).sum(axis=1))

    @property
    def _span(self) -> float:
        return self.rewards.high - self.rewards.low

    @property
    def means(self) -> Floats:
        """Each arm's share of wins against all the others, or its mean grade."""
        return self.rewards.low + self._span * self._shares

    @cached_property
    def _slopes(self) -> Floats:
        """How each arm's mean moves with each strength."""
        first = self._fitted.chances(in_order=True)
        steepness = first * (1 - first)
        with_each = (steepness + steepness.T) / 2 * self._opponents
        return np.asarray(self._span * (np.diag(with_each.sum(axis=1)) - with_each))

    @cached_property
    def _apart(self) -> tuple[Floats, Floats, Floats]:
        """Each difference of means, and its ratio to that in strength, and to that in chance."""
        fitted, gap = self._fitted, self.means[:, None] - self.means
        apart, own = fitted.strength[:, None] - fitted.strength, np.diag(self._slopes)
        is_level = np.abs(apart) < 1e-6
        at_level = own[:, None] - self._slopes.T
        per_strength = np.where(is_level, at_level, gap / np.where(is_level, 1, apart))
        first = fitted.chances(in_order=True)
        steepness = (fitted.chances() - 0.5) / np.where(is_level, 1, apart)
        steepness = np.where(is_level, first * (1 - first), steepness)
        return gap, per_strength, per_strength / np.maximum(steepness, 1e-9)

    @cached_property
    def _surprise(self) -> Floats:
        """How many more of their comparisons the row's arm won than the strengths expect."""
        surprise = self.record.wins - self.record.met * self._fitted.chances(in_order=True)
        return surprise - surprise.T

    @cached_property
    def misfit(self) -> float:
        """How many times further the pairs' records are from the strengths than chance explains.

        It is 1 unless that is beyond doubt, as where preferences go round in a circle.
        """
        tested = np.triu(self.met >= _FEWEST_TO_TEST, 1)
        freedom = tested.sum() - (np.count_nonzero((tested | tested.T).any(axis=0)) - 1)
        if freedom < 1:
            return 1.0
        variance = np.maximum((self._variance + self._variance.T)[tested], 1e-9)
        ratio = float((self._surprise[tested] ** 2 / variance).sum() / freedom)
        spread = 2 / (9 * freedom)  # Wilson and Hilferty's form of the chi-squared test.
        return ratio if (ratio ** (1 / 3) - 1 + spread) / math.sqrt(spread) > _MISFIT_Z else 1.0

    @cached_property
    def _by_raters(self) -> Clustered | None:
        return self._clustered(self.judgments.rater) if self.judgments else None

    @cached_property
    def _by_items(self) -> Clustered | None:
        return self._clustered(self.judgments.item) if self.judgments else None

    @property
    def allows_for_raters(self) -> bool:
        return self._by_raters is not None

    def _clustered(self, labels: Places) -> Clustered | None:
        assert self.judgments is not None
        shares = self.judgments._replace(
            value=(self.judgments.value - self.rewards.low) / self._span
        )
        return clustered(shares, labels, self._fitted, self._covariance, self.met.sum(axis=0))

    def _doubt(self, these_raters_only: bool) -> tuple[Floats, Floats]:
        """For each two arms: how many times the groups widen the variance, and its freedom."""
        alone, counts = np.maximum(of_differences(self._covariance), 1e-300), self.met.sum(axis=0)
        widening, freedom = np.ones_like(alone), counts[:, None] + counts
        groupings = [
            *filter(None, (self._by_items, None if these_raters_only else self._by_raters))
        ]
        if not groupings:
            return widening, freedom
        for found in groupings:
            widening += found.variance / alone - 1
            freedom = np.minimum(freedom, found.freedom)
        # Groups may agree by luck, but no range is narrower than if each answer stood alone.
        least = (_USUAL_Z / student(_USUAL_Z**2, freedom)) ** 2
        return np.maximum(widening, np.maximum(least, _LEAST_WIDENING)), freedom

    def _differences(self, these_raters_only: bool) -> Differences:
        (gap, per_strength, per_chance), met = self._apart, self.met
        widening, freedom = self._doubt(these_raters_only)
        alone = of_differences(self._covariance)
        by_model = (
            alone
            * per_strength**2
            * (np.maximum(widening, self.misfit) if self.misfit > 1 else widening)
        )
        direct = (self._fitted.chances() + self._surprise / np.maximum(met, 1) - 0.5) * per_chance
        # A pair may be closer than the strengths say, so its variance is at least a level pair's.
        of_wins = np.maximum(
            self._variance + self._variance.T, met / 4 - self.record.even - self.record.even.T
        )
        by_record = (of_wins + 0.5) / np.maximum(met, 1) ** 2 * per_chance**2 * widening
        is_contradicted = np.minimum(gap * direct, gap * np.nan_to_num(self.direct_share - 0.5)) < 0
        is_surer = (self.misfit > 1) & (by_record < by_model)
        is_direct = (met >= FEWEST_TO_CONTRADICT) & (is_contradicted | is_surer)
        is_linked = self._linked & ~np.eye(len(met), dtype=bool)
        return Differences(
            estimate=np.where(is_direct, direct, gap) * is_linked,
            weight=np.where(is_direct, met / 4, self._noise / np.maximum(alone, 1e-300))
            * is_linked,
            variance=np.where(is_linked, np.where(is_direct, by_record, by_model), np.inf),
            freedom=np.where(is_direct, np.minimum(freedom, met + 1), freedom),
        )

    @cached_property
    def _linked(self) -> NDArray[np.bool_]:
        """Whether a chain of comparisons leads from one arm to the other."""
        reach = (self.met > 0).astype(float)
        for _ in range(len(reach).bit_length()):
            reach = np.minimum(reach + reach @ reach, 1)
        return reach > 0

    def source(self, these_raters_only: bool = False) -> Source:
        found = self._differences(these_raters_only)
        return lambda firsts: Differences._make(part[firsts] for part in found)

    def doubt_of_means(self) -> Differences:
        """Each arm's mean, as a difference from nothing."""
        widening, freedom = self._doubt(these_raters_only=False)
        own = np.diag(self._slopes @ self._covariance @ self._slopes.T)
        widest = np.maximum((widening * self._opponents).sum(axis=1), self.misfit)
        counts = self.met.sum(axis=0)
        variance = np.where(counts > 0, own * widest, np.inf)
        return Differences(self.means, counts, variance, np.diag(freedom))

    def draws(self) -> Floats:
        """Rows of what the means may be, as unsure as the leader's closest differences are."""
        widening, freedom = self._doubt(these_raters_only=False)
        second, leader = np.where(self.met.any(axis=0), self._shares, -1).argsort()[-2:]
        sizes, axes = np.linalg.eigh(self._slopes @ self._covariance @ self._slopes.T)
        rng, free = np.random.default_rng(0), max(2.0, freedom[leader, second])
        error = rng.standard_normal((_DRAWS // 2, len(sizes))) @ (axes * np.sqrt(np.abs(sizes))).T
        error *= math.sqrt(max(widening[leader, second], self.misfit))
        error *= np.sqrt(free / rng.chisquare(free, (len(error), 1)))
        return np.concatenate([self.means + error, self.means - error])

    def as_totals(self) -> dict[str, Totals]:
        """As if each arm had been scored alone, with the same mean and about the same doubt."""
        own = self.doubt_of_means().variance * len(self.arms) / (len(self.arms) - 1)
        found = zip(self.arms, self.met.sum(axis=0).tolist(), self.means, own, strict=True)
        return {
            arm: Totals(round(count), count * float(mean), (count - 1) * count * float(variance))
            for arm, count, mean, variance in found
            if count
        }

    def rests_on_the_missing(self, leader: str) -> bool:
        """Whether another arm would be ahead, had the missing answers all gone against `leader`."""
        place = np.array([self.arms.index(leader)])
        ahead = self.means[place, None] - self.means
        return bool((self.moved_by_the_missing(place)[0] > ahead)[ahead > 0].any())

    def moved_by_the_missing(self, firsts: Places) -> tuple[Floats, Floats]:
        """How much smaller, and how much larger, the differences could be with those answers."""
        missing = np.zeros_like(self.met) if self.missing is None else self.missing
        met, chance = self.record.met + missing, self._fitted.chances(in_order=True)
        inverse = fit_strengths(
            self.record._replace(met=met, wins=self.record.wins + missing * chance), self._noise
        ).inverse[: len(met)]
        ones, twos = np.nonzero(missing)
        effects = (inverse[:, ones] - inverse[:, twos] + inverse[:, -1:]) * missing[ones, twos]
        less, more = np.zeros((2, len(firsts), len(met)))
        expected = chance[ones, twos]
        for row, first in enumerate(firsts.tolist()):
            effect = effects[first] - effects
            up, down = np.maximum(effect, 0), np.maximum(-effect, 0)
            less[row] = up @ expected + down @ (1 - expected)
            more[row] = up @ (1 - expected) + down @ expected
        per_strength = self._apart[1][firsts]
        return less * per_strength, more * per_strength
