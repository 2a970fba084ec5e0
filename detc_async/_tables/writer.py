"""Writes tables that are safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import IO

from .._errors import InputError, needs_extra, printable
from .._values import in_chunks
from .formulas import defused

Cells = Sequence[str | float | None]

_EXCEL_ROWS = 1_048_576
_ROWS_AT_ONCE = 100
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


class _Lines:
    """Takes rows from csv one at a time. For a terminal, it spells their control characters out."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream, self._is_terminal = stream, stream.isatty()

    def write(self, row: str) -> None:
        # csv quotes a lone CR only if its own line end has one, so it writes CRLF, and we cut that.
        line = row.removesuffix("\r\n")
        self._stream.write((printable(line) if self._is_terminal else line) + "\n")


def write_csv(stream: IO[str], header: Cells, rows: Iterable[Cells]) -> bool:
    """Returns whether any text had to be defused."""
    changed = False
    plain = csv.writer(_Lines(stream))
    # Where Excel splits at semicolons or tabs, what follows one in a cell would start a new cell.
    cautious = csv.writer(_Lines(stream), quoting=csv.QUOTE_ALL)
    chunks = in_chunks(chain([header], rows), _ROWS_AT_ONCE)
    for row in chain.from_iterable(c for c in chunks if not _write_if_harmless(stream, c)):
        cells = [defused(cell) if isinstance(cell, str) else cell for cell in row]
        changed = changed or cells != list(row)
        risky = any(isinstance(cell, str) and (";" in cell or "\t" in cell) for cell in cells)
        (cautious if risky else plain).writerow(cells)
    return changed


def _write_if_harmless(stream: IO[str], rows: list[Cells]) -> bool:
    """Most rows need no care, and are quicker to check and to write together."""
    starts = {cell[:1] for row in rows for cell in row if isinstance(cell, str)}
    if not all(start.isalnum() or not start for start in starts):
        return False
    csv.writer(buffer := io.StringIO(), lineterminator="\n").writerows(rows)
    if any(map((text := buffer.getvalue()).__contains__, ";\t\r")) or stream.isatty():
        return False
    stream.write(text)
    return True


def write_table(path: Path, header: Cells, rows: Iterable[Cells]) -> bool:
    """Write xlsx if the name ends so, and otherwise UTF-8 CSV, as `write_csv` does."""
    if path.suffix.lower() != ".xlsx":
        with path.open("w", encoding="utf-8", newline="") as stream:
            return write_csv(stream, header, rows)
    with needs_extra("excel"):
        from openpyxl import Workbook
        from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def as_text(text: str) -> object:
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", text))
        cell.data_type = "s"
        return cell

    for number, row in enumerate(chain([header], rows), 1):
        if number > _EXCEL_ROWS:
            sheet.close()
            require_room(path, number - 1)
        sheet.append([as_text(cell) if isinstance(cell, str) else cell for cell in row])
    book.save(path)
    return False


def require_room(path: Path, rows: int) -> None:
    if path.suffix.lower() == ".xlsx" and rows >= _EXCEL_ROWS:
        raise InputError(
            f"Excel holds at most {_EXCEL_ROWS:,} rows. Write a .csv instead, or fewer at a time."
        )


def require_writable(path: Path, *inputs: Path | None) -> None:
    """Refuse early, so that no work is wasted, and no input is overwritten."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Can't write {path}. Name a file in a folder that exists.")
    if not path.is_file():
        return
    # Rule out the inputs before opening the file: closing an open ledger's file drops our locks.
    is_input = any(given and given.exists() and path.samefile(given) for given in inputs)
    if is_input or _is_database(path):
        raise InputError(
            f"Writing {path} would overwrite a ledger or an input. Choose another name."
        )


def _is_database(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(15) == b"SQLite format 3"
