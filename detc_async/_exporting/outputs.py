"""Writes a study's tables and pages, and never over a ledger, an input or typed-in answers."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import IO, Any

from .._errors import InputError, listed
from .._ledger.experiment import LedgerExperiment
from .._ledger.location import Location
from .._progress import with_progress
from .._tables.reader import Hints, read_table
from .._tables.writer import require_room, require_writable, write_csv, write_table
from .._values import in_chunks
from .listing import Listing, batch_table
from .tables import OutputTable

Output = str | PathLike[str] | IO[str]

_MOST_FILES = 200
_VALUE_COLUMNS = {"reward", "value"}


def check_output(output: Output, header: tuple[str, ...], ledger: Location) -> None:
    """People type their answers into the batch's own file, so never replace one with more in it."""
    if not isinstance(output, str | PathLike):
        return
    require_not_ledger(path := Path(output), ledger)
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


def require_not_ledger(output: Path, ledger: Location) -> None:
    require_writable(output, ledger if isinstance(ledger, Path) else None)


def write_report(output: Path, content: bytes) -> None:
    """A slip of the name must not put a table of results in the place of the answers behind it."""
    if output.suffix.lower() == ".csv" and output.is_file() and output.stat().st_size:
        with output.open("rb") as file:
            start = file.read(40).removeprefix(codecs.BOM_UTF8)
        if not re.match(rb'"?arm"?[,;\t]"?rank"?[,;\t]', start):
            raise InputError(
                f"{output} is another table than this one, and may hold answers, so it was not "
                "replaced. Delete it, or choose another name."
            )
    output.write_bytes(content)


def require_room_for(rows: int, output: Output) -> None:
    if isinstance(output, str | PathLike):
        require_room(Path(output), rows)


def files_by_arm(output: Output, arms: Iterable[str]) -> dict[str, Path]:
    """An arm's name is the user's text, so only its letters and digits go into a file's."""
    if not isinstance(output, str | PathLike):
        raise InputError("For a file for each arm, give their common name, as in -o batch.csv.")
    base, files, taken = Path(output), {}, set()
    for place, arm in enumerate(arms, 1):
        if place > _MOST_FILES:
            raise InputError(f"At most {_MOST_FILES} arms can each have a file. Write one for all.")
        name = re.sub(r"[\W_]+", "-", arm)[:40].strip("-") or "arm"
        while name.casefold() in taken:
            name += f"-{place}"
        taken.add(name.casefold())
        files[arm] = base.with_name(f"{base.stem}-{name}{base.suffix}")
    return files


def write_rows(output: Output, table: OutputTable) -> bool:
    """Returns whether any text had to be defused."""
    rows = chain.from_iterable(map(_as_cells, with_progress("Writing", in_chunks(table.rows, 100))))
    if isinstance(output, str | PathLike):
        return write_table(Path(output), table.header, rows)
    defused = write_csv(output, table.header, rows)
    output.flush()
    return defused


def write_batch(
    experiment: LedgerExperiment, batch: Listing, output: Output, by_arm: Mapping[str, Path]
) -> Iterator[str]:
    """Yields what the user should be told."""
    require_room_for(len(batch), output)
    if by_arm:
        arms = batch.arms
        # One that is left from an earlier round must not be sent again.
        files = [(arm, file) for arm, file in by_arm.items() if arm in arms or file.exists()]
        defused = [write_rows(file, batch_table(experiment, batch.of(arm))) for arm, file in files]
        yield f"Wrote {listed(str(file) for arm, file in files if arm in arms) or 'no pulls'}."
    else:
        defused = [write_rows(output, batch_table(experiment, batch))]
    if any(defused):
        yield (
            "Text that starts with =, +, - or @ was given a leading ', so that no spreadsheet runs "
            "it. A mail merge would send that too. For the exact text, list the same pulls again "
            "now, with: -o batch.xlsx"
        )


def _as_cells(rows: list[tuple[Any, ...]]) -> Iterable[Sequence[Any]]:
    if {list, dict, bool}.isdisjoint(map(type, chain.from_iterable(rows))):
        return rows
    return (list(map(_cell, row)) for row in rows)


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict | bool) else value
