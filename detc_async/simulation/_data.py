"""Problems and latencies from the files of a real experiment."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from os import PathLike
from pathlib import Path

from .._errors import InputError, listed, quoted
from .._tables.names import folded
from .._tables.numbers import Labels, NumberReader, UnknownLabelError, label_advice
from .._tables.reader import Hints, Table, find_table, open_grids, read_table
from .._values import RewardRange
from ._problems import Discrete, Matrix, Problem

_TITLE_ROWS = 10
_SUMMARY_ROWS = {"total", "totals", "grand total", "sum", "average", "mean"}

Weights = defaultdict[str, defaultdict[float, float]]


def from_table(
    path: str | PathLike[str],
    *,
    arm_column: str,
    reward_column: str | None = None,
    count_columns: Mapping[str, float] | None = None,
    labels: Labels | None = None,
    where: Sequence[str] = (),
    item_column: str | None = None,
) -> Problem:
    """Arms that resample a real experiment, from a CSV, TSV, JSON or xlsx file.

    Give `reward_column` for one row a pull, or `count_columns` (each column's reward) for a table
    of counts. `labels` gives each label's worth, None to leave it out. `where` keeps the rows that
    meet every condition, such as "Status=Approved" or "Status!=Rejected". With `item_column`, the
    rows are a matrix of every arm's score on every item, which is replayed.
    """
    return read_problem(
        Path(path), arm_column, reward_column, count_columns, labels, where, Hints(), item_column
    )


def read_problem(
    path: Path,
    arm_column: str,
    reward_column: str | None,
    count_columns: Mapping[str, float] | None,
    labels: Labels | None,
    where: Sequence[str],
    hints: Hints,
    item_column: str | None = None,
) -> Problem:
    if bool(reward_column) == bool(count_columns):
        raise InputError("Say where the rewards are: give --reward-column or --count-column.")
    names = [reward_column] if reward_column else list(count_columns or ())
    table = read_table(path, [arm_column, *names], hints)
    arm_index, indices = table.column(arm_column), [table.column(name) for name in names]

    rows = _rows(
        table, [arm_index, *indices, *[table.column(n) for n in [item_column] if n]], where
    )
    last = rows[-1][1][0] if len(rows) > 2 else ""
    if folded(last) in _SUMMARY_ROWS and all(cells[0] != last for _, cells in rows[:-1]):
        hints.notify(f"Left out the last row of {table.name}, {quoted(last)}, as a summary.")
        rows.pop()
    spelling = _spellings((cells[0] for _, cells in rows), hints) if reward_column else {}

    scores: defaultdict[str, dict[str, float]] = defaultdict(dict)
    weights: Weights = defaultdict(lambda: defaultdict(float))
    for position, (name, index) in enumerate(zip(names, indices, strict=True), 1):
        cells = [(row, picked[position]) for row, picked in rows]
        numbers = _numbers(table, index, cells, (labels or {}) if reward_column else None, hints)
        for (row, (arm, *rest)), number in zip(rows, numbers, strict=True):
            if number is None:
                continue
            if not arm:
                raise InputError(f"{table.where(row, arm_index)} is blank. Name its arm.")
            if not count_columns:
                weights[spelling[arm]][number] += 1
                if item_column:
                    scores[spelling[arm]][rest[-1]] = number
            elif number < 0:
                raise InputError(f"{table.where(row, index)}: a count can't be negative.")
            elif number:
                weights[arm][count_columns[name]] += number
    if not weights:
        raise InputError(f"{table.name} has no rewards in {listed(names)}. Check the columns.")
    if item_column:
        return Matrix(dict(sorted(scores.items())))
    # Sorted, so that the order of the rows does not change a seeded run.
    return Discrete(dict(sorted(weights.items(), key=lambda item: folded(item[0]))))


def _rows(table: Table, columns: list[int], where: Sequence[str]) -> list[tuple[int, list[str]]]:
    """The rows that meet the conditions. Several values for one column are alternatives."""
    conditions: defaultdict[tuple[int, bool], set[str]] = defaultdict(set)
    for condition in where:
        if not (match := re.fullmatch(r"(.+?)(!?)=(.*)", condition, re.DOTALL)):
            raise InputError(f"Can't read --where {quoted(condition)}. Write 'Status=Approved'.")
        conditions[table.column(match[1].strip()), not match[2]].add(folded(match[3]))
    rows = list(table.rows([*columns, *(column for column, _ in conditions)]))
    for position, ((column, wanted), values) in enumerate(conditions.items(), len(columns)):
        kept = [row for row in rows if (folded(row[1][position]) in values) == wanted]
        if not kept:
            raise InputError(
                f"No row of {table.name} meets --where. The column {quoted(table.columns[column])} "
                f"holds {listed(sorted({cells[position] for _, cells in rows}))}."
            )
        rows = kept
    return rows


def _spellings(names: Iterable[str], hints: Hints) -> dict[str, str]:
    """Each spelling of a name, and the commonest one that differs only in case or spacing."""
    usual: dict[str, str] = {}
    spelling = {n: usual.setdefault(folded(n), n) for n, _ in Counter(names).most_common()}
    if merged := [name for name, to in spelling.items() if name != to]:
        hints.notify(
            f"Took {listed(merged)} as other spellings of {listed(map(spelling.get, merged))}."
        )
    if dotted := [n for key, n in usual.items() if key.endswith(".") and key[:-1] in usual]:
        hints.notify(
            f"Kept {listed(dotted)} apart from the same name with no full stop. "
            "If they are one arm, spell them alike."
        )
    return spelling


def _numbers(
    table: Table, column: int, cells: list[tuple[int, str]], labels: Labels | None, hints: Hints
) -> Iterator[float | None]:
    first_row = {cell: row for row, cell in reversed(cells)}
    read = NumberReader(first_row, labels, hints, separator=table.grid.separator)
    values: dict[str, float | None] = {}
    unknown = []
    for cell, row in sorted(first_row.items(), key=lambda item: item[1]):
        try:
            values[cell] = value = read(cell)
            if value is not None and (fault := RewardRange().fault(value)):
                raise InputError(f"{fault}. Correct it, or leave it blank")
        except UnknownLabelError:
            unknown.append(cell)
        except InputError as error:
            raise InputError(f"{table.where(row, column)}: {error}.") from None
    if unknown:
        place = f"{table.where(first_row[unknown[0]], column)}: {quoted(unknown[0])}"
        advice = "Correct it." if labels is None else label_advice(unknown)
        raise InputError(f"{place} is not a number. {advice}")
    return (values[cell] for _, cell in cells)


def read_delays(path: Path) -> list[float]:
    """Seconds from a file: its only column, with or without a header, or one named `seconds`."""
    name, grids = open_grids(path, Hints())
    table = find_table(name, grids, ["seconds"])
    column = table.find("seconds")
    if column is None:
        table, column = _lone_column(find_table(name, grids[-1:], ["seconds"]), table), 0
    cells = [(row, cell) for row, (cell,) in table.rows([column])]
    delays = []
    for (row, _), delay in zip(cells, _numbers(table, column, cells, None, Hints()), strict=True):
        if delay is not None and delay < 0:
            raise InputError(f"{table.where(row, column)}: a latency can't be negative.")
        delays += [] if delay is None else [delay]
    if not delays or not math.isfinite(sum(delays)):
        raise InputError(f"{name} holds no delays. Give one number of seconds on each line.")
    return delays


def _lone_column(unsplit: Table, split: Table) -> Table:
    """The table that starts at the first row that is a single number."""
    for row, cells in islice(unsplit.grid.rows(), _TITLE_ROWS):
        with suppress(UnknownLabelError):
            if len(cells) == 1 and NumberReader(hints=Hints(decimal="."))(cells[0]) is not None:
                return Table(unsplit.name, unsplit.grid, (row - 1, ["seconds"]))
    raise InputError(
        f"{split.name} needs one column of seconds, or a column named 'seconds'. "
        f"Its columns are {listed(split.columns)}."
    )
