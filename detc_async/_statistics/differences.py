"""One arm's mean less another's, from what the two have in common: rounds, or items.

The test, the ranks and the ranges see only a `Source`, and never what is behind it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._values import RewardRange, Totals
from .estimates import Cells, Floats
from .ratings import Places, renumbered, sums_by

Scores = Mapping[str, Mapping[int, float]]
"""Rewards by arm, then by item."""

# Squares this small, relative to those that they were worked out from, are rounding.
_ROUNDING = 1e-12


class Differences(NamedTuple):
    """Arrays of one shape. Two arms that never met have an estimate and a weight of 0."""

    estimate: Floats
    weight: Floats
    """The rewards that one arm would need, against a perfectly known other, to be as precise."""
    variance: Floats
    """Of the estimate. It is infinite while unknown."""
    freedom: Floats


Source = Callable[[Places], Differences]
"""Given some arms' places: a row for each, which holds its mean less that of every arm."""


def within_rounds(
    arms: Sequence[str], rounds: Iterable[Mapping[str, Totals]], rewards: RewardRange
) -> Source:
    """Pool each round's difference, so that whatever shifts a whole round cancels."""
    places = {arm: place for place, arm in enumerate(arms)}
    entries = [
        (number, places[arm], *totals)
        for number, seen in enumerate(seen for seen in rounds if len(seen) > 1)
        for arm, totals in seen.items()
        if totals.count
    ]
    table = np.array(entries, dtype=float).reshape(-1, 5).T
    (round_, arm), cells = table[:2].astype(np.intp), table[2:]
    sizes = np.bincount(round_)
    starts = sizes.cumsum() - sizes

    def sums_for(first: int) -> Floats:
        # Only this arm's rounds are read, as a policy may have many that hold few arms.
        own = np.flatnonzero(arm == first)
        met = sizes[round_[own]]
        others = np.repeat(starts[round_[own]] - (met.cumsum() - met), met) + np.arange(met.sum())
        parts = _parts(Cells(*cells[:, np.repeat(own, met)]), Cells(*cells[:, others]))
        return np.array([sums_by(arm[others], part, len(arms)) for part in parts])

    return lambda firsts: _pooled(np.stack([*map(sums_for, firsts.tolist())], axis=1), rewards)


def within_rounds_of_runs(cells: Cells, firsts: Places, rewards: RewardRange) -> Differences:
    """The same for many runs at once, laid out as in `estimates`, with one first arm in each."""
    own = Cells(*(np.take_along_axis(part, firsts[:, None, None], axis=-1) for part in cells))
    return _pooled(np.array([part.sum(axis=-2) for part in _parts(own, cells)]), rewards)


def _parts(first: Cells, second: Cells) -> list[Floats]:
    """What each round adds to the sums that `_pooled` takes."""
    met = first.counts * second.counts > 0
    weight = first.counts * second.counts / np.maximum(first.counts + second.counts, 1)
    means = [side.sums / np.maximum(side.counts, 1) for side in (first, second)]
    parts = [weight, weight * (means[0] - means[1])]
    for side in (first, second):
        load = weight**2 / np.maximum(side.counts, 1)
        parts += [load, met * side.squares, met * (side.counts - 1)]
    return parts


def _pooled(sums: Floats, rewards: RewardRange) -> Differences:
    weight, total = sums[:2]
    loads, squares, freedom = sums[2::3], sums[3::3], sums[4::3]
    # Two imagined rewards at the ends of the range, as a run of equal ones proves little.
    extra, extra_freedom = (2 * rewards.half**2, 2) if rewards.half else (0.0, 0)
    both = np.maximum(freedom.sum(axis=0), 1)
    # An arm with fewer rewards may be quiet only because its rare event has not come.
    floors = squares.sum(axis=0) / both * np.minimum(1.0, 1.5 - 1.2 * freedom / both)
    noise = np.maximum(floors, (squares + extra) / np.maximum(freedom + extra_freedom, 1))
    divisor = np.where(weight > 0, weight, 1)
    variance = (loads * noise).sum(axis=0) / divisor**2
    is_known = (variance > 0) & (freedom.min(axis=0) + extra_freedom > 0)
    return Differences(
        estimate=total / divisor,
        weight=weight,
        variance=np.where(is_known, variance, np.inf),
        freedom=freedom.sum(axis=0) + extra_freedom,
    )


def on_items(arms: Sequence[str], scores: Scores, rewards: RewardRange) -> Source:
    """The mean difference on the items that both arms have, so that their difficulty cancels."""
    tables = _tables_of(arms, scores)
    extra, extra_freedom = (4 * rewards.half**2, 2) if rewards.half else (0.0, 0)

    def between(firsts: Places) -> Differences:
        count, total, apart, cross = sums = np.zeros((4, len(firsts), len(arms)))
        for present, has, value in tables:
            rows = np.flatnonzero(np.isin(firsts, present))
            own = present.searchsorted(firsts[rows])
            sums[:, rows[:, None], present] += [
                has[own] @ has.T,
                value[own] @ has.T - has[own] @ value.T,
                value[own] ** 2 @ has.T + has[own] @ value.T**2,
                2 * value[own] @ value.T,
            ]
        divisor, freedom = np.maximum(count, 1), count - 1 + extra_freedom
        squares = apart - cross - total**2 / divisor
        squares = np.where(squares > _ROUNDING * apart, squares, 0) + extra
        variance = squares / np.maximum(freedom, 1) / divisor
        is_known = (count > 0) & (freedom > 0) & (squares > 0)
        return Differences(
            total / divisor, count / 2, np.where(is_known, variance, np.inf), freedom
        )

    return between


def _tables_of(arms: Sequence[str], scores: Scores) -> list[tuple[Places, Floats, Floats]]:
    """Tables of arms by items: the arms' places, which cells have a score, and the scores.

    Items that about as many arms have met share a table, which keeps each one nearly full.
    """
    owns = [scores.get(name, {}) for name in arms]
    arm = np.repeat(np.arange(len(arms)), [*map(len, owns)])
    if not len(arm):
        return []
    item = renumbered(np.concatenate([np.fromiter(own, np.intp) for own in owns]))
    value = np.concatenate([np.fromiter(own.values(), float) for own in owns])
    one_score = np.zeros(int(item.max()) + 1)
    one_score[item] = value
    value -= one_score[item]  # Changes no difference, and keeps large rewards accurate.
    crowding, tables = np.log2(np.bincount(item)).astype(np.intp)[item], []
    for group in np.flatnonzero(np.bincount(crowding)):
        kept = crowding == group
        row, column = renumbered(arm[kept]), renumbered(item[kept])
        has, values = np.zeros((2, int(row.max()) + 1, int(column.max()) + 1))
        has[row, column], values[row, column] = 1, value[kept]
        tables.append((np.flatnonzero(np.bincount(arm[kept])), has, values))
    return tables
