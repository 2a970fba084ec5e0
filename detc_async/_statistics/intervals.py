"""The range of each arm's own mean: while a study runs, and once it has ended.

The first are confidence sequences, which hold at every look at once, however the pulls were chosen.
Each excludes the means that a nonnegative supermartingale, a fair bet, has multiplied its stake
against by 1/α. By Ville's inequality that ever happens to the true mean with chance at most α.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._values import RewardRange, Totals
from .bar import ALPHA, PRIOR_WEIGHT, student, z_for
from .estimates import Floats

Interval = tuple[float | None, float | None]

_BETS = 0.9 * 0.6 ** np.arange(20)
_BISECTIONS = 40
# More than the usual 1.96, as an arm that starts badly gets few pulls with which to recover.
_FINAL_Z = 2.24
_CLOSE = 2.5
"""In standard errors."""


def mean_intervals(arms: Sequence[Totals], rewards: RewardRange, alpha: float) -> list[Interval]:
    """An interval for each arm's mean. They all hold together with chance 1 − α."""
    alpha /= len(arms)
    if not rewards.bounded:
        return [_student_interval(totals, alpha) for totals in arms]
    span = rewards.high - rewards.low
    count, total, squares = np.array(arms, dtype=float).T
    n = np.maximum(count, 1)
    mean, squares = np.clip((total / n - rewards.low) / span, 0, 1), squares / span**2
    lows = rewards.low + span * _bounded_low(n, mean, squares, rewards.binary, alpha)
    highs = rewards.high - span * _bounded_low(n, 1 - mean, squares, rewards.binary, alpha)
    return [
        (low, high) if totals.count else (None, None)
        for totals, low, high in zip(arms, lows.tolist(), highs.tolist(), strict=True)
    ]


def _bounded_low(n: Floats, mean: Floats, squares: Floats, binary: bool, alpha: float) -> Floats:
    """The lower end, for rewards in [0, 1].

    The beta-binomial mixture holds for any such rewards, and is tight for binary ones. Others
    stake half on empirical-Bernstein bets, which gain when the variance is small.
    """
    hits = n * mean
    log_beta = np.array(
        [
            math.lgamma(s + 0.5) + math.lgamma(m - s + 0.5) - math.lgamma(m + 1) - math.log(math.pi)
            for s, m in zip(hits.tolist(), n.tolist(), strict=True)
        ]
    )
    low, high = np.zeros_like(mean), mean
    for _ in range(_BISECTIONS):
        mu = np.clip((low + high) / 2, 1e-100, 1 - 1e-16)
        wealth = log_beta - hits * np.log(mu) - (n - hits) * np.log1p(-mu)
        if not binary:
            gain, risk = n * (mean - mu) / mu, (squares + n * (mean - mu) ** 2) / mu**2
            bets = np.outer(_BETS, gain) + np.outer(np.log1p(-_BETS) + _BETS, risk)
            top = bets.max(axis=0)
            bernstein = top + np.log(np.exp(bets - top).mean(axis=0))
            wealth = np.logaddexp(wealth - math.log(2), bernstein - math.log(4))
        excluded = wealth >= -math.log(alpha)
        low, high = np.where(excluded, mu, low), np.where(excluded, high, mu)
    return low


def _student_interval(totals: Totals, alpha: float) -> Interval:
    """The t-test's mixture: exact for Gaussian rewards of unknown variance, else asymptotic."""
    n = totals.count
    if n < 2 or not totals.squares:
        return None, None
    weight = n + PRIOR_WEIGHT
    room = -weight * math.expm1(math.log(alpha**2 * PRIOR_WEIGHT / weight) / n)
    if room >= n:
        return None, None
    radius = math.sqrt(room * totals.squares / (n * (n - room)))
    return totals.mean - radius, totals.mean + radius


def final_intervals(arms: Sequence[Totals], rewards: RewardRange, z: Floats) -> list[Interval]:
    """For a study that has ended. `z` has a row for the lower ends, and one for the upper.

    With a declared range it is Wilson's interval, for as many yes-or-no rewards as would be as
    precise. So it stays inside the range, and leans away from its ends.
    """
    count, total, squares = np.array(arms, dtype=float).T
    n, sides = np.maximum(count, 1), np.array([[-1], [1]])
    t = z if rewards.binary else student(z**2, np.maximum(count - 1, rewards.bounded))
    if rewards.bounded:
        span = rewards.high - rewards.low
        mean = np.clip((total / n - rewards.low) / span, 0, 1)
        most = mean * (1 - mean)
        # Half an imagined reward of the largest variance, as a run of equal ones proves little.
        spread = (squares / span**2 + most / 2) / (n - 0.5)
        dispersion = np.where(spread < most, spread / np.maximum(most, 1e-300), 1)
        room = np.minimum(t, 1e6) ** 2 / n * dispersion
        ends = (mean + room / 2 + sides * np.sqrt(room * most + room**2 / 4)) / (1 + room)
        ends = rewards.low + span * np.clip(ends, 0, 1)
    else:
        error = np.where(squares > 0, np.sqrt(squares / n / np.maximum(n - 1, 1)), np.inf)
        ends = total / n + sides * t * error
    return [
        (low, high) if totals.count and math.isfinite(high - low) else (None, None)
        for totals, low, high in zip(arms, *ends.tolist(), strict=True)
    ]


def final_z(means: Floats, errors: Floats) -> Floats:
    """For `final_intervals`. The best and the worst of many close arms owe more to luck."""
    z = np.full((2, len(means)), _FINAL_Z)
    if len(known := np.flatnonzero(np.isfinite(errors))):
        for side, merit in enumerate((means[known], -means[known])):
            top = merit.argmax()
            close = merit[top] - merit <= _CLOSE * np.hypot(errors[known], errors[known][top])
            z[side, known[top]] = max(_FINAL_Z, z_for(ALPHA / close.sum()))
    return z
