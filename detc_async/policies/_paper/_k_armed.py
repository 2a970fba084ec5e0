"""Algorithm 4: any number of arms."""

import math

from ..._bandit import Bandit
from .._policy import INFERRED, Positive, algorithm
from .._steps import best, horizon_of, means, pull_each
from ._stages import first_best, leader_too_coarse, log_squared, separated


@algorithm("detc-k", caveat=leader_too_coarse)
async def detc_k(bandit: Bandit, *, sd: Positive = INFERRED) -> None:
    """Algorithm 4: for K arms, regret tends to Σ 2 log T/Δᵢ."""
    horizon = horizon_of(bandit)
    cap = log_squared(horizon)

    await pull_each(bandit, math.ceil(math.sqrt(math.log(horizon))), "I")

    leader = best(bandit, means(bandit.totals, sd))
    fresh = bandit.tally()
    await bandit.pull({leader: cap}, stage="II", trim=True)

    async def is_decided(challenger: str) -> bool:
        for _ in range(cap):
            await bandit.pull({challenger: 1}, stage="III", trim=True)
            if separated(fresh[leader], fresh[challenger], sd, horizon):
                return True
        return False

    for challenger in bandit.arms:
        if challenger != leader and not await is_decided(challenger):
            break
    else:
        rivals = {leader: bandit.totals[leader]} | {
            arm: fresh[arm] for arm in bandit.arms if arm != leader
        }
        if first_best(rivals, sd) == leader:
            return await bandit.commit(leader, stage="IV")

    # A challenger was undecided, or better: measure every arm afresh.
    fresh = bandit.tally()
    await pull_each(bandit, cap, "IV")
    return await bandit.commit(best(bandit, means(fresh, sd)), stage="IV")
