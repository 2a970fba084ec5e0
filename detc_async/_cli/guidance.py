"""How the ledger's commands end: with their table delivered, and with what to do next."""

import io
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import InputError
from .terminal import command_line, printable, remark

if TYPE_CHECKING:
    from .._ledger.opening import Study
    from .._tables.writer import Cells


def deliver(output: Path | None, header: "Cells", rows: "Iterable[Cells]") -> None:
    from .._tables.writer import write_csv, write_table

    if output is not None:
        _require_no_answers_in(output, header)
        return write_table(output, header, rows)
    if sys.stdout.isatty():
        header, rows = _harmless(header), map(_harmless, rows)
    elif isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(newline="")  # Windows would alter the line breaks inside cells.
    return write_csv(sys.stdout, header, rows)


def _require_no_answers_in(path: Path, header: "Cells") -> None:
    """People type their answers into the batch's own file, so never replace one with more in it."""
    from .._tables.reader import Hints, read_table

    if not path.is_file() or not path.stat().st_size:
        return
    with suppress(InputError):
        if set(read_table(path, ["pull_id"], Hints()).columns) - {""} == set(header):
            return
    raise InputError(
        f"{path} has other columns than this table, and may hold answers, so it was not replaced. "
        "Record it if it does, then delete it or choose another name."
    )


def _harmless(cells: "Cells") -> "Cells":
    return [printable(cell) if isinstance(cell, str) else cell for cell in cells]


def advise(study: "Study", *, handed_out: bool = False) -> None:
    path = study.store.path
    with study.store.transaction(write=False):
        latest, (ended, _) = study.store.latest(), study.store.ending()
    get, record = command_line("next", path), command_line("record", path, "results.csv")
    report = command_line("report", path, "-o", "report.html")

    if ended or (latest and latest.closed_at is not None and latest.end == study.spec.horizon):
        return remark(f"The experiment is finished. Next: {report}")
    if latest is None or latest.closed_at is not None:
        closed = f"Round {latest.number:,} is closed. " if latest else ""
        return remark(f"{closed}Next: get a batch with {get} > batch.csv")
    if latest.committed is not None:
        remark(f"This round is the commit: you may stop here and ship {latest.committed} yourself.")
        remark(f"For the evidence: {report}")
    if handed_out:
        return remark(f"Next: hand these out, then {record}")
    overdue = latest.deadline_at is not None and time.time() >= latest.deadline_at
    if overdue and study.rules.on_timeout != "reissue":
        return remark(
            f"The deadline has passed. Next: record what you have, then {get} > batch.csv"
        )
    return remark(
        f"Round {latest.number:,} still waits for {latest.outstanding:,} of {latest.size:,}. "
        f"Next: list them with {get}, record more with {record}, "
        f"or go on without them with {command_line('close-round', path)}"
    )
