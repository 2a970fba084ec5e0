"""Reads a study's items and recipients, from a file or from a program's values."""

import json
import re
import sqlite3
import weakref
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from hashlib import blake2b
from itertools import chain, groupby, islice
from json.encoder import encode_basestring
from operator import itemgetter
from os import PathLike
from pathlib import Path
from typing import Any

from .._errors import InputError, counted, listed, quoted
from .._experiment.plan.spec import RESERVED_FIELDS, Spec, as_json
from .._ledger.sqlite_statements import SqliteStatements
from .._ledger.statements import Into, dump
from .._progress import with_progress
from .._tables.names import evened, identity
from .._tables.oddities import without_total
from .._tables.reader import Hints, Table, read_table
from .._values import in_chunks

Roster = str | PathLike[str] | Iterable[Any]
"""A table's path; or names, dicts, or a data frame; or a dict from each name to its fields."""

MOST_ITEMS = 1_000_000
_ROWS_NAMED = 5

_ID_COLUMN = re.compile(r"(?i:(^|[\W_])(uu?)?id|^idx|^index|^key|^name)$|[a-z]I[dD]$")
_PEOPLE = Into("people", ("lot", "key", "row", "cells"))

Rows = Iterator[tuple[int, list[Any]]]


def read_items(source: Roster, spec: Spec, hints: Hints) -> list[dict[str, Any]]:
    """In an order that the seed draws, so that no round gets only the easy ones."""
    if any("item" in fields for fields in spec.arms.values()):
        raise InputError("With items, an arm's field can't be named 'item'. Rename it.")
    columns, rows = _item_rows(source, hints)
    columns = ["item", *_own_names(columns[1:], _taken(spec), "item", hints.notify)]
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
    return [items[name] for name in sorted(items, key=_lottery(spec.seed))]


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


def read_recipients(
    source: Roster, key: str | None, spec: Spec, taken: Iterable[str], hints: Hints
) -> "RecipientList":
    columns, rows = rows_of(source, key, "recipients", hints)
    columns = _own_names(columns, {*_taken(spec), *taken}, "recipient", hints.notify)
    people = RecipientList(columns, rows, spec.seed, hints.notify)
    if people.count < len(spec.arms):
        raise InputError(
            f"The list has {counted(people.count, 'recipient')}, too few to try each of "
            f"{len(spec.arms):,} arms once. Check the file and --key."
        )
    return people


class RecipientList:
    """A `Recipients`. It sorts on disk, so that a million take little memory."""

    def __init__(
        self, columns: list[str], rows: Rows, seed: int, notify: Callable[[str], object]
    ) -> None:
        self.columns = columns
        self._db = db = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, db.close)
        db.execute("PRAGMA journal_mode = OFF")
        db.execute("CREATE TABLE people (lot TEXT, key TEXT, row INTEGER, cells TEXT)")
        blank: list[int] = []
        SqliteStatements(db).insert(_PEOPLE, self._keyed(rows, _lottery(seed), blank))
        repeats = self._drop_repeats()
        for fault, gone in (("a blank key", blank), ("the key of an earlier row", repeats)):
            if gone:  # Only the rows' numbers, as this goes to the log.
                notify(
                    f"Left out {counted(len(gone), 'recipient')} with {fault}: "
                    f"{'row' if len(gone) == 1 else 'rows'} {listed(gone, _ROWS_NAMED)}."
                )
        (self.count,) = db.execute("SELECT count(*) FROM people").fetchone()

    def _keyed(
        self, rows: Rows, draw: Callable[[str], bytes], blank: list[int]
    ) -> Iterator[tuple[str, str, int, str]]:
        for number, cells in chain.from_iterable(with_progress("Reading", in_chunks(rows, 500))):
            if key := evened(str(cells[0])):
                yield draw(key).hex(), key, number, _cells_text(cells)
            else:
                blank.append(number)

    def _drop_repeats(self) -> list[int]:
        alike = self._db.execute(
            "SELECT lot, rowid, row, cells FROM people WHERE lot IN"
            " (SELECT lot FROM people GROUP BY lot HAVING count(*) > 1) ORDER BY lot, rowid"
        )
        repeats: dict[int, int] = {}
        for _, people in groupby(alike, itemgetter(0)):
            firsts: dict[str, int] = {}
            for _, place, number, cells in people:
                if firsts.setdefault(identity(str(json.loads(cells)[0])), place) != place:
                    repeats[place] = number
        self._db.executemany("DELETE FROM people WHERE rowid = ?", zip(repeats))
        return sorted(repeats.values())

    def in_order(self) -> Iterator[tuple[str, str]]:
        rows = self._db.execute("SELECT key, cells FROM people ORDER BY lot, rowid")
        return chain.from_iterable(with_progress("Storing", in_chunks(rows, 500)))


def _cells_text(cells: list[Any]) -> str:
    try:  # A file's cells are all text, and this is several times as quick.
        return f"[{','.join(map(encode_basestring, cells))}]"
    except TypeError:
        return dump(cells)


def _lottery(seed: int) -> Callable[[str], bytes]:
    """A place for each name, which owes nothing to the order of the list."""
    salted = blake2b(digest_size=12, key=seed.to_bytes(8))

    def draw(name: str) -> bytes:
        (lot := salted.copy()).update(name.encode())
        return lot.digest()

    return draw


def _taken(spec: Spec) -> set[str]:
    return {*RESERVED_FIELDS, *(name for fields in spec.arms.values() for name in fields)}


def _own_names(
    columns: list[str], taken: Container[str], kind: str, notify: Callable[[str], object]
) -> list[str]:
    names = [f"{kind}_{name}" if name in taken else name for name in columns]
    if renamed := [new for new, old in zip(names, columns, strict=True) if new != old]:
        notify(f"A pull already has some of the {kind}s' columns, so those are {listed(renamed)}.")
    if len(set(names)) < len(names) or any(name in taken for name in names):
        raise InputError(
            f"The {kind}s' columns clash with the arms': {listed(renamed)}. Rename them."
        )
    return names


def rows_of(source: Roster, key: str | None, kind: str, hints: Hints) -> tuple[list[str], Rows]:
    """The columns, with the key's first, and the rows."""
    if not isinstance(source, str | PathLike):
        return given_rows(source, key, kind)
    table = read_table(Path(source), [key] if key else [], hints)
    name = table.name
    named = [column for column in table.columns if column]
    if key is None:
        if len(named) > 1 or "@" in named[0]:
            raise InputError(
                f"Say which column of {name} names each recipient, with --key. "
                "It needs a header row."
            )
        key = named[0]
    return rows_in(table, table.column(key, "--key"), hints)


def rows_in(table: Table, first: int, hints: Hints) -> tuple[list[str], Rows]:
    others = {c: table.column(c) for n, c in enumerate(table.columns) if c and n != first}
    others.pop(table.name_of(first), None)
    rows = without_total(
        table.rows([first, *others.values()]), table.name, hints.notify, only_total=True
    )
    return [table.name_of(first), *others], rows


def given_rows(
    source: Any,
    key: str | None,
    kind: str,
    usual_key: str | None = None,
    may_lack_key: bool = False,
) -> tuple[list[str], Rows]:
    name = key or usual_key or kind.removesuffix("s")
    if hasattr(source, "columns") and hasattr(source, "to_dict"):
        source = source.astype(object).where(source.notna(), None).to_dict("records")
    elif isinstance(source, Mapping):
        source = [
            {name: its, **(fields if isinstance(fields, Mapping) else {"value": fields})}
            for its, fields in source.items()
        ]
    elif not isinstance(source, Iterable):
        raise InputError(f"Give the {kind} as a file's path or a list, not {quoted(source)}.")
    records = [one if isinstance(one, Mapping) else {name: one} for one in source]
    columns = list(dict.fromkeys(chain.from_iterable(records))) or [name]
    if (key is None and len(columns) == 1) or (may_lack_key and name not in columns):
        name = columns[0]
    if name not in columns:
        fix = "Name the one that tells them apart with key=."
        raise InputError(f"The {kind} have no column {quoted(name)}, only {listed(columns)}. {fix}")
    columns = [name, *(column for column in columns if column != name)]

    def rows() -> Rows:
        for number, record in enumerate(records, 1):
            fields = as_json(record, f"Row {number} of the {kind} holds")
            first, *rest = map(fields.get, columns)
            yield number, ["" if first is None else first, *rest]

    return columns, rows()
