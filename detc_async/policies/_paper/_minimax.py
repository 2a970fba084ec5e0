"""Algorithm 3: Algorithm 2 with a fallback for small gaps."""

import math

from ..._bandit import Bandit
from .._policy import INFERRED, Count, Parameters, Positive, algorithm
from .._steps import best, distance, horizon_of, log_plus, means, pull_each
from ._stages import (
    commit_to_better,
    explore_until_apart,
    log_squared,
    measure_leader,
    separated,
)


def _never_checks(horizon: int, _: float | None, parameters: Parameters) -> str | None:
    t1 = parameters["t1"] or math.log(horizon) ** 10
    if t1 < horizon:
        return None
    return (
        f"wants {t1:.2g} pulls of the leader, more than the horizon of {horizon:,}, so it never "
        "reaches stage III and explores for far too long. Set t1 lower to see all four stages"
    )


@algorithm("detc-minimax", two_armed=True, caveat=_never_checks)
async def detc_minimax(bandit: Bandit, *, t1: Count | None = None, sd: Positive = INFERRED) -> None:
    """Algorithm 3: as Algorithm 2, and O(√T) regret whatever the gap.

    `t1` defaults to log¹⁰ T, which exceeds T until T is about 3·10¹⁵.
    """
    horizon = horizon_of(bandit)
    leader_pulls, cap = t1 or math.log(horizon) ** 10, log_squared(horizon)

    await explore_until_apart(bandit, leader_pulls, sd)

    leader, challenger = await measure_leader(bandit, leader_pulls, sd)

    fresh = bandit.tally()
    for _ in range(cap):
        if separated(bandit.totals[leader], fresh[challenger], sd, horizon, slack=math.e):
            return await commit_to_better(bandit, leader, challenger, fresh, sd)
        await bandit.pull({challenger: 1}, stage="III", trim=True)

    # The gap is small: start again, with both arms in step.
    fresh = bandit.tally()
    while True:
        await pull_each(bandit, 1, "IV")
        first, second = fresh.values()
        s = min(first.count, second.count)
        if s and distance(first, second, sd) >= math.sqrt(8 / s * log_plus(horizon / s)):
            return await bandit.commit(best(bandit, means(fresh, sd)), stage="IV")
