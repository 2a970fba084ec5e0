"""Reads the people that an amendment adds to the list, or removes from it."""

from collections.abc import Iterator, Sequence
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

from .._errors import InputError, listed, quoted
from .._ledger.experiment import LedgerExperiment
from .._tables.names import loose
from .._tables.reader import EmptyTableError, Hints, Table, read_table
from .._tables.rosters import Roster, Rows, given_rows, rows_in
from .reading import RecipientList
from .reports_on_everyone import require_only_leavers

_ROWS_LOOKED_AT = 2000


def read_newcomers(
    experiment: LedgerExperiment,
    source: Roster,
    key: str | None,
    where: Sequence[str],
    hints: Hints,
) -> RecipientList:
    """Their cells are put in the order of the list's own columns."""
    own = _own_columns(experiment)
    columns, rows = _read(experiment, source, key, where, hints)
    places = {loose(name): place for place, name in reversed(list(enumerate(columns)))}
    picked = [
        places.get(loose(n), places.get(loose(n.removeprefix("recipient_")))) for n in own[1:]
    ]
    if lacking := [name for name, place in zip(own[1:], picked, strict=True) if place is None]:
        hints.notify(f"The new recipients have no {listed(lacking)}, so that is blank for them.")
    ordered = (
        (n, [cells[0], *("" if at is None else cells[at] for at in picked)]) for n, cells in rows
    )
    return RecipientList(own, ordered, experiment.spec.seed, hints.notify)


def read_keys(
    experiment: LedgerExperiment,
    source: Roster,
    key: str | None,
    where: Sequence[str],
    hints: Hints,
) -> Iterator[str]:
    _, rows = _read(experiment, source, key, where, hints, are_leaving=True)
    return filter(None, (str(cells[0]).strip() for _, cells in rows))


def _own_columns(experiment: LedgerExperiment) -> list[str]:
    if not (columns := experiment.store.recipients.columns()):
        raise InputError("Only a study that was made with --recipients has a list to change.")
    return columns


def _read(
    experiment: LedgerExperiment,
    source: Roster,
    key: str | None,
    where: Sequence[str],
    hints: Hints,
    *,
    are_leaving: bool = False,
) -> tuple[list[str], Rows]:
    own = _own_columns(experiment)[0]
    if not isinstance(source, str | PathLike):
        return given_rows(source, key, "recipients", usual_key=own)
    try:
        table = read_table(Path(source), [key or own], hints)
    except EmptyTableError:
        return [own], iter(list[tuple[int, list[Any]]]())
    column = table.column(key, "--key") if key else table.find(own)
    if column is None:
        table = with_its_first_row(experiment, table)
        column = _column_of_keys(experiment, table)
    table.keep(where)
    if are_leaving:
        require_only_leavers(table, column, _own_columns(experiment), "Choose those who are to go")
    return rows_in(table, column, hints)


def with_its_first_row(experiment: LedgerExperiment, table: Table) -> Table:
    """A list may have no header, and its first person must not be taken for one."""
    cells = table.columns
    looks_like_key = any("@" in cell or cell.isdecimal() for cell in cells)
    is_known = experiment.store.recipients.pulls_of(cells) or any(
        experiment.ids.number_of(cell) is not None for cell in cells
    )
    return (
        table.without_header() if (looks_like_key or is_known) and not table.grid.is_json else table
    )


def _column_of_keys(experiment: LedgerExperiment, table: Table) -> int:
    """The only column, or the only one with keys that we know, or else with addresses."""
    if len(named := [n for n, name in enumerate(table.columns) if name]) == 1:
        return named[0]
    rows = [cells for _, cells in islice(table.rows(named), _ROWS_LOOKED_AT)]
    cells = {n: [row[place] for row in rows] for place, n in enumerate(named)}
    known = [n for n in named if experiment.store.recipients.pulls_of(cells[n])]
    addresses = [n for n in named if any("@" in cell for cell in cells[n])]
    if len(found := known or addresses) == 1 or not rows:
        return (found or [0])[0]
    raise InputError(
        f"Say which column of {table.name} names each recipient, as in --key "
        f"{quoted(table.columns[(found or named)[0]])}. Its columns are {listed(table.columns)}."
    )
