"""`--pattern`: finds the reward in a judge's reply."""

import math
import re
import shlex
import time
from collections import deque
from collections.abc import Collection
from typing import Any

from .._errors import InputError, quoted
from .cuts import Span, parts_cut_off

_LONGEST_PATTERN = 1000
_MOST_REPEATS = 100_000
# A pattern may take this long in all, and this much more for each character that it has read.
_SECONDS, _SECONDS_A_CHARACTER = 2.0, 2e-6

_NUMBER = r"(-?\d+(?:[.,]\d+)?)"
_WORDS = ("score", "rating", "grade", "result")
_SCALE = r"[^:\n]{0,12}(?:[-–]|to|of) ?\d+\)?\W{0,2}:"
"""This passes over the scale in "Score (1-10): 8", whose numbers are no reward."""


class SlowPatternError(InputError):
    """The pattern is at fault, and not one row, so `--skip-bad` does not skip this."""


class PatternMissError(InputError):
    pass


class Pattern:
    """Gives the first group of the last match; with no group, all of that match."""

    def __init__(self, text: str) -> None:
        import regex  # Unlike `re`, it can be stopped.

        counts = (max(1, int(count)) for count in re.findall(r"\{(\d{1,9})\d*[,}]", text))
        if len(text) > _LONGEST_PATTERN or math.prod(counts) > _MOST_REPEATS:
            raise InputError("That --pattern is too long, or repeats too much. Give a simpler one.")
        try:
            self._compiled = regex.compile(_plain_spaces(text))
        except Exception as error:  # Odd patterns raise more than regex.error.
            raise InputError(
                f"Can't read --pattern {quoted(text)}: {error}. Give a regular expression, in "
                r"single quotes, such as 'Score: (\d+)'."
            ) from None
        self._seconds_left = _SECONDS

    def __call__(self, cell: str) -> str:
        if not cell:
            return ""
        self._seconds_left += _SECONDS_A_CHARACTER * (len(cell) + 50)
        match = self._last_match(cell := _plain_spaces(cell))
        groups = (range(1, self._compiled.groups + 1) or [0]) if match else []
        group = next((group for group in groups if match[group]), None)
        if group is None or not (found := str(match[group]).strip()):
            raise PatternMissError(f"--pattern finds nothing in {quoted(cell)}")
        if any(self._overlooks(match, part) for part in parts_cut_off(cell, match.span(group))):
            raise PatternMissError(
                f"--pattern finds {quoted(found)}, which is only a part of a number or a range "
                f"in {quoted(cell)}. For any number, write {_NUMBER}, with no .* just before it"
            )
        return found

    def _overlooks(self, match: Any, part: Span) -> bool:
        """Whether the pattern would match just the same if this part were no number.

        If not, it spells that part out, as `(\\d+),\\d+` does, and so it means to cut there.
        """
        cell, (start, end) = match.string, part
        text = cell[start:end]
        signs = r"\d" if re.search(r"\d", text) else "."
        for filler in "x#":  # A pattern may pass over letters only, or over all but letters.
            changed = cell[:start] + re.sub(signs, filler, text) + cell[end:]
            if self._last_match(changed, like=match):
                return True
        return False

    def _last_match(self, cell: str, like: Any = None) -> Any:
        """With `like`, only a match that has the same place and groups as that one counts."""
        began = time.thread_time()
        try:
            matches = self._compiled.finditer(cell, timeout=self._seconds_left)
            last = deque((m for m in matches if like is None or m.regs == like.regs), maxlen=1)
            self._seconds_left -= time.thread_time() - began
            if self._seconds_left <= 0:
                raise TimeoutError
        except (TimeoutError, MemoryError):
            raise SlowPatternError(
                f"The --pattern takes too long on {quoted(cell)}, so nothing was recorded. Give a "
                "simpler one, with no repeat inside a repeat, such as (a+)+."
            ) from None
        return last[0] if last else None


def _plain_spaces(text: str) -> str:
    """Editors put in spaces that don't break, which nobody can tell from others."""
    return text.replace("\u00a0", " ").replace("\u202f", " ")


def pattern_advice(cells: Collection[str]) -> str | None:
    """Suggest a `--pattern` for cells that are no numbers, unless they look like mere labels."""
    cells = [re.sub(r"\d{20,}", "9", cell) for cell in cells]  # Long runs make searches slow.
    likely = [
        r"\[\[(-?\d+(?:\.\d+)?)\]\]",
        *(_after(word, cells) for word in _WORDS),
        rf"{_NUMBER} ?(?:/|out of) ?\d+",
    ]
    hits = {one: sum(bool(re.search(one, cell)) for cell in cells) for one in likely}
    if hits[best := max(hits, key=hits.__getitem__)]:
        return f"To find the reward in such a reply, add: --pattern {shlex.quote(best)}"
    if any(re.search(r"\d", cell) and len(cell.split()) > 4 for cell in cells):
        return (
            "Say where the reward is in such a reply, and check it with --dry-run. For its last "
            f"number, add: --pattern {shlex.quote(_NUMBER)}"
        )
    return None


def _after(word: str, cells: Collection[str]) -> str:
    """The simplest pattern for the number after this word, in these cells."""

    def occurs(pattern: str) -> bool:
        return any(re.search(pattern, cell, re.IGNORECASE) for cell in cells)

    is_also_an_ending = occurs(rf"[a-z]{word}") and occurs(rf"\b{word}")
    start = rf"\b{word}" if is_also_an_ending else word
    scale = f"(?:{_SCALE})?" if occurs(word + _SCALE) else ""
    return rf"(?i){start}{scale}[^\w-]{{0,9}}{_NUMBER}"
