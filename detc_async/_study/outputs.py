"""Writes a study's tables and pages, and never over a ledger, an input or typed-in answers."""

import json
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import IO, Any

from .._errors import InputError
from .._tables.reader import Hints, read_table
from .._tables.writer import require_writable, write_csv, write_table
from .pulls import Rows

Output = str | PathLike[str] | IO[str]

_VALUE_COLUMNS = {"reward", "value"}


def check_output(output: Output, header: tuple[str, ...], ledger: Path) -> None:
    """People type their answers into the batch's own file, so never replace one with more in it."""
    if not isinstance(output, str | PathLike):
        return
    require_writable(path := Path(output), ledger)
    if not path.is_file() or not path.stat().st_size:
        return
    with suppress(InputError):
        columns = set(read_table(path, ["pull_id"], Hints()).columns) - {""}
        is_typed_in = "status" in header and "status" not in columns and columns & _VALUE_COLUMNS
        if columns <= set(header) and not is_typed_in:
            return
    raise InputError(
        f"{path} has other columns than this table, and may hold answers, so it was not replaced. "
        "Record it if it does, then delete it or choose another name."
    )


def write_rows(output: Output, table: Rows) -> None:
    rows = ([_cell(value) for value in row] for row in table.rows)
    if isinstance(output, str | PathLike):
        write_table(Path(output), table.header, rows)
    else:
        write_csv(output, table.header, rows)
        output.flush()


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict | bool) else value
