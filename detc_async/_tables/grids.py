"""Turns each file format into grids of text, a row at a time. It looks for no header."""

import csv
import io
import re
import warnings
import weakref
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any, Literal, NamedTuple

from .._errors import InputError, listed, needs_extra, quoted
from .cells import LONGEST_ROW, cell_text
from .decoding import Source, detect_encoding
from .hints import Hints
from .json_rows import json_rows, rows_advice
from .names import folded

# These bound memory: openpyxl holds all of a workbook's texts and styles, and a little of each row.
LARGEST_WORKBOOK = 256 * 2**20
LARGEST_WORKBOOK_TEXTS = 64 * 2**20
# csv needs a separator even for a single column, whose commas may be decimal marks.
_NO_SEPARATOR = "\x1f"
SEPARATORS = (",", ";", "\t", "|", _NO_SEPARATOR)
_BLOCK = 2**14

NumberedCells = tuple[int, Sequence[str]]
"""A row as the file has it: its number, for messages, and all its cells."""


class Grid(NamedTuple):
    """One way to read a file: a sheet, its JSON, or its text split by one separator."""

    kind: Literal["text", "sheet", "json"]
    rows: Callable[[], Iterator[NumberedCells]]
    separator: str | None = None
    sheet: str | None = None
    rows_advice: Callable[[], str | None] | None = None
    spaced_rows: Callable[[], Iterator[NumberedCells]] | None = None
    """As `rows`, if those lose the spaces that follow a separator, but with them."""

    @property
    def is_json(self) -> bool:
        return self.kind == "json"


def grids_of(source: Source, hints: Hints) -> list[Grid]:
    """The ways in which a file could be read."""
    sheet = hints.sheet
    if source.start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name} is an old or locked Excel file. Save it as xlsx or CSV.")
    if not source.start.startswith(b"PK\x03\x04"):
        encoding, note = detect_encoding(source, hints.encoding)
        if note:
            hints.notify(note)
        return _text_grids(source, encoding, hints.rows)
    if hints.rows is not None:
        raise InputError(
            f"{source.name} is a zip or xlsx file, and --rows is for JSON. Save it as JSON."
        )
    grids = _workbook_grids(source)
    if sheet is None:
        return grids
    if chosen := [grid for grid in grids if folded(grid.sheet or "") == folded(sheet)]:
        return chosen
    sheets = listed(grid.sheet for grid in grids)
    raise InputError(f"{source.name} has no sheet {quoted(sheet)}. Its sheets are {sheets}.")


def _text_grids(source: Source, encoding: str, path: str | None) -> list[Grid]:
    with source.text(encoding) as stream:
        start = stream.read(4096).lstrip("\ufeff").lstrip()
    if re.match(r'\{\s*["}]|\[\s*[{\[\]]', start):
        advice = partial(rows_advice, source, encoding) if path is None else None
        try:
            return [Grid("json", json_rows(source, encoding, path), rows_advice=advice)]
        except InputError as error:  # A log that is one object may be too large for one row.
            found = None
            with suppress(InputError):
                found = advice and advice()
            raise InputError(f"{source.name} is one object. {found}") if found else error from None
    if path is not None and start:  # An empty file is refused as such, later.
        raise InputError(f"{source.name} is not JSON. Leave out --rows.")
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_ROW))
    return [
        Grid(
            "text",
            partial(_delimited, source, encoding, mark),
            separator=mark,
            spaced_rows=partial(_with_spaces, source, encoding, mark),
        )
        for mark in SEPARATORS
    ]


def _with_spaces(source: Source, encoding: str, separator: str) -> Iterator[NumberedCells]:
    """A space before a quote makes csv read other cells, and from there on the spaces are lost."""
    spaced: Iterator[NumberedCells] = _delimited(source, encoding, separator, skips_spaces=False)
    for number, cells in _delimited(source, encoding, separator):
        whole: Sequence[str] = ()
        with suppress(InputError, StopIteration):
            whole = next(spaced)[1]
        if [cell.lstrip(" ") for cell in whole] != [cell.lstrip(" ") for cell in cells]:
            whole, spaced = cells, iter(())
        yield number, whole


def _delimited(
    source: Source, encoding: str, separator: str, skips_spaces: bool = True
) -> Iterator[NumberedCells]:
    ended, number, length = False, 0, 0

    def blocks() -> Iterator[Iterable[str]]:
        nonlocal ended, length
        with source.text(encoding) as stream:
            while block := stream.read(_BLOCK) + stream.readline(LONGEST_ROW):
                if (length := length + len(block)) > LONGEST_ROW + _BLOCK - 1:
                    raise csv.Error(f"it is over {LONGEST_ROW >> 20} MB, or a quote is not closed")
                lines = io.StringIO(block, newline="")
                is_clean = "\ufeff" not in block and block[-1] not in "\x1a\0"
                # Joined files keep each part's byte order mark, and DOS ends a file with Ctrl-Z.
                yield lines if is_clean else (s.lstrip("\ufeff").rstrip("\x1a\0") for s in lines)
        ended = True

    try:
        reader = csv.reader(
            chain.from_iterable(blocks()), delimiter=separator, skipinitialspace=skips_spaces
        )
        for number, cells in enumerate(reader, 1):
            if ended:  # Only an open quote makes the reader run past the last line for a row.
                raise InputError(
                    f"{source.name}, row {number}: a quote is opened and never closed. "
                    "Close it, or export the file again: it may have been cut short."
                )
            length = 0
            yield number, cells
    except csv.Error as error:
        raise InputError(
            f"{source.name}, row {number + 1}: {error}. Export the file again."
        ) from None


def _workbook_grids(source: Source) -> list[Grid]:
    with needs_extra("excel"):
        import openpyxl
    unreadable = f"{source.name} is damaged, or is no xlsx workbook. Save it as xlsx or CSV."
    weakref.finalize(source, (file := source.open()).close)
    try:
        _require_small(source.name, zipfile.ZipFile(file).infolist())
        with warnings.catch_warnings(action="ignore"):  # It warns of styles, which we don't read.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except InputError:
        raise
    except Exception:  # openpyxl raises whatever its zip and XML readers do.
        raise InputError(unreadable) from None

    def rows(sheet: Any, _kept_open: Source) -> Iterator[NumberedCells]:
        sheet.reset_dimensions()  # Some programs write a wrong size.
        try:
            values: Iterable[Iterable[object]] = sheet.iter_rows(values_only=True)
            for number, cells in enumerate(values, 1):
                yield number, [cell_text(cell) for cell in cells]
        except Exception:
            raise InputError(unreadable) from None

    return [
        Grid("sheet", partial(rows, sheet, source), sheet=sheet.title) for sheet in book.worksheets
    ]


def _require_small(name: str, parts: list[zipfile.ZipInfo]) -> None:
    held = [p for p in parts if p.filename.endswith(".xml") and "worksheets/" not in p.filename]
    for what, some, limit in (
        (f"{name} unpacks", parts, LARGEST_WORKBOOK),
        (f"The texts of {name} unpack", held, LARGEST_WORKBOOK_TEXTS),
    ):
        if sum(part.file_size for part in some) > limit:
            raise InputError(f"{what} to over {limit >> 20} MB. Save it as CSV.")
