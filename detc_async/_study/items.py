"""Reads the items that a study's arms are scored on."""

import re
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

from .._errors import InputError, quoted
from .._experiment.plan import Spec
from .._tables.reader import Hints, read_table
from .._tables.rosters import Roster, Rows, given_rows, lottery, own_names, rows_in

MOST_ITEMS = 1_000_000
_ID_COLUMN = re.compile(r"(?i:(^|[\W_])(uu?)?id|^idx|^index|^key|^name)$|[a-z]I[dD]$")


def read_items(source: Roster, spec: Spec, hints: Hints) -> list[dict[str, Any]]:
    """In an order that the seed draws, so that no round gets only the easy ones."""
    if any("item" in fields for fields in spec.arms.values()):
        raise InputError("With items, an arm's field can't be named 'item'. Rename it.")
    columns, rows = _item_rows(source, hints)
    columns = ["item", *own_names(columns[1:], spec.field_names, "item", hints.notify)]
    items: dict[str, dict[str, Any]] = {}
    for number, cells in rows:
        if not (name := str(cells[0]).strip()) or name in items:
            fault = f"{quoted(name)} is repeated" if name else "the name is blank"
            raise InputError(f"Items, row {number}: {fault}. Give each item its own name.")
        if len(items) == MOST_ITEMS:
            raise InputError(f"A study takes at most {MOST_ITEMS:,} items. Give a sample of them.")
        items[name] = dict(zip(columns, cells, strict=True))
    if len(items) < 2:
        raise InputError(f"A study needs at least two items, not {len(items)}. Give more.")
    return [items[name] for name in sorted(items, key=lottery(spec.seed))]


def _item_rows(source: Roster, hints: Hints) -> tuple[list[str], Rows]:
    """Their names come first: from `item`, or from a column of ids, or else their numbers."""
    if not isinstance(source, str | PathLike):
        columns, rows = given_rows(source, "item", "items", may_lack_key=True)
    else:
        table = read_table(Path(source), ["item"], hints)
        named = [place for place, column in enumerate(table.columns) if column]
        if (own := table.find("item")) is None and len(named) == 1 and not table.grid.is_json:
            hints.notify(f"{table.name} has no column 'item', so each line is taken as a name.")
            return rows_in(table.as_list("item"), 0, hints)
        columns, rows = rows_in(table, next(iter(named), 0) if own is None else own, hints)
        columns[0] = columns[0] if own is None else "item"
    if columns[0] == "item":
        return columns, rows
    held = list(islice(rows, MOST_ITEMS + 1))
    for place, column in enumerate(columns):
        names = {str(cells[place]).strip() for _, cells in held} - {"", "None"}
        if _ID_COLUMN.search(column) and len(names) == len(held):
            hints.notify(f"There is no column 'item', so {quoted(column)} names each item.")
            return ["item", *columns], ((n, [cells[place], *cells]) for n, cells in held)
    hints.notify("No column names the items, so each is named by its number, from 1.")
    return ["item", *columns], ((n, [str(k), *cells]) for k, (n, cells) in enumerate(held, 1))
