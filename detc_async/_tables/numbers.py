"""Reads rewards as people spell them: 4,5 and 1,234.5, TRUE and yes, and labels of their own."""

import math
import re
from collections.abc import Iterable, Mapping

from .._errors import InputError, listed, quoted
from .._values import RewardRange
from .grids import cell_text
from .label_studio import unwrapped_cell
from .names import folded
from .reader import Hints

# Excel writes booleans in its user's language.
_TRUE = "true yes y t wahr vrai verdadero verdadeiro vero waar sant sand prawda pravda истина"
_FALSE = "false no n f falsch faux falso onwaar falskt falsk usant fałsz nepravda ложь"
_WORDS = dict.fromkeys(_TRUE.split(), 1.0) | dict.fromkeys(_FALSE.split(), 0.0)
_BLANKS = {"", "na", "n/a", "#n/a", "null"}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([,. '’])\d{3})(?:\1\d{3})*(?:([.,])\d*)?")
_PLAIN = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|[-+]?(?:nan|inf|infinity)")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")

Labels = Mapping[str, float | None]
"""What each label is worth. None leaves its rows out."""


class UnknownLabelError(InputError):
    """A cell is neither a number nor a label that the user mapped."""


def parse_labels(pairs: Iterable[str], option: str = "--map") -> dict[str, float | None]:
    """Read `LABEL=NUMBER` options."""
    labels: dict[str, float | None] = {}
    for pair in pairs:
        label, equals, worth = pair.rpartition("=")
        try:
            value = None if worth.strip() in ("", "skip") else float(worth.replace(",", "."))
        except ValueError:
            value = math.nan
        if not equals or (value is not None and not math.isfinite(value)):
            raise InputError(f"Can't read {option} {quoted(pair)}. Write it as 'Very good=5'.")
        if labels.setdefault(label.strip(), value) != value:
            raise InputError(f"{option} gives {quoted(label)} two values. Keep one.")
    return labels


class NumberReader:
    """Reads the cells of one column. It looks at them all first, to learn their decimal mark."""

    def __init__(
        self,
        cells: Iterable[str] = (),
        labels: Labels | None = None,
        hints: Hints | None = None,
        *,
        separator: str | None = None,
        expected: RewardRange | None = None,
    ) -> None:
        self._labels = {folded(label): value for label, value in (labels or {}).items()}
        self._expected = expected or RewardRange()
        self._decimal = hints and hints.decimal
        if self._decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is '.' or ',', not {quoted(self._decimal)}.")
        marks = set() if self._decimal else {_decimal_mark(_bare(cell)) for cell in cells} - {None}
        if len(marks) == 1:
            (self._decimal,) = marks
        # Where commas are decimal marks, files use semicolons, and 1.234 may be a thousand.
        self._dot_is_decimal = not marks and separator != ";"

    def __call__(self, cell: str) -> float | None:
        """The cell's number, or None if it is blank or its label is left out."""
        if not self._labels and cell.isdecimal():
            return float(cell)
        label = folded(cell_text(unwrapped_cell(cell)))
        if label in self._labels:
            return self._labels[label]
        if label in _BLANKS:
            return None
        if label in _WORDS:
            return _WORDS[label]
        value = self._number(_bare(label))
        if value is None:
            raise UnknownLabelError(f"{quoted(cell)} is not a number")
        value /= 100 if label.endswith("%") else 1
        return self._labels.get(f"{value:g}", value)  # A mapped "5" may be saved as "5.0".

    def _number(self, text: str) -> float | None:
        if ambiguous := _AMBIGUOUS.fullmatch(text):
            mark = ambiguous[1]
            small, large = float(text.replace(mark, ".")), float(text.replace(mark, ""))
            if self._decimal:
                return small if mark == self._decimal else large
            if (mark == "." and self._dot_is_decimal) or self._expected.fault(large):
                return small
            raise InputError(
                f"{text} could be {small:g} or {large:g}. Give --decimal '.' or --decimal ','"
            )
        if _PLAIN.fullmatch(text):
            return float(text.replace(",", "."))
        if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != grouped[2]:
            return float(text.replace(grouped[1], "").replace(",", "."))
        return None


def _bare(cell: str) -> str:
    """A number without its currency, its percent sign, or an accountant's brackets."""
    text = re.sub(r"\s*[$€£¥%]\s*", "", cell.replace("−", "-").replace("\xa0", " ")).lstrip("'")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that a cell proves, if it proves one."""
    if _AMBIGUOUS.fullmatch(text):
        return None
    if _PLAIN.fullmatch(text):
        return next((mark for mark in ".," if mark in text), None)
    grouped = _GROUPED.fullmatch(text)
    return grouped and (grouped[2] or {",": ".", ".": ","}.get(grouped[1]))


def label_advice(unknown: Iterable[str]) -> str:
    labels = sorted(unknown)
    return (
        f"The labels with no value are {listed(labels)}. Give each one, as in "
        f"--map {quoted(labels[0] + '=1')}, or leave its rows out with "
        f"--map {quoted(labels[0] + '=')}."
    )
