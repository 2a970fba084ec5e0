"""Reads a list of named things, such as items or people, from a file or a program's values."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from hashlib import blake2b
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

from .._errors import InputError, listed, quoted
from .._json_values import as_json
from .oddities import without_total
from .reader import Hints, Table, read_table

Roster = str | PathLike[str] | Iterable[Any]
"""A table's path; or names, dicts, or a data frame; or a dict from each name to its fields."""

Rows = Iterator[tuple[int, list[Any]]]


def lottery(seed: int) -> Callable[[str], bytes]:
    """A place for each name, which owes nothing to the order of the list."""
    salted = blake2b(digest_size=12, key=seed.to_bytes(8))

    def draw(name: str) -> bytes:
        (lot := salted.copy()).update(name.encode())
        return lot.digest()

    return draw


def own_names(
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
