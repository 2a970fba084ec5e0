"""Reads rewards as people spell them: 4,5 and 1,234.5, TRUE and yes, and labels of their own."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Protocol

from .._errors import InputError, quoted
from .._values import RewardRange
from .cells import cell_text
from .grids import Grid
from .hints import Hints
from .label_studio import unwrapped_cell
from .labels import Labels, UnknownLabelError, number_in
from .names import folded

# Excel writes booleans in its user's language.
_TRUE = "true yes y t wahr vrai verdadero verdadeiro vero waar sant sand prawda pravda истина"
_FALSE = "false no n f falsch faux falso onwaar falskt falsk usant fałsz nepravda ложь"
_WORDS = dict.fromkeys(_TRUE.split(), 1.0) | dict.fromkeys(_FALSE.split(), 0.0)
_BLANKS = {"", "na", "n/a", "#n/a", "null"}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([,. '’])\d{3})(?:\1\d{3})*(?:([.,])\d*)?")
_PLAIN = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|[-+]?(?:nan|inf|infinity)")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_UNMISTAKABLE = re.compile(r"-?[0-9]{1,99}(?:\.(?:[0-9]{1,2}|[0-9]{4,99}))?")
_THRESHOLD = re.compile(r"(above|below) (-?\d+(?:\.\d+)?)")
_LONGEST_NUMBER = 400
_MOST_REMEMBERED = 4096


class Columns(Protocol):
    """What reading numbers needs of a table, which itself reads numbers for `--where`."""

    grid: Grid

    def rows(self, columns: Sequence[int | None]) -> Iterator[tuple[int, list[str]]]: ...


class NumberReader:
    """Reads the cells of one column. If one could be read two ways, the others settle it."""

    def __init__(
        self,
        cells: Iterable[str] = (),
        labels: Labels | None = None,
        hints: Hints | None = None,
        *,
        separator: str | None = None,
        expected: RewardRange | None = None,
        counts: bool = False,
    ) -> None:
        """`counts` says that the numbers are whole, so that 1,234 is over a thousand."""
        self._labels = {folded(str(label)): value for label, value in (labels or {}).items()}
        self._thresholds = [
            (1 if match[1] == "above" else -1, float(match[2]), value)
            for label, value in self._labels.items()
            if (match := _THRESHOLD.fullmatch(label))
        ]
        self._expected, self._counts = expected or RewardRange(), counts
        self._cells, self._separator = cells, separator
        self._given_mark = hints and hints.decimal
        if self._given_mark not in (None, ".", ","):
            raise InputError(f"The decimal mark is '.' or ',', not {quoted(self._given_mark)}.")
        self._known: dict[str, float | None] = {}

    @classmethod
    def of(
        cls,
        table: Columns,
        column: int | None,
        hints: Hints,
        labels: Labels | None = None,
        expected: RewardRange | None = None,
        counts: bool = False,
    ) -> "NumberReader":
        cells, mark = (cell for _, (cell,) in table.rows([column])), table.grid.separator
        return cls(cells, labels, hints, separator=mark, expected=expected, counts=counts)

    @cached_property
    def _marks(self) -> set[str | None]:
        """The decimal marks that the column proves."""
        if self._given_mark:
            return {self._given_mark}
        numbers = (c for c in self._cells if not c.isdecimal() and len(c) < _LONGEST_NUMBER)
        return {_decimal_mark(_bare(cell)) for cell in numbers} - {None}

    def __call__(self, cell: str) -> float | None:
        """The cell's number, or None if it is blank or its label is left out."""
        if cell in self._known:
            return self._known[cell]
        value = self._read(cell)
        if len(self._known) < _MOST_REMEMBERED and len(cell) < _LONGEST_NUMBER:
            self._known[cell] = value
        return value

    def first_cells(self) -> dict[str, float]:
        """The first few thousand distinct cells that needed no `--map`, each with its number."""
        return {
            cell: value
            for cell, value in self._known.items()
            if value is not None and folded(cell) not in self._labels
        }

    def _read(self, cell: str) -> float | None:
        if not self._labels and _UNMISTAKABLE.fullmatch(cell):
            return float(cell)
        label = folded(text := cell_text(unwrapped_cell(cell)))
        if label in self._labels:
            return self._labels[label]
        if label in _BLANKS:
            return None
        if label in _WORDS:
            return _WORDS[label]
        value = self._number(_bare(label)) if len(label) < _LONGEST_NUMBER else None
        if value is not None and label.endswith("%"):
            value /= 100
        # Where some labels are mapped, a label's own number may be on another scale.
        if value is None and ((value := number_in(text)) is None or self._is_recoded):
            raise UnknownLabelError(f"{quoted(cell)} is not a number")
        if (spelled := f"{value:.15g}") in self._labels:  # A mapped "5" may be saved as "5.0".
            return self._labels[spelled]
        passed = (to for side, edge, to in self._thresholds if side * (value - edge) > 0)
        return next(passed, value)

    @cached_property
    def _is_recoded(self) -> bool:
        worths = ((number_in(label), worth) for label, worth in self._labels.items())
        return any(None not in pair and pair[0] != pair[1] for pair in worths)

    def _number(self, text: str) -> float | None:
        if ambiguous := _AMBIGUOUS.fullmatch(text):
            mark = ambiguous[1]
            small, large = float(text.replace(mark, ".")), float(text.replace(mark, ""))
            if len(self._marks) == 1:
                return small if mark in self._marks else large
            # Where commas are decimal marks, files use semicolons, and 1.234 may be a thousand.
            is_usual = mark == "." and not self._marks and self._separator != ";"
            if is_usual or self._expected.fault(large):
                return small
            if self._counts:
                return large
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
