"""Algorithm 5: two arms, with no horizon."""

from itertools import count

from ..._bandit import Bandit
from .._policy import INFERRED, Positive, algorithm
from .._steps import best, other, pull_each
from ._stages import first_best, separated


@algorithm("detc-anytime", two_armed=True, needs_horizon=False)
async def detc_anytime(bandit: Bandit, *, sd: Positive = INFERRED) -> None:
    """Algorithm 5: needs no horizon, and regret tends to 2 log T/Δ.

    Epoch r ends at 2^(r+1) pulls. Each checks the less pulled arm (stage III), then gives the
    rest of the epoch to the better one (stage IV), which measures it for the next epoch.
    """
    await pull_each(bandit, 1, "I")
    totals = bandit.totals
    for epoch in count(1):
        end = 2 ** (epoch + 1)
        leader = best(bandit, bandit.pulls)
        challenger = other(bandit, leader)

        while bandit.spent < end and not separated(
            totals[leader], totals[challenger], sd, epoch * 2**epoch
        ):
            await bandit.pull({challenger: 1}, stage="III", trim=True)

        if bandit.spent < end:
            better = first_best({leader: totals[leader], challenger: totals[challenger]}, sd)
            await bandit.pull({better: end - bandit.spent}, stage="IV", trim=True)
