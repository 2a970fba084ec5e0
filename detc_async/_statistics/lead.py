"""What is shown: one arm's lead over all the others, each arm's over one, and the ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._values import RewardRange
from .bar import Bar
from .differences import Differences, Source
from .estimates import Floats
from .missing import Loss
from .ratings import Places

# Ranks compare at most this many pairs, a part at a time. That is all of them, up to 2,000 arms.
_MOST_PAIRS, _PAIRS_AT_ONCE = 4_000_000, 100_000


@dataclass(frozen=True, slots=True)
class Lead:
    """How far `arm` is ahead of `over`, with its 95% range. An end is None while it is unknown.

    In `Status.lead`, `over` is the closest rival, and the range is of the lead over all the others.
    """

    arm: str
    over: str
    estimate: float | None
    low: float | None
    high: float | None


def is_shown(lead: Lead | None, margin: float = 0.0) -> bool:
    """Whether the arm is shown to be better, or to be no worse by more than `margin`."""
    return lead is not None and lead.low is not None and lead.low > -margin


def claims_of_ranks(arms: int) -> int:
    """Any arm may be said to beat any other. From four on, a false winner can come on top."""
    return arms * (arms - 1) * (3 if arms > 3 else 2) // 2


class _Rows(NamedTuple):
    """Differences with higher the better, and how far missing answers could move them."""

    found: Differences
    less: Floats
    more: Floats


@dataclass(frozen=True, kw_only=True)
class Comparisons:
    arms: Sequence[str]
    """All that the study has had, in the order of `source`."""
    source: Source
    bar: Bar
    rewards: RewardRange
    minimize: bool = False
    loss: Loss | None = None

    def lead(self, arm: str, in_play: Sequence[str]) -> Lead:
        """Over the best of the others in play."""
        rows, rivals = self._rows_of(arm), self._among(in_play, but=arm)
        estimate, met = rows.found.estimate[0], rivals & (rows.found.weight[0] > 0)
        to_win, for_a_range = self._claims(arm, rows, rivals)
        low = self._low(rows, to_win)[0, rivals].min()
        if low <= 0:
            low = self._low(rows, for_a_range)[0, rivals].min()
        rival = int(np.where(met, estimate, np.inf).argmin() if met.any() else rivals.argmax())
        return Lead(
            arm=arm,
            over=self.arms[rival],
            estimate=float(estimate[rival]) if met.any() else None,
            low=_finite(low),
            high=_finite(self._high(rows, for_a_range)[0, rivals].min()),
        )

    def not_beaten(self, arm: str, in_play: Sequence[str]) -> list[str]:
        """The others that keep this arm from being shown to be better, the closest first."""
        rows, rivals = self._rows_of(arm), self._among(in_play, but=arm)
        to_win, _ = self._claims(arm, rows, rivals)
        places = np.flatnonzero(rivals & (self._low(rows, to_win)[0] <= 0))
        order = rows.found.estimate[0, places].argsort(kind="stable")
        return [self.arms[place] for place in places[order]]

    def _claims(self, arm: str, rows: _Rows, rivals: NDArray[np.bool_]) -> tuple[int, int]:
        """Among how many one-sided claims the error is shared: to win, and for the lead's range.

        A winner need only pass a two-sided test against each other arm, however many there are
        (rank verification). But any of the others could be wrongly said to be close to the best.
        """
        to_win = 2 if self.bar.has_a_plan else len(self.arms)
        # Arms may have been put out of play for how they did, which picks the pair that is left.
        out = ~rivals & self._among(self.arms, but=arm) & (rows.found.weight[0] > 0)
        if unbeaten := int((self._low(rows, to_win)[0, out] <= 0).sum()):
            to_win = max(to_win, (unbeaten + 2) * (unbeaten + 1))
        return to_win, max(to_win, int(rivals.sum()))

    def against(self, arm: str, winner: Lead | None = None) -> list[Lead]:
        """Each other arm's lead over this one. The ranges hold together, and with `winner`'s."""
        rows, claims = self._rows_of(arm), 2 * (len(self.arms) - 1)
        low, high = -self._high(rows, claims)[0], -self._low(rows, claims)[0]
        if winner and winner.low is not None:
            beaten, own = self._beaten_by(winner), self._places[winner.arm]
            if winner.arm == arm:
                high[beaten] = np.minimum(high[beaten], -winner.low)
            elif beaten[self._places[arm]]:
                low[own] = max(low[own], winner.low)
        estimates = np.where(rows.found.weight[0] > 0, 0.0 - rows.found.estimate[0], np.nan)
        columns = (map(_finite, column.tolist()) for column in (estimates, low, high))
        return [
            Lead(arm=other, over=arm, estimate=estimate, low=least, high=most)
            for other, estimate, least, most in zip(self.arms, *columns, strict=True)
            if other != arm
        ]

    def ranks(self, best_first: Sequence[str], winner: Lead | None = None) -> dict[str, int]:
        """One more than the number of arms that are shown to be better. They hold together."""
        arms = len(self.arms)
        candidates = np.array([self._places[arm] for arm in best_first[: _MOST_PAIRS // arms]])
        ranks, step = np.ones(arms, np.intp), max(1, _PAIRS_AT_ONCE // arms)
        for start in range(0, len(candidates), step):
            firsts = candidates[start : start + step]
            is_better = self._low(self._rows(firsts), claims_of_ranks(arms)) > 0
            if winner:
                is_better[firsts == self._places[winner.arm]] |= self._beaten_by(winner)
            ranks += is_better.sum(axis=0)
        return dict(zip(self.arms, ranks.tolist(), strict=True))

    def _beaten_by(self, winner: Lead) -> NDArray[np.bool_]:
        """The arms that the range of its lead speaks for. One that is out of play may not be."""
        assert winner.low is not None
        low = self._low(self._rows_of(winner.arm), 2)[0]
        return np.asarray((low >= winner.low) & self._among(self.arms, but=winner.arm))

    @cached_property
    def _places(self) -> dict[str, int]:
        return {arm: place for place, arm in enumerate(self.arms)}

    def _among(self, arms: Sequence[str], but: str) -> NDArray[np.bool_]:
        among = np.zeros(len(self.arms), bool)
        among[[self._places[arm] for arm in arms if arm != but]] = True
        return among

    def _rows_of(self, arm: str) -> _Rows:
        return self._rows(np.array([self._places[arm]]))

    def _rows(self, firsts: Places) -> _Rows:
        found = self.source(firsts)
        less = more = np.zeros_like(found.estimate)
        if self.loss:
            less, more = self.loss.doubt(self.arms, firsts)
        if self.minimize:
            return _Rows(found._replace(estimate=0.0 - found.estimate), more, less)
        return _Rows(found, less, more)

    def _low(self, rows: _Rows, claims: int) -> Floats:
        low = rows.found.estimate - rows.less - self.bar.reach(rows.found, claims)
        return np.asarray(np.maximum(low, self.rewards.low - self.rewards.high))

    def _high(self, rows: _Rows, claims: int) -> Floats:
        high = rows.found.estimate + rows.more + self.bar.reach(rows.found, claims)
        return np.asarray(np.minimum(high, self.rewards.high - self.rewards.low))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
