"""Reads a table of arms: a `name` column, and any fields."""

from pathlib import Path

from .._errors import InputError, quoted
from .._values import MOST_ARMS
from .oddities import without_total
from .reader import Hints, read_table


def read_arms(path: Path, hints: Hints) -> dict[str, dict[str, str]]:
    table = read_table(path, ["name"], hints)
    name_column = table.column("name")
    fields = {
        column: table.column(column)  # This also refuses two columns of one name that differ.
        for index, column in enumerate(table.columns)
        if column and index != name_column
    }
    arms: dict[str, dict[str, str]] = {}
    rows = table.rows([name_column, *fields.values()])
    for row, (name, *values) in without_total(rows, table.name, hints.notify, only_total=True):
        if len(arms) == MOST_ARMS:
            raise InputError(f"{table.name} has over {MOST_ARMS:,} arms. Give fewer.")
        if not name or name in arms:
            fault = f"{quoted(name)} is repeated" if name else "the name is blank"
            raise InputError(f"{table.where(row, name_column)}: {fault}. Give each arm its own.")
        arms[name] = dict(zip(fields, values, strict=True))
    return arms
