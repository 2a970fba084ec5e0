"""Numbers and sentences that the terminal and the page share."""

import math
from collections.abc import Mapping
from itertools import islice

from .._errors import counted, quoted
from .status import Status

_REASONS_SHOWN = 3


def number(value: float | None, precision: float | None = None, sign: str = "") -> str:
    """A figure with the digits that an interval of width `precision` makes meaningful."""
    if value is None:
        return "–"
    size = precision or abs(value) / 10 or 1
    decimals = max(0, 2 - math.floor(math.log10(size)))
    if decimals > 9 or abs(value) >= 1e15:
        return f"{value:{sign}.4g}"
    return f"{value:{sign},.{decimals}f}"


def mean_and_interval(mean: float | None, low: float | None, high: float | None) -> tuple[str, str]:
    if low is None or high is None:
        return number(mean), "not known yet"
    width = high - low
    return number(mean, width), f"{number(low, width)} to {number(high, width)}"


def failures_sentence(total: int, failures: Mapping[str, int]) -> str:
    """How many pulls were given up on, and the commonest reasons."""
    commonest = list(islice(failures.items(), _REASONS_SHOWN))
    parts = [f"{count:,} for {quoted(reason, 200)}" for reason, count in commonest]
    if rest := total - sum(count for _, count in commonest):
        parts.append(f"{rest:,} for other reasons")
    return f"Gave up on {counted(total, 'pull')}: {'; '.join(parts)}."


def lead_sentence(status: Status) -> str:
    lead = status.lead
    if lead is None or lead.estimate is None:
        return ""
    estimate, interval = mean_and_interval(lead.estimate, lead.low, lead.high)
    return f"Within rounds, its lead over {lead.over} is {estimate} (95% interval: {interval})."


def state_sentence(status: Status) -> str:
    issued = sum(arm.issued for arm in status.arms)
    budget = (
        f"{issued:,} of {status.horizon:,} pulls" if status.horizon else counted(issued, "pull")
    )
    if status.state == "finished":
        return f"Finished after {counted(status.round, 'round')} and {counted(issued, 'pull')}."
    if not status.round:
        return "Not started."
    if not status.outstanding:
        return f"Round {status.round:,} is closed; {budget} issued."
    kind = " (the commit)" if status.state == "committed" else ""
    waiting = counted(status.outstanding, "pull")
    return f"Round {status.round:,}{kind} is waiting for {waiting}; {budget} issued."
