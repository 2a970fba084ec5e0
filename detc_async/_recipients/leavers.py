"""Tells a list of those who bounced or left from a report on everyone, which also has the rest."""

import re

from .._errors import InputError, quoted
from .._tables.names import NO, loose
from .._tables.reader import Table

_LEFT = re.compile(r"bounce|unsub|opt(ed)?out|suppress|cleaned|complain|spam")
_FREE_TEXT = re.compile(r"reason|comment|feedback|message|detail|description|note|url|link")
_CONSENT = re.compile(r"consent|accepts|^(is)?subscribed$")
_KIND = re.compile(r"(event|action|activity|status)(type|name)?$")
_NO = ("00", *NO)
_STAYS = re.compile(r"subscribed|active|sent|deliver(ed|y)|open(ed)?|click(ed)?|yes|true")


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
