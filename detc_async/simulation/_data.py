"""Problems from the files of a real experiment."""

import logging
import sys
from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError, counted, listed, quoted, require_count
from .._logging import log
from .._tables.labels import Labels
from .._tables.names import folded
from .._tables.oddities import CodeWatch, without_total
from .._tables.reader import Hints, Picked, Table, read_table
from .._values import MOST_ARMS, USUAL_SET, id_text
from ._columns import CountColumn, NumberColumn
from ._pairs import replayed
from ._problems import Discrete, Matrix, Panel, Problem
from ._weights import Weights

MOST_SCORES = 1_000_000


class Columns(NamedTuple):
    arm: str
    reward: str | None
    counts: Mapping[str, float]
    trials: str | None
    item: str | None
    rater: str | None = None
    per_rater: int | None = None
    rival: str | None = None


def from_table(
    path: str | PathLike[str],
    *,
    arm_column: str,
    reward_column: str | None = None,
    count_columns: Mapping[str, float] | None = None,
    labels: Labels | None = None,
    where: Sequence[str] = (),
    item_column: str | None = None,
    trials_column: str | None = None,
    rater_column: str | None = None,
    per_rater: int | None = None,
    rival_column: str | None = None,
) -> Problem:
    """Arms that resample a real experiment, from a CSV, TSV, JSON or xlsx file.

    Give `reward_column` for one row a pull, or `count_columns` (each column's reward) for a table
    of counts. `labels` gives each label's worth, None to leave it out. `where` keeps the rows that
    meet every condition, such as "Status=Approved" or "Status!=Rejected". With `item_column`, the
    rows are a matrix of every arm's score on every item, which is replayed. With `trials_column`,
    each row sums an arm up, and `reward_column` holds its successes. With `rater_column`, each
    `per_rater` pulls in turn (20 by default) are rated as one of the file's raters did. With
    `rival_column`, each row compares two arms, and each pair resamples its own rows.
    """
    columns = Columns(
        arm=arm_column,
        reward=reward_column,
        counts=count_columns or {},
        trials=trials_column,
        item=item_column,
        rater=rater_column,
        per_rater=per_rater,
        rival=rival_column,
    )
    hints = Hints(notify=partial(log, logging.WARNING))
    return read_problem(Path(path), columns, labels or {}, where, hints)


def read_problem(
    path: Path, columns: Columns, labels: Labels, where: Sequence[str], hints: Hints
) -> Problem:
    if bool(columns.reward) == bool(columns.counts):
        raise InputError("Say where the rewards are: give --reward-column or --count-column.")
    extras = [*filter(None, (columns.trials, columns.item, columns.rater, columns.rival))]
    if len(extras) + bool(columns.counts) > 1:
        raise InputError(
            "Give only one of --count-column, --trials-column, --item-column, --rater-column and "
            "--rival-column."
        )
    if columns.per_rater is not None and not columns.rater:
        raise InputError("--per-rater replays a file's raters. Add --rater-column NAME.")
    names = [columns.reward, *extras] if columns.reward else [*columns.counts]
    table = read_table(path, [columns.arm, *names], hints)
    indices = [table.column(name) for name in (columns.arm, *names)]
    table.keep(where)
    rows = without_total(table.rows(indices), table.name, hints.notify)
    rows = _with_arms(rows, table, hints)
    if columns.rival:
        return replayed(_comparisons(rows, table, indices[1], labels, hints))
    if columns.item:
        return _matrix(rows, NumberColumn(table, indices[1], hints, labels), hints)
    if columns.rater:
        per_rater = USUAL_SET if columns.per_rater is None else columns.per_rater
        require_count("The ratings for each rater", per_rater)
        return _panel(rows, NumberColumn(table, indices[1], hints, labels), hints, per_rater)
    weights = Weights()
    if columns.counts or columns.trials:
        counts = [CountColumn(table, index, hints) for index in indices[1:]]
        _add_counts(weights, rows, counts, list(columns.counts.values()), hints)
    else:
        _add_rewards(weights, rows, NumberColumn(table, indices[1], hints, labels), labels, hints)
    if not (sizes := weights.sizes()):
        raise InputError(f"{table.name} has no rewards in {listed(names)}. Check the columns.")
    by_arm = weights.by_arm(_spellings(sizes, hints) if not columns.counts else {})
    # Sorted, so that the order of the rows does not change a seeded run.
    return Discrete(dict(sorted(by_arm.items(), key=lambda item: folded(item[0]))))


def _with_arms(rows: Iterator[Picked], table: Table, hints: Hints) -> Iterator[Picked]:
    blank, first, arms = 0, 0, set()
    for row in rows:
        if arm := row[1][0]:
            arms.add(arm)
            if len(arms) > MOST_ARMS:
                raise InputError(f"{table.name} has over {MOST_ARMS:,} arms. Check --arm-column.")
            yield row
        elif any(row[1]):
            blank, first = blank + 1, first or row[0]
    if blank:
        hints.notify(f"Left out {counted(blank, 'row')} with no arm, from row {first} on.")


def _add_rewards(
    weights: Weights, rows: Iterator[Picked], rewards: NumberColumn, labels: Labels, hints: Hints
) -> None:
    codes = CodeWatch(labels)
    for row, (arm, cell) in rows:
        if (reward := rewards.read(row, cell)) is not None:
            weights.add(arm, reward)
            codes.see(reward)
    rewards.require_known()
    if warning := codes.warning(rewards.name):
        hints.notify(warning)
    if set(weights.sizes().values()) == {1}:
        hints.notify(
            f"Each arm has one row, so its reward never varies. If {quoted(rewards.name)} counts "
            "successes, name the column of trials with --trials-column."
        )


def _add_counts(
    weights: Weights,
    rows: Iterator[Picked],
    columns: list[CountColumn],
    rewards: list[float],
    hints: Hints,
) -> None:
    """Each column counts one of `rewards`. With no `rewards`, they count successes and trials."""
    arms = {}
    for row, (arm, *cells) in rows:
        arms[folded(arm)] = arm
        counts = [column.count(row, cell) for column, cell in zip(columns, cells, strict=True)]
        if not rewards:
            counts = _successes_and_failures(row, cells[0].endswith("%"), counts, columns)
        for reward, count in zip(rewards or (1.0, 0.0), counts, strict=True):
            if count:
                weights.add(arm, reward, count)
    if not rewards and weights.sizes() and not columns[0].has_counts:
        raise InputError(f"There are no counts in {quoted(columns[0].name)}. Name another column.")
    for note in filter(None, (column.note_on_blanks() for column in columns)):
        hints.notify(note)
    if unseen := sorted(arms.keys() - map(folded, weights.sizes())):
        hints.notify(f"Left out {listed(map(arms.get, unseen))}, as every count is 0 or blank.")


def _successes_and_failures(
    row: int, is_rate: bool, counts: list[float], columns: list[CountColumn]
) -> list[float]:
    successes, trials = counts
    if successes and not trials:
        raise columns[1].fault(row, "it is 0 or blank, but the row has successes. Give the count")
    if is_rate:
        successes *= trials
    elif successes % 1:
        raise columns[0].fault(row, "this is no count. Write a rate with its % sign")
    if successes > trials:
        raise columns[0].fault(row, f"{successes:,.0f} successes in {trials:,.0f} trials can't be")
    return [successes, trials - successes]


def _labelled_scores(
    rows: Iterator[Picked], rewards: NumberColumn, hints: Hints
) -> list[tuple[int, str, str, float]]:
    """Each one's row, arm, item or rater, and reward."""
    read: list[tuple[int, str, str, float]] = []
    for row, (arm, cell, label) in rows:
        if len(read) == MOST_SCORES:
            raise InputError(
                f"At most {MOST_SCORES:,} scores can be replayed. Give a part of them."
            )
        if (reward := rewards.read(row, cell)) is not None:
            read.append((row, sys.intern(arm), sys.intern(label), reward))
    rewards.require_known()
    if not read:
        raise InputError("The file has no scores. Check it, and --reward-column.")
    spelling = _spellings(Counter(arm for _, arm, _, _ in read), hints)
    return [(row, spelling[arm], label, reward) for row, arm, label, reward in read]


def _comparisons(
    rows: Iterator[Picked], table: Table, column: int, labels: Labels, hints: Hints
) -> list[tuple[str, str, float]]:
    rewards, read = NumberColumn(table, column, hints, labels), list[tuple[str, str, float]]()
    for row, (arm, cell, rival) in rows:
        if len(read) == MOST_SCORES:
            raise InputError(f"At most {MOST_SCORES:,} comparisons can be replayed. Give a part.")
        if not rival or folded(rival) == folded(arm):
            raise rewards.fault(row, f"{quoted(arm)} has no other arm for a rival. Use --where")
        if (reward := rewards.read(row, cell, (arm, rival))) is not None:
            read.append((sys.intern(arm), sys.intern(rival), reward))
    rewards.require_known()
    if not read:
        raise InputError("The file has no comparisons. Check it, and --reward-column.")
    spelling = _spellings(Counter(arm for row in read for arm in row[:2]), hints)
    return [(spelling[arm], spelling[rival], reward) for arm, rival, reward in read]


def _panel(rows: Iterator[Picked], rewards: NumberColumn, hints: Hints, per_rater: int) -> Problem:
    ratings: dict[str, dict[str, list[float]]] = {}
    for row, arm, label, reward in _labelled_scores(rows, rewards, hints):
        if (rater := id_text(label)) is None:
            raise rewards.fault(row, "this row names no rater. Fill it in, or use --where")
        insort(ratings.setdefault(rater, {}).setdefault(arm, []), reward)
    return Panel(dict(sorted(ratings.items())), per_rater)


def _matrix(rows: Iterator[Picked], rewards: NumberColumn, hints: Hints) -> Problem:
    scores: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for row, arm, item, reward in _labelled_scores(rows, rewards, hints):
        if scores[arm].setdefault(item, reward) != reward:
            fault = f"{quoted(arm)} has another score on {quoted(item)}. Keep one, with --where"
            raise rewards.fault(row, fault)
    return Matrix(dict(sorted(scores.items())))


def _spellings(sizes: Mapping[str, float], hints: Hints) -> dict[str, str]:
    """Each spelling of a name, and the commonest one that differs only in case or spacing."""
    usual: dict[str, str] = {}
    spelling = {n: usual.setdefault(folded(n), n) for n in sorted(sizes, key=lambda n: -sizes[n])}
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
