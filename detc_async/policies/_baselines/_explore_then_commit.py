"""Policies that explore evenly, once. The ETCs are from Garivier, Kaufmann and Lattimore, 2016."""

import math
from collections.abc import Callable

from ..._bandit import Bandit
from .._policy import INFERRED, Positive, algorithm
from .._steps import best, distance, horizon_of, limits_of, log_plus, means, pull_each


@algorithm(
    "uniform",
    from_history=True,
    able=("within", "items", "add", "replan", "raters", "holdout"),
    commits=False,
)
async def uniform(bandit: Bandit) -> None:
    """The plain A/B test: one even batch."""
    while bandit.remaining:  # Only an amendment leaves any for another.
        waits, items, *_ = limits_of(bandit)
        if 0 in (waits, items):
            return
        await pull_each(bandit, min(bandit.remaining, items or bandit.remaining))


@algorithm("fb-etc", two_armed=True)
async def fb_etc(bandit: Bandit, *, gap: Positive = INFERRED, sd: Positive = INFERRED) -> None:
    """Fixed-budget ETC: ⌈2W(T²Δ⁴/(32π))/Δ²⌉ pulls of each arm, then commit."""
    delta = gap / sd
    log_argument = 2 * math.log(horizon_of(bandit)) + 4 * math.log(delta) - math.log(32 * math.pi)
    await pull_each(bandit, max(1, math.ceil(2 * _lambert_w(log_argument) / delta / delta)))
    await bandit.commit(best(bandit, means(bandit.totals, sd)))


@algorithm("sprt-etc", two_armed=True)
async def sprt_etc(bandit: Bandit, *, gap: Positive = INFERRED, sd: Positive = INFERRED) -> None:
    """Sequential-test ETC: alternate until (s/2)·Δ·|Δ̂| ≥ log(TΔ²), then commit."""
    delta = gap / sd
    evidence = log_plus(horizon_of(bandit) * delta * delta)
    await _alternate(bandit, sd, lambda s: 2 * evidence / (s * delta))


@algorithm("bai-etc", two_armed=True)
async def bai_etc(bandit: Bandit, *, sd: Positive = INFERRED) -> None:
    """Best-arm-identification ETC: alternate until |Δ̂| ≥ √(8 log(T/s)/s), then commit."""
    horizon = horizon_of(bandit)
    await _alternate(bandit, sd, lambda s: math.sqrt(8 * math.log(horizon / s) / s))


async def _alternate(bandit: Bandit, sd: float, width: Callable[[int], float]) -> None:
    while True:
        await pull_each(bandit)
        first, second = bandit.totals.values()
        s = first.count + second.count
        if s and distance(first, second, sd) >= width(s):
            return await bandit.commit(best(bandit, means(bandit.totals, sd)))


def _lambert_w(log_x: float) -> float:
    """W(x) from log x, by Newton's method on u + eᵘ = log x, where u = log W."""
    u = math.log(log_x) if log_x > 1 else log_x
    for _ in range(20):
        u -= (u + math.exp(u) - log_x) / (1 + math.exp(u))
    return math.exp(u)
