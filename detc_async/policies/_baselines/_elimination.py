"""Batched successive elimination."""

import math
from typing import Literal

from ..._bandit import Bandit
from .._policy import INFERRED, Positive, Rounds, algorithm
from .._steps import best, horizon_of, means


@algorithm("base")
async def base(
    bandit: Bandit,
    *,
    rounds: Rounds = 8,
    grid: Literal["geometric", "minimax"] = "geometric",
    gamma: Positive = 1.0,
    sd: Positive = INFERRED,
) -> None:
    """BaSE: batched successive elimination (Gao, Han, Ren and Zhou, 2019).

    Round m of M ends at T^(m/M) pulls (geometric), or at a^(2−2^(1−m)) with a = T^(1/(2−2^(1−M)))
    (minimax). An arm that trails by √(γ log(TK)/n) is dropped. The last round is the commit.
    """
    horizon, active = horizon_of(bandit), list(bandit.arms)
    evidence = gamma * math.log(horizon * len(active))
    for m in range(1, rounds):
        share = m / rounds if grid == "geometric" else (2 - 2 ** (1 - m)) / (2 - 2 ** (1 - rounds))
        each = math.ceil((horizon**share - bandit.spent) / len(active))
        if len(active) == 1 or each <= 0:
            continue
        await bandit.pull(dict.fromkeys(active, each), trim=True)
        seen = {arm: bandit.totals[arm] for arm in active}
        top = max(totals.mean for totals in seen.values())
        active = [
            arm
            for arm, totals in seen.items()
            if not totals.count or (top - totals.mean) / sd < math.sqrt(evidence / totals.count)
        ]
    await bandit.commit(best(bandit, means({arm: bandit.totals[arm] for arm in active}, sd)))
