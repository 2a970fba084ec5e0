"""Rewards that moved from round to round, which makes the arms' plain means unfair to compare."""

from typing import NamedTuple

import numpy as np

from .bar import z_for
from .differences import Differences
from .estimates import Cells, Floats, estimate

# For rounds that differ at all, and for the plain mean of some arm being off.
_FALSE_ALARMS, _FALSE_ALARMS_OF_A_SHIFT = 0.001, 0.004


class Drift(NamedTuple):
    means: Differences
    """What each arm would have averaged, had it had the same share of every round."""
    swing: float
    """How far the levels of the rounds moved, as a standard deviation."""


def drift_in(cells: Cells) -> Drift | None:
    """None unless it is beyond chance."""
    counts, sums, squares = cells
    seen, in_round = estimate(*cells), counts.sum(axis=1)
    if len(counts) < 2 or not np.isfinite(seen.variance).all() or not squares.any():
        return None
    size, own, has_rewards = in_round.sum(), np.maximum(seen.answered, 1), seen.answered > 0
    plain, overall = sums.sum(axis=0) / own, sums.sum() / size
    fair = overall + seen.effect - seen.effect @ seen.answered / size
    levels = (sums.sum(axis=1) - counts @ fair) / np.maximum(in_round, 1)
    noise = float(seen.variance @ seen.answered / size)

    # A fair mean is the plain one, less an estimate that is independent of it.
    apart, leverage = (
        part - (part @ seen.answered / size)[:, None] for part in (seen.shares, seen.leverage)
    )
    added = np.maximum((apart * leverage).sum(axis=0), 0) * noise
    bar = z_for(_FALSE_ALARMS_OF_A_SHIFT / 2 / has_rewards.sum())
    is_shifted = (fair - plain) ** 2 > bar**2 * (added + 1e-6 * noise / own)

    explained = float(levels @ (sums - counts * plain).sum(axis=1))
    if not (is_shifted & has_rewards).any() and explained < noise * _chi_square(len(counts) - 1):
        return None
    means = Differences(
        estimate=fair,
        weight=seen.answered,
        variance=np.where(has_rewards, seen.variance / own + added, np.inf),
        freedom=np.full(len(fair), seen.freedom.item()),
    )
    return Drift(means, float(np.sqrt(levels**2 @ in_round / size)))


def _chi_square(freedom: int) -> Floats:
    """The value that it passes by chance at the rate of false alarms (Wilson and Hilferty)."""
    step = 2 / (9 * freedom)
    return np.asarray(freedom * (1 - step + z_for(_FALSE_ALARMS) * step**0.5) ** 3)
