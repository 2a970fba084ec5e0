"""Finds a table's header: which separator or sheet, which row, and whether it has two."""

import re
from collections.abc import Sequence
from itertools import islice, zip_longest
from typing import NamedTuple

from .._errors import InputError, listed
from .cells import cleaned
from .grids import Grid, NumberedCells
from .json_rows import MOST_COLUMNS
from .names import loose
from .paths import steps_of

_WITHIN_ROWS = 100
_WITHIN_CELLS = 100_000
_WITHIN_CHARACTERS = 2**24
_PLATFORM_PREFIX = re.compile(r"^(input|answer|output|assignment)[.:]", re.IGNORECASE)
# What survey tools and pandas write in a second row, under a name that needs no second part.
_FILLER = re.compile(r"((open-ended )?response|unnamed: \d+_level_\d+)?", re.IGNORECASE)


class EmptyTableError(InputError):
    """There is no row to read. For some files, that is an answer too."""

    def __init__(self, fact: str, fix: str = "", *, is_blank: bool = False) -> None:
        self.is_blank = is_blank
        """Whether the file holds nothing at all, not even a header or an empty list."""
        super().__init__(f"{fact} {fix}".strip())
        self.fact = fact


class Header(NamedTuple):
    last_row: int
    columns: list[str]
    parts: Sequence[tuple[str, str]] = ()
    """For a header of two rows, each column's upper and lower name."""


class _Fit(NamedTuple):
    names: int
    """How many of the wanted names a row holds."""
    filled: int
    """How many of its cells are not blank."""


class _Candidate(NamedTuple):
    """The row of one grid that is most like a header."""

    grid: Grid
    rows: list[NumberedCells]
    at: int
    fit: _Fit

    @property
    def width(self) -> int:
        return len(self.rows[self.at][1])


def bare(column: str) -> str:
    """A column's name without the prefix that a crowd platform gave it."""
    return _PLATFORM_PREFIX.sub("", column)


def find_header(name: str, grids: Sequence[Grid], wanted: Sequence[str]) -> tuple[Grid, Header]:
    """The header is the row that best fits `wanted`, which starts with what names each row."""
    if grids and grids[0].is_json and (keys := next(grids[0].rows())[1]):
        return grids[0], Header(0, list(map(cleaned, keys)))
    spellings = [_spellings(column) for column in wanted]
    candidates: list[_Candidate] = []
    errors = []
    for grid in grids:
        rows, error = _first_rows(grid)
        if error and grid.kind != "text":
            raise error
        # A wrong separator makes nonsense of quotes. If it is the right one, reading will say so.
        errors += [error] if error else []
        if rows:
            fits = [_fit(cells, spellings) for _, cells in rows]
            # The first row with most of the wanted names wins, or with none, the fullest row.
            scores = [fit.names if any(f.names for f in fits) else fit.filled for fit in fits]
            at = scores.index(max(scores))
            candidates.append(_Candidate(grid, rows, at, fits[at]))
    if not candidates:
        empty = EmptyTableError(
            f"{name} is empty.",
            f"It needs a header with {listed(wanted)}, then rows.",
            is_blank=all(grid.kind == "text" for grid in grids),
        )
        raise errors[0] if errors else empty
    # Every separator fits a single column equally, and only the last grid leaves its cells whole.
    grid, rows, at, _ = max(
        candidates, key=lambda one: (one.fit, one.width, one.width == 1 and one.grid is grids[-1])
    )
    sheets = [one.grid.sheet for one in candidates if one.fit.names == len(spellings)]
    if grid.kind == "sheet" and len(sheets) > 1:
        raise InputError(
            f"{name} has these columns on several sheets: {listed(sheets)}. Give --sheet."
        )
    if len(rows[at][1]) > MOST_COLUMNS:
        raise InputError(f"{name} has over {MOST_COLUMNS:,} columns. Is it a table?")
    return grid, _header_at(rows, at, spellings[0] if spellings else set())


def _first_rows(grid: Grid) -> tuple[list[NumberedCells], InputError | None]:
    rows: list[NumberedCells] = []
    cells_read = characters = 0
    try:
        for number, cells in islice(grid.rows(), _WITHIN_ROWS):
            if (text := "".join(cells)).strip():
                rows.append((number, cells[: MOST_COLUMNS + 1]))
            cells_read, characters = cells_read + len(cells), characters + len(text)
            if cells_read > _WITHIN_CELLS or characters > _WITHIN_CHARACTERS:
                break
    except InputError as error:
        return rows, error
    return rows, None


def _spellings(column: str) -> set[str]:
    """What a header may say for this column: its name, a start of its path, or its last step."""
    steps = steps_of(bare(column))
    starts = (".".join(steps[:n]) for n in range(1, len(steps)))
    return {loose(name) for name in (bare(column), *starts, steps[-1])}


def _key(cell: str) -> str:
    return loose(bare(cleaned(cell[:300])))


def _fit(cells: Sequence[str], spellings: list[set[str]]) -> _Fit:
    keys = set(map(_key, cells)) - {""}
    return _Fit(sum(bool(keys & names) for names in spellings), sum(bool(c.strip()) for c in cells))


def _header_at(rows: list[NumberedCells], at: int, anchor: set[str]) -> Header:
    number, own = rows[at][0], list(map(cleaned, rows[at][1]))
    if at + 1 < len(rows) and _is_second_row(own, below := rows[at + 1][1], anchor):
        return _joined(rows[at + 1][0], own, below)
    if at:
        above, named = list(map(cleaned, rows[at - 1][1])), list(filter(None, own))
        groups = len(set(named)) < len(named) and sum(map(bool, above)) > 1
        if groups or (anchor & set(map(_key, above)) and _is_second_row(above, own, anchor)):
            return _joined(number, above, own)
    return Header(number, own)


def _is_second_row(upper: Sequence[str], lower: Sequence[str], anchor: set[str]) -> bool:
    """Whether `lower` belongs to the header, and is no row of data.

    It must have no id, and either split a question into parts or hold a survey tool's filler.
    """
    pairs = list(zip_longest(upper, map(cleaned, lower), fillvalue=""))
    at = next((n for n, name in enumerate(upper) if _key(name) in anchor), 0)
    if not _FILLER.fullmatch(pairs[at][1]):
        return False
    return any(part and _FILLER.fullmatch(part) for _, part in pairs) or any(
        n and part and pairs[n - 1][1] and name in ("", pairs[n - 1][0])
        for n, (name, part) in enumerate(pairs)
    )


def _joined(last_row: int, upper: Sequence[str], lower: Sequence[str]) -> Header:
    parts, question = [], ""
    for name, part in zip_longest(upper, map(cleaned, lower), fillvalue=""):
        question = name or question
        parts.append((name, "") if _FILLER.fullmatch(part) else (question, part))
    return Header(last_row, [".".join(filter(None, pair)) for pair in parts], parts)
