"""Reads a study's recipients, from a file or from a program's values."""

import json
import sqlite3
import weakref
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby
from json.encoder import encode_basestring
from operator import itemgetter
from typing import Any

from .._errors import InputError, counted, listed
from .._experiment.plan import Spec
from .._ledger.sqlite_statements import SqliteStatements
from .._ledger.statements import Into, dump
from .._progress import with_progress
from .._tables.names import evened, identity
from .._tables.reader import Hints
from .._tables.rosters import Roster, Rows, lottery, own_names, rows_of
from .._values import in_chunks

_ROWS_NAMED = 5

_PEOPLE = Into("people", ("lot", "key", "row", "cells"))


def read_recipients(
    source: Roster, key: str | None, spec: Spec, taken: Iterable[str], hints: Hints
) -> "RecipientList":
    columns, rows = rows_of(source, key, "recipients", hints)
    columns = own_names(columns, {*spec.field_names, *taken}, "recipient", hints.notify)
    people = RecipientList(columns, rows, spec.seed, hints.notify)
    if people.count < len(spec.arms):
        raise InputError(
            f"The list has {counted(people.count, 'recipient')}, too few to try each of "
            f"{len(spec.arms):,} arms once. Check the file and --key."
        )
    return people


class RecipientList:
    """People as they were given. It sorts on disk, so that a million take little memory."""

    def __init__(
        self, columns: list[str], rows: Rows, seed: int, notify: Callable[[str], object]
    ) -> None:
        self.columns = columns
        self._db = db = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, db.close)
        db.execute("PRAGMA journal_mode = OFF")
        db.execute("CREATE TABLE people (lot TEXT, key TEXT, row INTEGER, cells TEXT)")
        blank: list[int] = []
        SqliteStatements(db).insert(_PEOPLE, self._keyed(rows, lottery(seed), blank))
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
        """Each one's evened-out key, and their cells as JSON, in the order that the seed drew."""
        rows = self._db.execute("SELECT key, cells FROM people ORDER BY lot, rowid")
        return chain.from_iterable(with_progress("Storing", in_chunks(rows, 500)))


def _cells_text(cells: list[Any]) -> str:
    try:  # A file's cells are all text, and this is several times as quick.
        return f"[{','.join(map(encode_basestring, cells))}]"
    except TypeError:
        return dump(cells)
