"""Tells a list of those who clicked, bounced or left from a report that also has the others."""

import re
import shlex
from collections.abc import Sequence
from itertools import filterfalse
from typing import NamedTuple

from .._errors import InputError, listed, quoted
from .._tables.names import NO, folded, loose
from .._tables.reader import Table

_LEFT = re.compile(
    r"bounce|unsub|opt(ed)?out|suppress|cleaned|complain|spam|donot|blocked|blocklist|blacklist"
)
_GONE = re.compile(r"(in|de|not)activ\w*|disabled|deleted|removed|archived|cancell?ed")
_STAYS = re.compile(r"subscribed|a[ck]ti[vf][eoa]?|enabled|sent|deliver(ed|y)|open(ed)?|click(ed)?")
_FREE_TEXT = re.compile(r"reason|comment|feedback|message|detail|description|notes?$|url|link")
_CONSENT = re.compile(r"consent|accepts|^(is)?subscribed$")
_NAMES = re.compile(r"name|initial")
_NO = ("00", *NO)
_YES = ("1", "10", "true", "yes", "y", "wahr")
_OUTCOME = re.compile("click|conver|respon|open|purchas|bought|unsubscribed")
_RESPONSE = re.compile("click|conver|respon|purchas|bought")
_KIND_OF_ROW = re.compile("event|action|activity|status|bounce|^(record|row)?(type|kind)$")
_ABOUT_A_ROW = re.compile("time|date|id$|at$")
_NO_RESPONSE = re.compile("unsub|bounce|spam|complain|open|deliver|sent")
_KINDS_SHOWN = 10
NOTHING = ("", *NO)


class _Cell(NamedTuple):
    row: int
    text: str


def require_only_leavers(table: Table, key: int, own_columns: Sequence[str], fix: str) -> None:
    """It refuses a file in which a column may tell those who left from the rest.

    That is so whatever the column is called, unless every row has some sign of having left.
    """
    names = {n: loose(name) for n, name in enumerate(table.columns) if name and n != key}
    names = {n: name for n, name in names.items() if not _FREE_TEXT.search(name)}
    flags = [n for n, name in names.items() if _LEFT.search(name)]
    consents = [n for n, name in names.items() if _CONSENT.search(name)]
    columns = [n for n, name in names.items() if not _NAMES.search(name) or "event" in name]
    if any(map(table.is_filtered_by, [*flags, *consents])):
        return

    def has_left(column: int, word: str) -> bool | None:
        if column in flags:
            return bool(word) and word not in _NO and not _STAYS.fullmatch(word)
        if _LEFT.search(word) or _GONE.fullmatch(word) or (column in consents and word in _NO):
            return True
        return False if _STAYS.fullmatch(word) or (column in consents and word in _YES) else None

    some_left, stayers = False, dict[int, _Cell]()
    words: dict[int, dict[str, _Cell]] = {column: {} for column in columns}
    for number, cells in table.rows(columns) if columns else ():
        spelled = list(map(loose, cells))
        if any(signs := list(map(has_left, columns, spelled))):
            some_left = True
            continue
        for column, cell, word, sign in zip(columns, cells, spelled, signs, strict=True):
            if len(words[column]) < _KINDS_SHOWN:
                words[column].setdefault(word, _Cell(number, cell))
            if sign is False:
                stayers.setdefault(column, _Cell(number, cell))
    own = set(map(loose, own_columns))
    for column in filterfalse(table.is_filtered_by, columns):
        seen, found = words[column], stayers.get(column)
        if found and not (some_left or len(seen) > 1 or loose(found.text) in _NO):
            found = None
        is_yes_or_no = not seen.keys() - {"", *_YES, *_NO} and len(seen) > 1
        if not found and is_yes_or_no and names[column] not in own:
            found = next(iter(seen.values()))
        if found:
            raise InputError(
                f"{table.name} looks like a report on everyone: in row {found.row}, its column "
                f"{quoted(table.columns[column])} holds {quoted(found.text)}. Nothing was changed. "
                f"{fix}, as in --where {shlex.quote(f'{table.columns[column]}=VALUE')}. "
                "If every row is meant, keep only the column that names them."
            )


def require_plain_list(
    table: Table, read: list[int | None], own_columns: list[str], guard: str | None
) -> None:
    """A report on everyone, or a log of events, must not pass for a list of those who clicked."""
    own = set(map(loose, own_columns))
    others = {n: loose(name) for n, name in enumerate(table.columns) if n not in read}
    others = {n: name for n, name in others.items() if name not in own}
    kinds = [
        n
        for n, name in others.items()
        if _KIND_OF_ROW.search(name) and not _ABOUT_A_ROW.search(name)
    ]
    if any(map(table.is_filtered_by, kinds)):
        return
    start = f"{table.name} has no column 'reward', and is no plain list: its column"
    for index in kinds:
        values: set[str] = set()
        for _, (cell,) in table.rows([index]):
            if len(values) < _KINDS_SHOWN and folded(cell) not in NOTHING:
                values.add(folded(cell))
        # One value may still be the wrong one, as in a list of bounces.
        is_other = not guard and others[index] not in ("type", "kind")
        if len(values) > 1 or any(
            _RESPONSE.search(value) is None if is_other else _is_foreign(value, guard)
            for value in values
        ):
            raise InputError(
                f"{start} {quoted(table.columns[index])} holds {listed(sorted(values))}. Choose "
                f"the rows that count, as in --where {shlex.quote(f'{table.columns[index]}=VALUE')}"
                ". To take those rows back, add --withdraw too."
            )
    outcomes = [
        n
        for n, name in others.items()
        if (loose(guard)[:5] in name if guard else _OUTCOME.search(name))
    ]
    outcomes = [n for n in outcomes if "click" in others[n]] or outcomes
    for index in filterfalse(table.is_filtered_by, outcomes):
        for _, (cell,) in table.rows([index]):
            if folded(cell) in NOTHING:
                filled = shlex.quote(f"{table.columns[index]}!=")
                raise InputError(
                    f"{start} {quoted(table.columns[index])} holds {quoted(cell)}. If that is what "
                    "you count, name it with --reward-column."
                    + ("" if cell else f" To count the rows where it is filled: --where {filled}")
                )


def _is_foreign(kind: str, guard: str | None) -> bool:
    """Whether a file's only kind of row is plainly not what is being recorded."""
    if guard is None:
        return bool(_NO_RESPONSE.search(kind))
    return bool(_RESPONSE.search(kind) and not _RESPONSE.search(folded(guard)))
