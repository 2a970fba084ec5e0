"""One rater's comparisons go together, and so do those on one item. This is what that costs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .estimates import Floats
from .ratings import Places, renumbered, sums_by
from .strengths import Strengths, information

_CELLS_AT_ONCE = 1_000_000


class Judgments(NamedTuple):
    """Columns, with an entry for each answer."""

    first: Places
    second: Places
    value: Floats
    weight: Floats
    """One over the number of answers to its pull."""
    rater: Places
    item: Places
    """In both, -1 stands for none."""


class Clustered(NamedTuple):
    """For the difference in strength of each two arms."""

    variance: Floats
    freedom: Floats


def clustered(
    judgments: Judgments, labels: Places, fitted: Strengths, covariance: Floats, shown: Floats
) -> Clustered | None:
    """The sandwich estimate. None if no group has two answers, or if one has them all.

    The values are shares of a win. `covariance` is the strengths' if every answer stood alone, and
    `shown` is how often each arm was compared.
    """
    sizes, arms = np.bincount(labels[labels >= 0]), len(shown)
    if not len(sizes) or not 1 < sizes.max() < len(labels):
        return None
    kept = (labels >= 0) & (sizes[labels] > 1)
    first, second, weight = judgments.first[kept], judgments.second[kept], judgments.weight[kept]
    surprise = weight * (judgments.value[kept] - fitted.chances(in_order=True)[first, second])
    squares = sums_by(first * arms + second, surprise**2, arms * arms).reshape(arms, arms)
    shared, loads = -information(squares), np.zeros(arms)
    for part, group in _in_parts(renumbered(labels[kept]), arms):
        ones, twos = (
            _by_group(group, side[part], arms, surprise[part]) for side in (first, second)
        )
        scores = np.column_stack([ones - twos, ones.sum(axis=1)])
        shared += scores.T @ scores
        ones, twos = (_by_group(group, side[part], arms, weight[part]) for side in (first, second))
        loads += ((ones + twos) ** 2).sum(axis=0)
    # A few busy raters are worth fewer than their number.
    alone = shown - sums_by(first, weight, arms) - sums_by(second, weight, arms)
    groups = shown**2 / np.maximum(loads + np.maximum(alone, 0), 1e-9)
    freedom = np.maximum(np.minimum(groups[:, None], groups) - 1, 1e-9)
    whole = covariance + (fitted.inverse @ shared @ fitted.inverse)[:arms, :arms]
    return Clustered(of_differences(whole) * (freedom + 1) / np.maximum(freedom, 0.1), freedom)


def _by_group(group: Places, arm: Places, arms: int, values: Floats) -> Floats:
    """Sums, with a row for each group and a column for each arm."""
    groups = int(group.max()) + 1
    return sums_by(group * arms + arm, values, groups * arms).reshape(groups, arms)


def of_differences(covariance: Floats) -> Floats:
    own = np.diag(covariance)
    return np.asarray(np.maximum(own[:, None] + own - 2 * covariance, 0))


def _in_parts(group: Places, arms: int) -> Iterator[tuple[Places, Places]]:
    """The entries of a few groups at a time, with those groups numbered from 0."""
    order, step = group.argsort(kind="stable"), max(1, _CELLS_AT_ONCE // arms)
    starts = range(0, int(group.max()) + 1, step)
    ends = group[order].searchsorted([*starts[1:]])
    for start, part in zip(starts, np.split(order, ends), strict=True):
        yield part, group[part] - start
