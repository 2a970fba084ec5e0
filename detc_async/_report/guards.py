"""How each arm stands against the guards."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._experiment.plan import Spec
from .._statistics.intervals import mean_intervals
from .._values import RewardRange, Totals
from .figures import Scale, named

_ALPHA = 0.05


@dataclass(frozen=True, slots=True)
class GuardStatus:
    """One arm's rate of a guard's outcome, among the pulls that its reports have covered."""

    guard: str
    limit: float
    arm: str
    events: int
    pulls: int
    rate: float | None
    low: float | None
    high: float | None
    over: bool
    """Whether the true rate is probably over the limit."""


def guard_statuses(spec: Spec) -> Iterator[GuardStatus]:
    for guard in spec.guards:
        counts = [(guard.events.get(arm, 0), guard.people.get(arm, 0)) for arm in spec.arms]
        totals = [Totals(n, k, k * (1 - k / max(1, n))) for k, n in counts]
        intervals = mean_intervals(totals, RewardRange.parse("binary"), _ALPHA)
        for arm, (k, n), ends in zip(spec.arms, counts, intervals, strict=True):
            rate, over = k / n if n else None, guard.is_probably_over(arm)
            yield GuardStatus(guard.name, guard.limit, arm, k, n, rate, *ends, over)


def guard_cells(one: GuardStatus) -> tuple[str, ...]:
    """The guard, the arm, its count, its rate, its interval, and how it stands."""
    scale = Scale(rates=True, precision=min(one.limit, 0.01))
    return (
        f"{one.guard} < {100 * one.limit:g}%",
        one.arm,
        f"{one.events:,} of {one.pulls:,}",
        scale.mean(one.rate),
        scale.interval(one.low, one.high),
        "probably over" if one.over else "",
    )


def guard_warnings(spec: Spec) -> Iterator[str]:
    if reason := spec.reason_to_stop:
        yield reason
        return
    for arm, figures in spec.suspects.items():
        yield f"{named(arm, spec.arms)} can't win as things stand: {figures}."
