"""Each arm's mean and its range, as they are shown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._values import RewardRange, Totals
from .bar import ALPHA, UNPLANNED, student
from .differences import Differences
from .intervals import final_intervals, final_z, mean_intervals


class Mean(NamedTuple):
    value: float | None = None
    low: float | None = None
    high: float | None = None


def means_in_pairs(found: Differences, rewards: RewardRange, is_final: bool) -> list[Mean]:
    """`found` has each arm's mean and its doubt."""
    if is_final:
        z = final_z(found.estimate, np.sqrt(found.variance))
        below, above = student(z**2, found.freedom) * np.sqrt(found.variance)
    else:
        below = above = UNPLANNED.reach(found, 2 * len(found.estimate))
    low, high = np.clip([found.estimate - below, found.estimate + above], rewards.low, rewards.high)
    columns = (found.estimate, low, high, np.isfinite(below + above), found.weight)
    return [
        Mean(mean, *((least, most) if is_known else (None, None))) if count else Mean()
        for mean, least, most, is_known, count in zip(*(c.tolist() for c in columns), strict=True)
    ]


def means_of(
    totals: Sequence[Totals],
    rewards: RewardRange,
    is_final: bool,
    for_other_raters: Differences | None = None,
    without_drift: Differences | None = None,
) -> list[Mean]:
    """With `is_final` each range holds by itself, at this look. Otherwise all hold at any look."""
    count, total, squares = np.array(totals, dtype=float).T
    n = np.maximum(count, 1)
    plain = total / n
    centre = np.clip(without_drift.estimate, rewards.low, rewards.high) if without_drift else plain
    z = final_z(centre, np.where(count > 1, np.sqrt(squares) / n, np.inf))
    own = (
        final_intervals(totals, rewards, z) if is_final else mean_intervals(totals, rewards, ALPHA)
    )
    low, high = np.array(own, dtype=float).T + (centre - plain)
    if wider := for_other_raters or without_drift:
        if is_final:
            below, above = student(z**2, wider.freedom) * np.sqrt(wider.variance)
        else:
            below = above = UNPLANNED.reach(wider, 2 * len(totals))
        low, high = np.minimum(low, centre - below), np.maximum(high, centre + above)
    low, high = np.maximum(low, rewards.low), np.minimum(high, rewards.high)
    is_known = np.isfinite(high - low)
    return [
        Mean(mean if seen.count else None, *(ends if known else (None, None)))
        for seen, mean, known, *ends in zip(
            totals, centre.tolist(), is_known, low.tolist(), high.tolist(), strict=True
        )
    ]
