"""The one table reader: it matches column names, and streams clean rows."""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

from .._errors import InputError, listed, quoted
from .cells import PADDING, cleaned
from .conditions import parse_condition, test_of
from .decoding import Source, is_garbled
from .grids import Grid, NumberedCells, grids_of
from .headers import EmptyTableError, Header, bare, find_header
from .hints import Hints
from .names import loose
from .numbers import NumberReader
from .paths import Steps, paths_in, steps_of, text_at

__all__ = ["EmptyTableError", "Hints", "Picked", "Table", "read_table"]

_ENCODING_FIX = "Save it as UTF-8, or give --encoding (such as cp1251, gbk or shift_jis)."
_ROWS_SEARCHED = 200
_MOST_PATHS = 2000
_MOST_VALUES = 1000
_FENCE = ["```"]

Picked = tuple[int, list[str]]


def read_table(source: str | Path, wanted: Sequence[str], hints: Hints) -> "Table":
    """Open a file, or "-" for standard input. `wanted` starts with the column that names a row."""
    file = Source(source)
    grids = grids_of(file, hints)
    grid, header = find_header(file.name, grids, wanted)
    keys = {loose(steps_of(column)[-1]) for column in header.columns}
    is_a_row = any(loose(steps_of(name)[-1]) in keys for name in (*wanted[:1], *wanted[2:]))
    if grid.rows_advice and not is_a_row and (advice := grid.rows_advice()):
        raise InputError(f"{file.name} is one object. {advice}")
    return Table(file.name, grid, header, grids[-1] if grid.kind == "text" else grid, hints)


class Table:
    """The rows under a header. It can be read more than once, and holds no row."""

    def __init__(self, name: str, grid: Grid, header: Header, unsplit: Grid, hints: Hints) -> None:
        self.name, self.grid, self.unsplit = name, grid, unsplit
        self.columns = header.columns
        self._header, self._hints = header, hints
        self._nested: list[tuple[int, Steps]] = []
        """The paths into columns that are in use. Each gets an index after the last column's."""
        self._conditions: list[tuple[int, Callable[[str], bool]]] = []
        self._as_written: set[int] = set()

    def as_list(self, column: str, after_row: int = 0) -> "Table":
        """The same file, as one column with no header."""
        return Table(
            self.name, self.unsplit, Header(after_row, [column]), self.unsplit, self._hints
        )

    def without_header(self) -> "Table":
        """The same file, where what was taken for the header is a row like any other."""
        columns = [f"column {number}" for number in range(1, len(self.columns) + 1)]
        return Table(self.name, self.grid, Header(0, columns), self.unsplit, self._hints)

    def name_of(self, index: int) -> str:
        return self.columns[index] if index < len(self.columns) else self._path(*self._at(index))

    def where(self, row: int, column: int) -> str:
        return f"{self.name}, row {row}, column {quoted(self.name_of(column))}"

    def find(self, name: str) -> int | None:
        """The column that `name` means: itself, or with a platform's prefix, or in another case."""
        key, keys = loose(name), self._keys
        # MTurk's own "Reward" column is the worker's pay.
        is_pay = key == "reward" and "hitid" in keys[1]
        exact = self._places.get(name)
        found = exact or keys[0].get(key) or (not is_pay and keys[1].get(key)) or keys[2].get(key)
        return self._only(name, found) if found else None

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        return _by_name(enumerate(self.columns))

    @cached_property
    def _keys(self) -> list[dict[str, list[int]]]:
        columns, parts = list(enumerate(self.columns)), enumerate(self._header.parts)
        return [
            _by_name((n, loose(bare(column))) for n, column in columns if bare(column) != column),
            _by_name((n, loose(column)) for n, column in columns),
            _by_name((n, loose(part)) for n, pair in parts for part in set(pair) if part),
        ]

    def column(self, name: str, option: str | None = None) -> int:
        """As `find`, but it may be a path, or a key inside a cell, and it must exist."""
        if (index := self.find(name)) is not None:
            return index
        steps, into = steps_of(name), None
        for cut in range(len(steps) - 1, 0, -1):
            if (base := self.find(".".join(steps[:cut]))) is not None:
                cells = (cell for _, (cell,) in self._rows([base]))
                if any(text_at(cell, steps[cut:]) is not None for cell in cells):
                    return self._nest(base, steps[cut:])
                into = base if into is None else into
        key, paths = loose(bare(name)), self._paths
        inside = [self._nest(base, path) for base, path in paths if loose(path[-1]) == key]
        keyed = [n for n, column in enumerate(self.columns) if loose(steps_of(column)[-1]) == key]
        if found := inside + keyed * self.grid.is_json:
            return self._only(name, found)
        fix = f"Add it, or name the right one with {option}." if option else "Name one of them."
        told = f"Its columns are {listed(filter(None, self.columns), 200)}."
        if known := self.paths_into(into):
            told += f" The paths into them are {listed(known)}."
        fix = _ENCODING_FIX if any(map(is_garbled, self.columns)) else fix
        raise InputError(f"{self.name} has no column {quoted(name)}. {told} {fix}")

    def paths_into(self, column: int | None) -> list[str]:
        """The full names of the values in a column that holds JSON; if it holds none, in any."""
        start = "" if column is None else f"{self.name_of(column)}."
        parents = {(base, path[:-1]) for base, path in self._paths}
        ends = [self._path(*path) for path in self._paths if path not in parents]
        return [name for name in ends if name.startswith(start)] or ends

    @cached_property
    def _paths(self) -> list[tuple[int, Steps]]:
        found: dict[tuple[int, Steps], None] = {}
        for _, cells in islice(self._body(), _ROWS_SEARCHED):
            paths = ((n, path) for n in range(len(cells)) for path in paths_in(cells[n]))
            found.update(dict.fromkeys(islice(paths, max(0, _MOST_PATHS - len(found)))))
        return [path for path in found if path[0] < len(self.columns)]

    def _path(self, base: int, steps: Steps) -> str:
        return ".".join((self.columns[base], *steps))

    def _nest(self, base: int, steps: Steps) -> int:
        if (base, steps) not in self._nested:
            self._nested.append((base, steps))
        return len(self.columns) + self._nested.index((base, steps))

    def _at(self, index: int) -> tuple[int, Steps]:
        return (index, ()) if index < len(self.columns) else self._nested[index - len(self.columns)]

    def _only(self, name: str, found: list[int]) -> int:
        if len(found) > 1 and any(len(set(cells)) > 1 for _, cells in self._rows(found)):
            raise InputError(
                f"{self.name} has several columns that could be {quoted(name)}: "
                f"{listed(map(self.name_of, found))}. "
                "Name the one you mean in full, or rename the others."
            )
        return found[0]

    def keep(self, where: Iterable[str]) -> None:
        """From now on, give only the rows that meet these."""
        conditions: defaultdict[tuple[int, str], list[str]] = defaultdict(list)
        for text in [where] if isinstance(where, str) else where:
            name, sign, value = parse_condition(text, lambda name: self.find(name) is not None)
            conditions[self.column(name), sign].append(value)
        for (column, sign), values in conditions.items():
            passes, held = test_of(sign, values, self._numbers_in(column)), set[str]()
            for _, (cell,) in self.rows([column]):
                if passes(cell):
                    break
                if len(held) < _MOST_VALUES:
                    held.add(cell)
            else:
                raise EmptyTableError(
                    f"No row of {self.name} meets --where. The column "
                    f"{quoted(self.name_of(column))} holds {listed(sorted(held)) or 'nothing'}."
                )
            self.keep_if(column, passes)

    def keep_spaces(self, *columns: int | None) -> None:
        """From now on, give these columns' cells as they are written, indents and all."""
        self._as_written.update(column for column in columns if column is not None)
        if spaced := self.grid.spaced_rows:
            last_row = self._header.last_row
            header = next((cells for number, cells in spaced() if number == last_row), ())
            if not any(cell.startswith(" ") for cell in header):  # Or they only pad the columns.
                self.grid = self.grid._replace(rows=spaced, spaced_rows=None)

    def keep_if(self, column: int, passes: Callable[[str], bool]) -> None:
        self._conditions.append((column, passes))

    def _numbers_in(self, column: int) -> Callable[[str], float | None]:
        cells = (cell for _, (cell,) in self._rows([column]))
        read = NumberReader(cells, None, self._hints, separator=self.grid.separator)

        def number(cell: str) -> float | None:
            try:
                return read(cell)
            except InputError as fault:
                place = f"the column {quoted(self.name_of(column))} of {self.name}"
                raise InputError(f"--where can't compare {place}: {fault}.") from None

        return number

    def is_filtered_by(self, column: int) -> bool:
        return any(column == filtered for filtered, _ in self._conditions)

    def rows(self, columns: Sequence[int | None]) -> Iterator[Picked]:
        """Each row's number, and its cells in these columns. A missing cell is empty."""
        if not self._conditions:
            return self._rows(columns)
        (tested, tests), count = zip(*self._conditions, strict=True), len(columns)
        return (
            (number, cells[:count])
            for number, cells in self._rows([*columns, *tested])
            if all(map(operator.call, tests, cells[count:]))
        )

    def _rows(self, columns: Sequence[int | None]) -> Iterator[Picked]:
        width = len(self.columns)
        places = [(-1, ()) if index is None else self._at(index) for index in columns]
        bases = [base for base, _ in places]
        nested = [(n, steps) for n, (_, steps) in enumerate(places) if steps]
        whole = [(n, base) for n, base in enumerate(bases) if base in self._as_written]
        for number, cells in self._body():
            if (size := len(cells)) > width and any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"{self.name}, row {number} has {len(cells)} cells, its header {width}. "
                    "Put quotes around any cell that holds the separator, such as a decimal comma."
                )
            picked = [cells[base].strip(PADDING) if 0 <= base < size else "" for base in bases]
            if "'" in (text := "".join(picked)):
                picked = list(map(cleaned, picked))
            for n, base in whole:
                picked[n] = cells[base] if base < size else ""
            for n, steps in nested:
                picked[n] = (text_at(picked[n], steps) or "").strip(PADDING)
            if (nested or not text.isascii()) and is_garbled("".join(picked)):
                raise InputError(f"{self.name}, row {number} is not UTF-8. {_ENCODING_FIX}")
            yield number, picked

    def _body(self) -> Iterator[NumberedCells]:
        if self.grid.is_json:
            return islice(self.grid.rows(), 1, None)
        last_row, columns, _ = self._header
        rows = (
            (number, cells)
            for number, cells in self.grid.rows()
            if number > last_row and "".join(cells).strip(PADDING)
            if cells != columns  # The header again, in files that were joined.
            if cells != _FENCE  # The end of a table that was copied from Markdown.
        )
        first = list(islice(rows, 2))
        # Qualtrics puts the questions under the header and, except in xlsx, then their ids.
        if len(first) == 2 and any('"ImportId"' in cell for cell in first[1][1]):
            return rows
        if first and {"startdate", "responseid"} & {*map(loose, first[0][1])}:
            return chain(first[1:], rows)
        return chain(first, rows)


def _by_name(names: Iterable[tuple[int, str]]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for index, name in names:
        places.setdefault(name, []).append(index)
    return places
