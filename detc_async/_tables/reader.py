"""The one table reader: it finds the header, matches column names, and yields clean rows."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from .._errors import InputError, listed, quoted
from .decoding import STANDARD_INPUT, detect_encoding, is_garbled, read_bytes
from .formulas import restored
from .grids import Grid, Row, text_grids, workbook_grids
from .names import folded, loose

_HEADER_WITHIN_ROWS = 100
_PLATFORM_PREFIX = re.compile(r"^(input|answer|output|assignment)[.:]", re.IGNORECASE)
_ENCODING_FIX = "Save it as UTF-8, or give --encoding (such as cp1251, gbk or shift_jis)."
_PADDING = " \t\r\n\xa0\u200b\u3000"


@dataclass(frozen=True)
class Hints:
    """What a user may add when a file is ambiguous, and where remarks on a guess go."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    notify: Callable[[str], object] = lambda _: None


class Table:
    """The rows under a header. It can be read more than once."""

    def __init__(self, name: str, grid: Grid, header: Row) -> None:
        self.name = name
        self.grid = grid
        self._header_row, cells = header
        self.columns = [_cleaned(cell) for cell in cells]

    def find(self, name: str) -> int | None:
        """The column that `name` means: itself, or with a platform's prefix, or in another case."""
        # MTurk's own "Reward" column is the worker's pay.
        is_pay = loose(name) == "reward" and "hitid" in map(loose, self.columns)
        bare = [_PLATFORM_PREFIX.sub("", column) for column in self.columns]
        for matches in (
            [column == name for column in self.columns],
            [
                short != column and loose(short) == loose(name)
                for short, column in zip(bare, self.columns, strict=True)
            ],
            [not is_pay and loose(column) == loose(name) for column in self.columns],
        ):
            if found := [index for index, match in enumerate(matches) if match]:
                return self._only(name, found)
        return None

    def _only(self, name: str, found: list[int]) -> int:
        if len(found) > 1 and any(len(set(cells)) > 1 for _, cells in self.rows(found)):
            names = listed(self.columns[index] for index in found)
            raise InputError(
                f"{self.name} has several columns that could be {quoted(name)}: {names}. "
                "Name the one you mean in full, or rename the others."
            )
        return found[0]

    def column(self, name: str, option: str | None = None) -> int:
        if (index := self.find(name)) is None:
            garbled = any(map(is_garbled, self.columns))
            fix = f"Add it, or name the right one with {option}." if option else "Name one of them."
            raise InputError(
                f"{self.name} has no column {quoted(name)}. Its columns are "
                f"{listed(filter(None, self.columns), 200)}. " + (_ENCODING_FIX if garbled else fix)
            )
        return index

    def where(self, row: int, column: int) -> str:
        return f"{self.name}, row {row}, column {quoted(self.columns[column])}"

    def rows(self, columns: Sequence[int | None]) -> Iterator[Row]:
        """Each row's number, and its cells in these columns. A missing cell is empty."""
        width = len(self.columns)
        for number, cells in self._body():
            if len(cells) > width and any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"{self.name}, row {number} has {len(cells)} cells, its header {width}. "
                    "Put quotes around any cell that holds the separator, such as a decimal comma."
                )
            picked = ["" if i is None or i >= len(cells) else _cleaned(cells[i]) for i in columns]
            if is_garbled("".join(picked)):
                raise InputError(f"{self.name}, row {number} is not UTF-8. {_ENCODING_FIX}")
            yield number, picked

    def _body(self) -> Iterator[Row]:
        rows = (
            (number, cells)
            for number, cells in self.grid.rows()
            if number > self._header_row and "".join(cells).strip(_PADDING)
            if cells != self.columns  # The header again, in files that were joined.
            if cells != ["```"]  # The end of a table that was copied from Markdown.
        )
        first = list(islice(rows, 2))
        # Qualtrics puts the questions under the header and, except in xlsx, then their ids.
        if len(first) == 2 and any('"ImportId"' in cell for cell in first[1][1]):
            return rows
        if first and {"startdate", "responseid"} & {*map(loose, first[0][1])}:
            return chain(first[1:], rows)
        return chain(first, rows)


def _cleaned(cell: str) -> str:
    return restored(cell.strip(_PADDING))


def open_grids(source: str | Path, hints: Hints) -> tuple[str, list[Grid]]:
    """The file's name for messages, and the ways in which it could be read."""
    name = "standard input" if str(source) == STANDARD_INPUT else str(source)
    data = read_bytes(source, name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or locked Excel file. Save it as xlsx or CSV.")
    if not data.startswith(b"PK\x03\x04"):
        encoding, note = detect_encoding(data, name, hints.encoding)
        if note:
            hints.notify(note)
        return name, text_grids(data, encoding, name)
    grids = workbook_grids(data, name)
    if hints.sheet is None:
        return name, grids
    if chosen := [grid for grid in grids if folded(grid.sheet or "") == folded(hints.sheet)]:
        return name, chosen
    sheets = listed(grid.sheet for grid in grids)
    raise InputError(f"{name} has no sheet {quoted(hints.sheet)}. Its sheets are {sheets}.")


def read_table(source: str | Path, wanted: Sequence[str], hints: Hints) -> Table:
    """Open a file, or "-" for standard input. Its header is the row that best fits `wanted`."""
    return find_table(*open_grids(source, hints), wanted)


def find_table(name: str, grids: Sequence[Grid], wanted: Sequence[str]) -> Table:
    names = {loose(_PLATFORM_PREFIX.sub("", column)) for column in wanted}
    candidates = []
    for grid in grids:
        rows: list[Row] = []
        try:
            rows.extend(islice(grid.rows(), _HEADER_WITHIN_ROWS))
        except InputError:
            # A wrong separator makes nonsense of quotes. If it is the right one, `rows` says so.
            if grid.separator is None:
                raise
        if scored := [(_fit(row[1], names), row) for row in rows if "".join(row[1]).strip()]:
            fit, header = max(scored, key=lambda pair: pair[0][0] or pair[0][1] / 1e6)
            lone_column = len(header[1]) == 1 and grid is grids[-1]
            candidates.append(((*fit, len(header[1]), lone_column), grid, header))
    if not candidates:
        for grid in grids:
            list(islice(grid.rows(), _HEADER_WITHIN_ROWS))  # Raises what was passed over above.
        raise InputError(f"{name} is empty. It needs a header with {listed(wanted)}, then rows.")
    _, grid, header = max(candidates, key=lambda candidate: candidate[0])
    sheets = [other.sheet for (hits, *_), other, _ in candidates if hits == len(names)]
    if grid.sheet and len(sheets) > 1:
        raise InputError(
            f"{name} has these columns on several sheets: {listed(sheets)}. Give --sheet."
        )
    return Table(name, grid, header)


def _fit(cells: list[str], names: set[str]) -> tuple[int, int]:
    """How many of the wanted names a row holds, and how many cells it fills."""
    short = {loose(_PLATFORM_PREFIX.sub("", _cleaned(cell[:300]))) for cell in cells}
    return len(names & short), sum(bool(cell.strip()) for cell in cells)
