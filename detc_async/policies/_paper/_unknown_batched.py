"""Algorithm 7: Algorithm 2, looking only at the points of two grids."""

import math
from itertools import count

from ..._bandit import Bandit
from .._policy import INFERRED, Count, Positive, algorithm
from .._steps import distance, horizon_of
from ._stages import (
    commit_to_better,
    default_t1,
    explore_until_apart,
    leader_too_coarse,
    log_squared,
    measure_leader,
    separated,
)


@algorithm("detc-unknown-batched", two_armed=True, caveat=leader_too_coarse)
async def detc_unknown_batched(
    bandit: Bandit, *, t1: Count | None = None, sd: Positive = INFERRED
) -> None:
    """Algorithm 7: Algorithm 2 in O(1) expected rounds.

    Stage III stops when the difference is at least the width. The paper's listing prints `<`,
    but its proof needs `≥`.
    """
    horizon, leader_pulls = horizon_of(bandit), default_t1(bandit, t1)
    log_t, cap = math.log(horizon), log_squared(horizon)

    looks = (math.ceil(i * math.sqrt(log_t)) for i in count(1))
    await explore_until_apart(bandit, leader_pulls, sd, looks)

    leader, challenger = await measure_leader(bandit, leader_pulls, sd)

    fresh = bandit.tally()
    done = min(cap, math.ceil(2 * log_t / math.log(log_t))) if log_t > 1 else cap
    await bandit.pull({challenger: done}, stage="III", trim=True)
    estimate = distance(bandit.totals[leader], fresh[challenger], sd)
    unit = (1 + log_t**-0.25) ** 2 / max(estimate**2, 1e-300)
    start = 2 * unit * math.log(horizon * log_t**3)
    step = unit * log_t ** (2 / 3)
    while done < cap and not separated(bandit.totals[leader], fresh[challenger], sd, horizon):
        i = max(1, math.floor((done - start) / step) + 1)  # The first point not yet passed.
        look = max(done + 1, math.ceil(min(cap, start + i * step)))
        await bandit.pull({challenger: look - done}, stage="III", trim=True)
        done = look

    await commit_to_better(bandit, leader, challenger, fresh, sd)
