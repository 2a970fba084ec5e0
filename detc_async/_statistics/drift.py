"""Rewards that moved from round to round, which makes the arms' plain means unfair to compare.

The arms that stay in a study were lucky at first, so later rounds seem worse even when nothing
drifts. So the rounds' levels come from the model in `beliefs`, which takes luck out.
"""

import numpy as np

from .bar import z_for
from .differences import Differences
from .estimates import Cells, Floats, estimate

# For rounds that differ at all, and for the plain mean of some arm being off.
_FALSE_ALARMS, _FALSE_ALARMS_OF_A_SHIFT = 0.001, 0.01


def without_drift(cells: Cells, effects: Floats) -> Differences | None:
    """What each arm would have averaged with the same share of every round, if there is drift.

    `effects` has a row for each draw of the arms' true effects.
    """
    counts, sums, squares = cells
    seen, in_round = estimate(*cells), counts.sum(axis=1)
    if len(counts) < 2 or not np.isfinite(seen.variance).all() or not squares.any():
        return None
    drawn = (sums.sum(axis=1) - effects @ counts.T) / in_round
    levels = drawn.mean(axis=0)
    covariance = np.cov(drawn.T) + np.diag(counts @ seen.variance / in_round**2)

    own = np.maximum(seen.answered, 1)
    missed = (in_round / in_round.sum())[:, None] - counts / own
    shift = (levels - levels.mean()) @ missed
    doubt = (missed * (covariance @ missed)).sum(axis=0)
    bar = z_for(_FALSE_ALARMS_OF_A_SHIFT / 2 / min(len(own) - 1, len(counts)))
    is_shifted = (shift**2 > bar**2 * doubt + 1e-6 * seen.variance / own) & (seen.answered > 0)

    steps = np.diff(np.eye(len(counts)), axis=0)
    moved = steps @ levels
    unevenness = moved @ np.linalg.solve(steps @ covariance @ steps.T, moved)
    if not is_shifted.any() and unevenness < _chi_square(len(steps)):
        return None
    return Differences(
        estimate=sums.sum(axis=0) / own + shift,
        weight=seen.answered,
        variance=np.where(seen.answered > 0, seen.variance / own + doubt, np.inf),
        freedom=np.full(len(own), seen.freedom.item()),
    )


def _chi_square(freedom: int) -> float:
    """The value that it passes by chance at the rate of false alarms (Wilson and Hilferty)."""
    step = 2 / (9 * freedom)
    return float(freedom * (1 - step + z_for(_FALSE_ALARMS) * step**0.5) ** 3)
