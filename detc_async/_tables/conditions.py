"""`--where`: which rows count."""

import operator
import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from .._errors import InputError, quoted
from .names import folded

_SIGN = re.compile(r"!=|!~|>=|<=|[=~<>]")
_COMPARISONS = {">": operator.gt, "<": operator.lt, ">=": operator.ge, "<=": operator.le}

Number = Callable[[str], float | None]


class Condition(NamedTuple):
    column: str
    sign: str
    value: str


def parse_condition(text: str, is_column: Callable[[str], bool]) -> Condition:
    """Split at the first sign that follows a column's name, as a name may hold a sign too."""
    readings = [
        Condition(text[: sign.start()].strip(), sign[0], text[sign.end() :])
        for sign in _SIGN.finditer(text[:1000])
    ]
    if not readings or not readings[-1].column:
        raise InputError(
            f"Can't read --where {quoted(text)}. Write it as 'Status=Done'. The other signs are "
            "!=, ~ (contains), !~, > and <."
        )
    return next((one for one in readings if one.column and is_column(one.column)), readings[0])


def test_of(sign: str, values: list[str], number: Number) -> Callable[[str], bool]:
    """Under = and ~, the values are alternatives. Under the others, each must hold."""
    is_wanted = not sign.startswith("!")
    if sign in ("=", "!="):
        same = set(map(_compared, values))
        return lambda cell: (_compared(cell) in same) == is_wanted
    if sign in ("~", "!~"):
        parts = list(map(folded, values))
        return lambda cell: any(map(folded(cell).__contains__, parts)) == is_wanted
    try:
        edges, passes = [float(value.replace(",", ".")) for value in values], _COMPARISONS[sign]
    except ValueError:
        raise InputError(f"In --where, {sign} takes a number, as in 'Seconds{sign}3'.") from None
    return lambda cell: (found := number(cell)) is not None and all(passes(found, e) for e in edges)


@lru_cache(maxsize=256)
def _compared(text: str) -> str:
    """Make 1.0 equal 1, as pandas saves whole numbers that way in a column that has a blank."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", folded(text))
