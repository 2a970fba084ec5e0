"""Algorithms 1 and 6: two arms, with a known gap. They differ only in when stage III looks."""

import math
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

from ..._bandit import Bandit
from .._policy import INFERRED, Parameters, Positive, algorithm
from .._steps import distance, horizon_of, log_plus, pull_each
from ._stages import commit_to_better, measure_leader


class Plan(NamedTuple):
    """The constants of Theorem 1, for a gap Δ in sd."""

    delta: float
    evidence: float  # log(TΔ²)
    epsilon: float
    t1: int
    tau1: int

    @classmethod
    def of(cls, horizon: int, delta: float) -> "Plan":
        evidence = log_plus(horizon * delta**2)
        if not evidence:  # Outside the theorem: one pull of each arm, and no more to learn.
            return cls(delta, 0.0, 0.5, 1, 1)
        epsilon = min(math.sqrt(evidence) / (delta * math.log(horizon)), 0.5)
        t1 = math.ceil(2 * evidence / (epsilon * delta) ** 2)
        tau1 = max(1, 4 * math.ceil(log_plus(t1 * delta**2) / delta**2))
        return cls(delta, evidence, epsilon, t1, tau1)


def _outside_theorem(horizon: int, gap: float | None, _: Parameters) -> str | None:
    if gap is None or horizon * gap**2 > 1:
        return None
    return (
        f"is outside its theorem here: T·gap² is {horizon * gap**2:.2g}, not above 1, so the "
        "horizon is too short to tell the arms apart, and its choice is close to a coin toss"
    )


async def _four_stages(bandit: Bandit, plan: Plan, sd: float, looks: Iterable[int]) -> None:
    await pull_each(bandit, plan.tau1, "I")

    leader, challenger = await measure_leader(bandit, plan.t1, sd)

    fresh, done = bandit.tally(), 0
    for look in looks:
        lead = distance(bandit.totals[leader], fresh[challenger], sd)
        if 2 * (1 - plan.epsilon) * fresh[challenger].count * plan.delta * lead >= plan.evidence:
            break
        if look > done:
            await bandit.pull({challenger: look - done}, stage="III", trim=True)
            done = look

    await commit_to_better(bandit, leader, challenger, fresh, sd)


@algorithm("detc-known", two_armed=True, caveat=_outside_theorem)
async def detc_known(bandit: Bandit, *, gap: Positive = INFERRED, sd: Positive = INFERRED) -> None:
    """Algorithm 1: with the gap known, regret tends to log T/(2Δ).

    Stage III pulls the challenger, one pull a round, until 2(1−ε)·n·Δ·|μ′ − θ| ≥ log(TΔ²).
    """
    await _four_stages(bandit, Plan.of(horizon_of(bandit), gap / sd), sd, count(1))


@algorithm("detc-known-batched", two_armed=True, caveat=_outside_theorem)
async def detc_known_batched(
    bandit: Bandit, *, gap: Positive = INFERRED, sd: Positive = INFERRED
) -> None:
    """Algorithm 6: Algorithm 1 in O(1) expected rounds.

    Stage III looks only at n = (log(TΔ²) + i·(2√log(TΔ²) + 4)) / (2(1−ε)²Δ²), for i = 1, 2, ….
    """
    plan = Plan.of(horizon_of(bandit), gap / sd)
    unit = 2 * ((1 - plan.epsilon) * plan.delta) ** 2
    step = max(2 * math.sqrt(plan.evidence) + 4, unit)  # No finer than one pull.
    looks = (math.ceil((plan.evidence + i * step) / unit) for i in count(1))
    await _four_stages(bandit, plan, sd, looks)
