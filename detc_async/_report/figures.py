"""Numbers and names, as people read them."""

import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from .names import short_names

_LONGEST_NAME = 80
_END_KEPT = 30


def number(value: float | None, precision: float | None = None, sign: str = "") -> str:
    """A figure with the digits that an interval of width `precision` makes meaningful."""
    if value is None:
        return "–"
    size = precision or abs(value) / 10 or 1
    decimals = max(0, 1 - math.floor(math.log10(size)))
    if decimals > 9 or abs(value) >= 1e15:
        return f"{value:{sign}.4g}"
    return f"{round(value, decimals) + 0.0:{sign},.{decimals}f}"


class Scale(NamedTuple):
    """Shows all of a study's rewards with the same digits, so that they can be subtracted."""

    rates: bool
    precision: float | None

    def figure(self, value: float | None, unit: str = "") -> str:
        if value is None or not self.rates:
            return number(value, self.precision)
        return number(100 * value, 100 * (self.precision or 0.01)) + unit

    def mean(self, value: float | None) -> str:
        return self.figure(value, "%")

    def signed(self, value: float | None) -> str:
        text = self.figure(value)
        return f"+{text}" if value and value > 0 else text

    def difference(self, value: float) -> str:
        return self.figure(value, " percentage points")

    def small_difference(self, value: float) -> str:
        """With two digits of its own, down to a hundredth of the usual precision."""
        least = (self.precision or 0.0) / 100
        text = self._replace(precision=max(value, least) or None).difference(max(value, least))
        return f"under {text}" if value < least else f"about {text}"

    def interval(self, low: float | None, high: float | None) -> str:
        known = low is not None and high is not None
        return f"{self.mean(low)} to {self.mean(high)}" if known else "not known yet"


def chance(share: float | None) -> str:
    if share is None:
        return "–"
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def named(arm: str, among: Iterable[str] = ()) -> str:
    """A long name keeps its end, or else what tells it from those that it is `among`."""
    if len(arm) <= _LONGEST_NAME:
        return f"“{arm}”"
    if others := list(among):
        return f"“{short_names([*others, arm], _LONGEST_NAME)[arm]}”"
    return f"“{arm[: _LONGEST_NAME - _END_KEPT - 1]}…{arm[-_END_KEPT:]}”"


def moment(seconds: float) -> str:
    """In this machine's zone, with the offset that lets a reader elsewhere convert it."""
    at = datetime.fromtimestamp(min(seconds, 2e11), UTC)
    with suppress(OSError, OverflowError):  # Windows knows no zone for some years.
        at = at.astimezone()
    offset = f"{at:%z}"
    zone = f"(UTC{offset[:3]}:{offset[3:5]})" if at.utcoffset() else "UTC"
    return f"{at:%Y-%m-%d %H:%M:%S} {zone}"


def rounded_up(count: float) -> int:
    """To two digits."""
    unit = 10 ** max(0, len(str(int(count))) - 2)
    return int(math.ceil(count / unit) * unit)
