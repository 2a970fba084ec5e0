"""Numbers and names, as people read them."""

import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from .names import short_names

_LONGEST_NAME = 80
_END_KEPT = 30

_HIGHEST_UNSHOWN, _LOWEST_SHOWN = 0.95, 0.9
MOST_BEHIND = 0.15
"""How far the leader's chance may be below another arm's."""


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

    @property
    def unit(self) -> str:
        return " percentage points" if self.rates else ""

    def difference(self, value: float) -> str:
        return self._with_unit(self.figure(value))

    def margin(self, value: float) -> str:
        """With the digits that its owner gave it."""
        return self._with_unit(f"{100 * value if self.rates else value:g}")

    def _with_unit(self, text: str) -> str:
        return text + (self.unit.removesuffix("s") if text == "1" else self.unit)

    def small_difference(self, value: float) -> str:
        """With two digits of its own."""
        return self._replace(precision=value or None).difference(value)

    def is_nothing(self, value: float) -> bool:
        return self.figure(value) == self.figure(0.0)

    def end(self, value: float) -> str:
        """Of a difference's range, where the side of zero matters."""
        if value and self.is_nothing(value):
            return "just over 0" if value > 0 else "just under 0"
        return self.figure(value)

    def between(self, low: float, high: float) -> str:
        return f"between {self.end(low)} and {self.end(high)}"

    def interval(self, low: float | None, high: float | None) -> str:
        known = low is not None and high is not None
        return f"{self.mean(low)} to {self.mean(high)}" if known else "too early for a range"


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


def chance_agrees(leaders: float, highest: float, is_shown: bool) -> bool:
    """Whether the model's chances can stand beside the verdict, which assumes less."""
    if is_shown:
        return leaders >= _LOWEST_SHOWN
    return highest - MOST_BEHIND <= leaders <= _HIGHEST_UNSHOWN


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
