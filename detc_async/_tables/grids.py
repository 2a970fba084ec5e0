"""Turns each file format into grids of text. Finding the header is the reader's job."""

import csv
import io
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from .._errors import InputError, needs_extra
from .decoding import LARGEST_FILE
from .label_studio import is_task, task_rows

LONGEST_CELL = 2**24
DEEPEST_JSON = 20
MOST_COLUMNS = 16_384
# The last is in no real file: it reads a single column, whose commas may be decimal marks.
SEPARATORS = (",", ";", "\t", "|", "\x1f")

Row = tuple[int, list[str]]


class Grid(NamedTuple):
    """One way to read a file: a sheet, or the text split by one separator."""

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    sheet: str | None = None


def text_grids(data: bytes, encoding: str, name: str) -> list[Grid]:
    def lines() -> Iterator[str]:
        stream = io.TextIOWrapper(io.BytesIO(data), encoding, "surrogateescape", newline="")
        try:
            for line in stream:
                yield line.lstrip("\ufeff").rstrip("\x1a\0")  # Joined files, and DOS's last byte.
        except UnicodeError:
            raise InputError(f"{name} is not all {encoding}. Save it again as UTF-8.") from None

    start = "".join(islice(lines(), 50)).lstrip()
    if re.match(r'\{\s*["}]|\[\s*[{\[\]]', start):
        return [_json_grid("".join(lines()), name)]
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))
    return [Grid(partial(_delimited, lines, mark, name), mark) for mark in SEPARATORS]


def _delimited(lines: Callable[[], Iterator[str]], separator: str, name: str) -> Iterator[Row]:
    ended = False

    def watched() -> Iterator[str]:
        nonlocal ended
        yield from lines()
        ended = True

    number = 0
    try:
        reader = csv.reader(watched(), delimiter=separator, skipinitialspace=True)
        for number, cells in enumerate(reader, 1):
            if ended:  # Only an open quote makes the reader run past the last line for a row.
                raise InputError(
                    f"{name}, row {number}: a quote is opened and never closed. "
                    "Close it, or export the file again: it may have been cut short."
                )
            yield number, cells
    except csv.Error as error:
        raise InputError(f"{name}, row {number + 1}: {error}. Export the file again.") from None


def _json_grid(text: str, name: str) -> Grid:
    records = [
        (number, dict(_flattened(row, name)))
        for number, record in enumerate(_json_records(text, name), 1)
        for row in (task_rows(record) if is_task(record) else [record])
    ]
    header = list(dict.fromkeys(key for _, record in records for key in record))
    if len(header) > MOST_COLUMNS:
        raise InputError(f"{name} has over {MOST_COLUMNS:,} different keys. Is it a table?")

    def rows() -> Iterator[Row]:
        yield 0, header
        for number, record in records:
            yield number, [record.get(key, "") for key in header]

    return Grid(rows)


def _json_records(text: str, name: str) -> Iterator[dict[str, Any]]:
    """The objects of a JSON array, or of JSON Lines."""
    decoder, gap, position = json.JSONDecoder(), re.compile(r"[\s,]*"), 0
    while (match := gap.match(text, position)) and match.end() < len(text):
        try:
            value, position = decoder.raw_decode(text, match.end())
        except RecursionError:
            raise _too_deep(name) from None
        except ValueError as error:
            raise InputError(f"{name} is not valid JSON: {error}. Export it again.") from None
        for record in value if isinstance(value, list) else [value]:
            if not isinstance(record, dict):
                raise InputError(f"{name} must hold one JSON object for each row.")
            yield record


def _flattened(record: dict[str, Any], name: str, depth: int = 0) -> Iterator[tuple[str, str]]:
    if depth > DEEPEST_JSON:
        raise _too_deep(name)
    for key, value in record.items():
        if isinstance(value, dict) and "choices" not in value:
            yield from ((f"{key}.{inner}", v) for inner, v in _flattened(value, name, depth + 1))
        else:
            yield key, cell_text(value)


def _too_deep(name: str) -> InputError:
    return InputError(f"{name} nests deeper than {DEEPEST_JSON} levels. Export flat rows.")


def cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A typed number is never ambiguous, so keep 1.234 from looking like a thousand.
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    return str(value)


def workbook_grids(data: bytes, name: str) -> list[Grid]:
    with needs_extra("excel"):
        import openpyxl
    unreadable = InputError(f"{name} is damaged, or is no xlsx workbook. Save it as xlsx or CSV.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= LARGEST_FILE:
            with warnings.catch_warnings(action="ignore"):  # About styles, which we don't read.
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception:  # openpyxl raises whatever its zip and XML readers do.
        raise unreadable from None
    if unpacked > LARGEST_FILE:
        raise InputError(f"{name} unpacks to over {LARGEST_FILE >> 20} MB. Save it as CSV.")

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # Some programs write a wrong size.
        try:
            values: Iterable[Iterable[object]] = sheet.iter_rows(values_only=True)
            for number, cells in enumerate(values, 1):
                yield number, [cell_text(cell) for cell in cells]
        except Exception:
            raise unreadable from None

    return [Grid(partial(rows, sheet), sheet=sheet.title) for sheet in book.worksheets]
