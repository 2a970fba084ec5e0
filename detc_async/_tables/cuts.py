"""Tells whether a stretch of a reply holds only a part of a number or a range."""

import re
from collections.abc import Iterator
from itertools import pairwise

Span = tuple[int, int]

_REACH = 30
# After a word or a number, a dash is a hyphen and a point is a full stop.
_NUMBER = re.compile(
    r"(?:(?<![\w)\]-])[-−])?(?:\d+(?:[.,]\d+)*|(?<![\w.)\]])\.\d+)(?:[eE][-+]?\d+|[½¼¾])?"
)
_RANGE_SIGN = re.compile(r"[-‐‑–−~〜]| to ", re.IGNORECASE)
# These also join unrelated numbers, as in "7 - 3 faults", so they make a range only if it rises.
_LOOSE_RANGE_SIGN = re.compile(r" ?[-‐‑–—−~〜] ?| or ", re.IGNORECASE)
# Leaving these out changes no value. Three zeros after a comma may be thousands.
_ZEROS_BEFORE, _ZEROS_AFTER = re.compile("0+"), re.compile(r"\.0+|,00?")


def parts_cut_off(reply: str, stretch: Span) -> Iterator[Span]:
    """Where the rest is, of each number or range that the stretch starts or ends inside."""
    start, end = stretch
    for first, _ in _wholes_across(reply, start):
        if not _ZEROS_BEFORE.fullmatch(reply, first, start):
            yield first, start
    for _, last in _wholes_across(reply, end):
        if not _ZEROS_AFTER.fullmatch(reply, end, last):
            yield end, last


def _wholes_across(reply: str, place: int) -> list[Span]:
    numbers = list(_NUMBER.finditer(reply, max(0, place - _REACH), place + _REACH))
    wholes = [number.span() for number in numbers]
    wholes += [(a.start(), b.end()) for a, b in pairwise(numbers) if _is_range(reply, a, b)]
    return [(first, last) for first, last in wholes if first < place < last]


def _is_range(reply: str, low: re.Match[str], high: re.Match[str]) -> bool:
    gap = reply[low.end() : high.start()]
    if _RANGE_SIGN.fullmatch(gap):
        return True
    is_between = gap == " and " and reply.endswith(("between ", "Between "), 0, low.start())
    if not (is_between or _LOOSE_RANGE_SIGN.fullmatch(gap)):
        return False
    try:
        return float(low[0].replace(",", ".")) < float(high[0].replace(",", "."))
    except ValueError:
        return False
