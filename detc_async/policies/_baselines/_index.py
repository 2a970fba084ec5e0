"""Index policies: give every arm a score, and pull the highest.

Each score is one formula, written for floats and for arrays alike, so that Monte Carlo can run
thousands of copies in lockstep from the same line.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._bandit import Bandit, apportion
from ..._errors import InputError
from .._policy import INFERRED, Count, Positive, Rounds, algorithm
from .._steps import best, horizon_of, pull_each

# A larger batch of Thompson sampling is shared out in proportion to this many draws.
_MOST_DRAWS = 4096


@dataclass(slots=True)
class Setting:
    """What a formula needs besides an arm's own numbers, with arithmetic for floats or arrays."""

    horizon: int
    arms: int
    sd: float
    binary: bool
    sqrt: Callable[..., Any]
    log: Callable[..., Any]
    maximum: Callable[..., Any]
    normal: Callable[..., Any]
    beta: Callable[..., Any]

    @classmethod
    def for_floats(cls, bandit: Bandit, sd: float) -> "Setting":
        return cls(
            *(horizon_of(bandit), len(bandit.arms), sd, bandit.binary),
            *(math.sqrt, math.log, max),
            normal=lambda _: bandit.rng.gauss(),
            beta=lambda a, b: bandit.rng.betavariate(a, b),
        )

    @classmethod
    def for_arrays(
        cls, horizon: int, arms: int, sd: float, binary: bool, rng: np.random.Generator
    ) -> "Setting":
        return cls(
            *(horizon, arms, sd, binary),
            *(np.sqrt, np.log, np.maximum),
            normal=lambda like: rng.standard_normal(like.shape),
            beta=rng.beta,
        )


Index = Callable[[Setting, Any, Any, int], Any]
"""An arm's score, from its mean in sd, its count of rewards, and the pulls so far."""


def _ucb(s: Setting, mean: Any, n: Any, t: int) -> Any:
    return mean + s.sqrt(2 * math.log(t) / n)


def ucb_star_index(s: Setting, mean: Any, n: Any, t: int) -> Any:
    return mean + s.sqrt(2 * s.log(s.horizon / n) / n)


def _moss(s: Setting, mean: Any, n: Any, t: int) -> Any:
    return mean + s.sqrt(4 * s.maximum(0.0, s.log(s.horizon / (s.arms * n))) / n)


def _thompson(s: Setting, mean: Any, n: Any, t: int) -> Any:
    if s.binary:
        hits = mean * s.sd * n
        return s.beta(1 + hits, 1 + n - hits)
    return mean + s.normal(mean) / s.sqrt(n)


INDICES: dict[str, Index] = {
    "ucb": _ucb,
    "ucb-star": ucb_star_index,
    "moss": _moss,
    "thompson": _thompson,
}


def unheard(bandit: Bandit) -> list[str]:
    """The arms with no reward yet that are due a pull. One that never answers only keeps pace."""
    fewest = min(bandit.pulls.values())
    return [
        arm for arm, seen in bandit.totals.items() if not seen.count and bandit.pulls[arm] == fewest
    ]


async def _follow(bandit: Bandit, index: Index, sd: float) -> None:
    setting = Setting.for_floats(bandit, sd)
    while bandit.remaining:
        t = bandit.spent
        scores = {
            arm: index(setting, total / n / sd, n, t)
            for arm, (n, total, _) in bandit.totals.items()
            if n
        }
        if len(scores) < setting.arms and (due := unheard(bandit)):
            await bandit.pull(dict.fromkeys(due, 1), trim=True)
        else:
            await bandit.pull({best(bandit, scores): 1})


@algorithm("ucb", from_history=True)
async def ucb(bandit: Bandit, *, sd: Positive = INFERRED) -> None:
    """UCB: the largest mean + √(2 log t/n). It waits once for every pull."""
    await _follow(bandit, _ucb, sd)


@algorithm("ucb-star", from_history=True)
async def ucb_star(bandit: Bandit, *, sd: Positive = INFERRED) -> None:
    """UCB*: the largest mean + √(2 log(T/n)/n) (Garivier, Kaufmann and Lattimore, 2016)."""
    await _follow(bandit, ucb_star_index, sd)


@algorithm("moss", from_history=True)
async def moss(bandit: Bandit, *, sd: Positive = INFERRED) -> None:
    """MOSS: the largest mean + √(4 log⁺(T/(K·n))/n)."""
    await _follow(bandit, _moss, sd)


@algorithm("thompson", from_history=True)
async def thompson(
    bandit: Bandit, *, batch: Count = 1, rounds: Rounds | None = None, sd: Positive = INFERRED
) -> None:
    """Thompson sampling: a Gaussian posterior, or a Beta one for binary rewards.

    `batch` refreshes the posterior every so many pulls. `rounds` instead refreshes it on a
    geometric grid: round m of M ends at K·(T/K)^(m/M) pulls.
    """
    if rounds and batch > 1:
        raise InputError("thompson takes batch or rounds, not both. Leave one out.")
    if not rounds and batch == 1:
        return await _follow(bandit, _thompson, sd)
    arms, horizon = len(bandit.arms), horizon_of(bandit)
    while bandit.remaining:
        size = batch
        if rounds:
            share = (len(bandit.history) + 1) / rounds
            end = math.ceil(arms * (horizon / arms) ** share) if share < 1 else horizon
            size = max(1, end - bandit.spent)
        if not bandit.spent:
            await pull_each(bandit, math.ceil(size / arms))
        else:
            await bandit.pull(_sampled_batch(bandit, size, sd), trim=True)
    return None


def _sampled_batch(bandit: Bandit, size: int, sd: float) -> dict[str, int]:
    if due := unheard(bandit):
        return apportion(dict.fromkeys(due, 1), size)
    heard = [arm for arm in bandit.arms if bandit.totals[arm].count]
    shape = (min(size, _MOST_DRAWS), len(heard))
    mean = np.broadcast_to([bandit.totals[arm].mean / sd for arm in heard], shape)
    counts = np.array([bandit.totals[arm].count for arm in heard])
    rng = np.random.default_rng(bandit.rng.getrandbits(64))
    setting = Setting.for_arrays(horizon_of(bandit), len(heard), sd, bandit.binary, rng)
    draws = _thompson(setting, mean, counts, bandit.spent)
    wins = np.bincount(draws.argmax(axis=1), minlength=len(heard))
    return apportion(dict(zip(heard, wins.tolist(), strict=True)), size)
