"""Algorithm 2: two arms, with an unknown gap."""

from ..._bandit import Bandit
from .._policy import INFERRED, Count, Positive, algorithm
from .._steps import horizon_of
from ._stages import (
    commit_to_better,
    default_t1,
    explore_until_apart,
    leader_too_coarse,
    measure_leader,
    separated,
)


@algorithm("detc-unknown", two_armed=True, caveat=leader_too_coarse)
async def detc_unknown(bandit: Bandit, *, t1: Count | None = None, sd: Positive = INFERRED) -> None:
    """Algorithm 2: with the gap unknown, regret tends to 2 log T/Δ.

    `t1` is how often the leader is pulled before its mean is fixed: by default, log² T.
    """
    horizon, leader_pulls = horizon_of(bandit), default_t1(bandit, t1)

    await explore_until_apart(bandit, leader_pulls, sd)

    leader, challenger = await measure_leader(bandit, leader_pulls, sd)

    fresh = bandit.tally()
    while not separated(bandit.totals[leader], fresh[challenger], sd, horizon):
        await bandit.pull({challenger: 1}, stage="III", trim=True)

    await commit_to_better(bandit, leader, challenger, fresh, sd)
