"""Tells a list of those who clicked, bounced or left from a report that also has the others."""

import re
import shlex
from itertools import filterfalse

from .._errors import InputError, listed, quoted
from .._tables.names import NO, folded, loose
from .._tables.reader import Table

_LEFT = re.compile(r"bounce|unsub|opt(ed)?out|suppress|cleaned|complain|spam")
_FREE_TEXT = re.compile(r"reason|comment|feedback|message|detail|description|note|url|link")
_CONSENT = re.compile(r"consent|accepts|^(is)?subscribed$")
_KIND = re.compile(r"(event|action|activity|status)(type|name)?$")
_NO = ("00", *NO)
_STAYS = re.compile(r"subscribed|active|sent|deliver(ed|y)|open(ed)?|click(ed)?|yes|true")

_OUTCOME = re.compile("click|conver|respon|open|purchas|bought|unsubscribed")
_RESPONSE = re.compile("click|conver|respon|purchas|bought")
_KIND_OF_ROW = re.compile("event|action|activity|status|bounce|^(record|row)?(type|kind)$")
_ABOUT_A_ROW = re.compile("time|date|id$|at$")
_NO_RESPONSE = re.compile("unsub|bounce|spam|complain|open|deliver|sent")
_KINDS_SHOWN = 10
NOTHING = ("", *NO)


def require_only_leavers(table: Table, fix: str) -> None:
    """It refuses a file with both kinds of row, or with a plain no where it says who left."""
    names = dict(enumerate(map(loose, table.columns)))
    flags = [n for n, name in names.items() if _LEFT.search(name) and not _FREE_TEXT.search(name)]
    consents = [n for n, name in names.items() if _CONSENT.search(name)]
    kinds = [n for n, name in names.items() if _KIND.search(name)]
    if not (columns := [*flags, *consents, *kinds]) or any(map(table.is_filtered_by, columns)):
        return

    def has_left(column: int, word: str) -> bool | None:
        if column in flags:
            return bool(word) and word not in _NO and not _STAYS.fullmatch(word)
        if _LEFT.search(word) or (column in consents and word in _NO):
            return True
        return False if _STAYS.fullmatch(word) else None

    some_left, stayer = False, None
    for number, cells in table.rows(columns):
        signs = list(map(has_left, columns, map(loose, cells)))
        if any(signs):
            some_left = True
        elif stayer is None and False in signs:
            stayer = number, columns[signs.index(False)], cells[signs.index(False)]
    if stayer and (some_left or loose(stayer[2]) in _NO):
        number, column, cell = stayer
        raise InputError(
            f"{table.name} looks like a report on everyone: in row {number}, its column "
            f"{quoted(table.columns[column])} holds {quoted(cell)}. Nothing was changed. {fix} "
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
