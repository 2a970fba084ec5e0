"""Weighs the rounds: each arm's interval, who leads, by how much, and what was gained."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._values import NO_REWARDS, RewardRange, Totals
from .intervals import Difference, Interval, difference_interval, mean_intervals, within_rounds
from .winner import highest

ALPHA = 0.05

Rounds = Sequence[Mapping[str, Totals]]


@dataclass(frozen=True, slots=True)
class Lead:
    """How far `arm` is ahead of the best other arm, `over`. An end is None while it is unknown."""

    arm: str
    over: str
    estimate: float | None
    low: float | None
    high: float | None


class Evidence(NamedTuple):
    totals: dict[str, Totals]
    intervals: dict[str, Interval]
    lead: Lead | None
    gain: float | None
    """The total reward, less what an even split of the answered pulls would have brought."""


def pooled_totals(arms: Iterable[str], rounds: Rounds) -> dict[str, Totals]:
    totals = dict.fromkeys(arms, NO_REWARDS)
    for seen in rounds:
        for arm, part in seen.items():
            totals[arm] = totals[arm].plus(part)
    return totals


def weigh(
    arms: Sequence[str],
    rounds: Rounds,
    rewards: RewardRange,
    winner: str | None,
    minimize: bool,
    seed: int = 0,
) -> Evidence:
    """The lead is the winner's if there is one. With `minimize`, lower is ahead."""
    totals = pooled_totals(arms, rounds)
    intervals = dict(zip(arms, mean_intervals([*totals.values()], rewards, ALPHA), strict=True))
    heard = [arm for arm in arms if totals[arm].count]
    if not heard:
        return Evidence(totals, intervals, None, None)

    sign = -1 if minimize else 1
    shared = [seen for seen in rounds if len(seen) > 1]
    reference = max(heard, key=lambda arm: totals[arm].count)
    merit = {reference: 0.0}
    for arm, behind in _differences(reference, arms, shared, rewards).items():
        if totals[arm].count:
            # A policy that pulls one arm a round leaves little to compare within rounds.
            enough = behind.weight >= totals[arm].count / 10
            pooled = totals[reference].mean - totals[arm].mean
            merit[arm] = -sign * (behind.estimate if enough else pooled)
    even = sum(totals[arm].count for arm in arms) / len(arms)
    gain = sum((totals[arm].count - even) * merit[arm] for arm in heard)

    leader = winner or highest({arm: merit[arm] for arm in heard}, seed)
    lead = _lead(leader, _differences(leader, arms, shared, rewards), sign, rewards)
    return Evidence(totals, intervals, lead, gain if len(heard) == len(arms) else None)


def _differences(
    arm: str, arms: Sequence[str], rounds: Rounds, rewards: RewardRange
) -> dict[str, Difference]:
    pairs: dict[str, list[tuple[Totals, Totals]]] = {other: [] for other in arms if other != arm}
    for seen in rounds:
        if seen.get(arm, NO_REWARDS).count:
            for other, totals in seen.items():
                if other != arm and totals.count:
                    pairs[other].append((seen[arm], totals))
    return {other: within_rounds(both, rewards) for other, both in pairs.items()}


def _lead(leader: str, ahead: Mapping[str, Difference], sign: int, rewards: RewardRange) -> Lead:
    # The data pick the leader, so the intervals of all pairs must hold together.
    alpha = ALPHA / math.comb(len(ahead) + 1, 2)
    lows, highs = [], []
    for difference in ahead.values():
        low, high = difference_interval(difference, alpha)
        ends = [-math.inf, math.inf] if low is None or high is None else [sign * low, sign * high]
        lows.append(min(ends))
        highs.append(max(ends))
    estimates = {arm: sign * found.estimate for arm, found in ahead.items() if found.weight}
    rival = min(estimates, key=estimates.__getitem__, default=next(iter(ahead)))
    span = rewards.high - rewards.low
    low, high = max(min(lows), -span), min(*highs, span)
    return Lead(leader, rival, estimates.get(rival), _finite(low), _finite(high))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
