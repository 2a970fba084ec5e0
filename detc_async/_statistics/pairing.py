"""Items and raters are met by several arms, so their own levels cancel. Both are taken out here."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._values import RewardRange, Totals
from .differences import Scores, Source, on_items, within_rounds
from .duels import Duels
from .estimates import Floats
from .raters import MOST_ARMS, RaterFit, raters_matter
from .ratings import Ratings, means_by, renumbered, sums_by

Rounds = Sequence[Mapping[str, Totals]]

# With no score missing, one sweep is exact.
_SWEEPS = 30


class Compared(NamedTuple):
    """What arms are compared by."""

    rounds: Rounds
    """Each round's totals, as if all items were equally hard and all raters alike."""
    scores: Scores | None = None
    raters: RaterFit | None = None
    duels: Duels | None = None
    """With pairs. `rounds` is then one, with each arm as if it had been scored alone."""

    def source(self, arms: Sequence[str], rewards: RewardRange) -> Source:
        if self.duels is not None:
            return self.duels.source()
        if self.raters is not None:
            return self.raters.source(rewards)
        if self.scores is not None:
            return on_items(arms, self.scores, rewards)
        return within_rounds(arms, self.rounds, rewards)


def compared(rounds: Rounds, ratings: Ratings | None, arms: Sequence[str]) -> Compared:
    """`rounds` are the plain totals, which serve if there is nothing to take out."""
    if ratings is None or not len(ratings.value):
        return Compared(rounds)
    fit, is_shared = None, _is_shared(ratings)
    if len(arms) <= MOST_ARMS and raters_matter(shared := ratings.where(is_shared)):
        fit, value = RaterFit(shared, arms), ratings.value.copy()
        value[is_shared] -= fit.offsets
        pulls = ratings._replace(value=value).by_pull()
    elif ratings.item is None:
        return Compared(rounds)
    else:
        pulls = ratings.by_pull()
    if ratings.item is None:
        found, scores = _totals(pulls, arms, len(rounds)), None
    else:
        by_round = _scores(pulls, arms, len(rounds))
        found, scores = [paired(one) for one in by_round], joined(by_round)
    if fit is not None:
        answers_each = len(ratings.value) / len(pulls.value)
        found = _with_variances(found, arms, fit.variance_of_a_rating() / answers_each)
    return Compared(found, scores, fit)


def _is_shared(ratings: Ratings) -> NDArray[np.bool_]:
    """For each rating, whether another arm met its item, or with no items, its round."""
    group = renumbered(ratings.round if ratings.item is None else ratings.item)
    one_arm = np.zeros(len(group), np.intp)
    one_arm[group] = ratings.arm
    return np.asarray(np.bincount(group, ratings.arm != one_arm[group])[group] > 0)


def _totals(pulls: Ratings, arms: Sequence[str], rounds: int) -> list[dict[str, Totals]]:
    labels = pulls.round * len(arms) + pulls.arm
    cell = renumbered(labels)
    label_of = np.zeros(int(cell.max()) + 1, np.intp)
    label_of[cell] = labels
    squares = sums_by(cell, (pulls.value - means_by(cell, pulls.value)[cell]) ** 2)
    columns = (label_of, np.bincount(cell), sums_by(cell, pulls.value), squares)
    found: list[dict[str, Totals]] = [{} for _ in range(rounds)]
    for label, *totals in zip(*(column.tolist() for column in columns), strict=True):
        found[label // len(arms)][arms[label % len(arms)]] = Totals(*totals)
    return found


def _scores(pulls: Ratings, arms: Sequence[str], rounds: int) -> list[Scores]:
    """An item that an arm has met several times gets the mean."""
    assert pulls.item is not None
    cell = renumbered(pulls.item * len(arms) + pulls.arm)
    columns = (pulls.round, pulls.arm, pulls.item, means_by(cell, pulls.value)[cell])
    found: list[dict[str, dict[int, float]]] = [{} for _ in range(rounds)]
    for round_, arm, item, value in zip(*(column.tolist() for column in columns), strict=True):
        found[round_].setdefault(arms[arm], {})[item] = value
    return list(found)


def _with_variances(
    rounds: Rounds, arms: Sequence[str], variances: Floats
) -> list[dict[str, Totals]]:
    """What was taken out is only estimated, so the totals must show the doubt that it leaves."""
    of_arm = dict(zip(arms, variances.tolist(), strict=True))
    return [
        {arm: seen._replace(squares=(seen.count - 1) * of_arm[arm]) for arm, seen in one.items()}
        for one in rounds
    ]


def joined(rounds: Iterable[Scores]) -> Scores:
    whole: dict[str, dict[int, float]] = {}
    for scores in rounds:
        for arm, own in scores.items():
            whole.setdefault(arm, {}).update(own)
    return whole


def paired(scores: Scores) -> dict[str, Totals]:
    """Each arm's totals as if all items were equally hard, by least squares.

    Its squares are those of what neither arm nor item explains, which is all that blurs a
    difference between arms. An item that only one arm has says nothing, and is left out.
    """
    arm = np.repeat(np.arange(len(scores)), [len(own) for own in scores.values()])
    value = np.array([reward for own in scores.values() for reward in own.values()])
    _, item = np.unique([place for own in scores.values() for place in own], return_inverse=True)
    if not len(value) or not (shared := np.bincount(item)[item] > 1).any():
        return {}
    arm, value, item = arm[shared], value[shared], item[shared]
    by_arm, by_item = np.bincount(arm, minlength=len(scores)), np.bincount(item)
    arms, items = int(np.count_nonzero(by_arm)), int(np.count_nonzero(by_item))
    level = value.mean()
    value, effect = value - level, np.zeros(len(scores))
    for _ in range(1 if len(value) == arms * items else _SWEEPS):
        ease = np.bincount(item, value - effect[arm]) / np.maximum(by_item, 1)
        effect = np.bincount(arm, value - ease[item], len(scores)) / np.maximum(by_arm, 1)
    squares = np.bincount(arm, (value - ease[item] - effect[arm]) ** 2, len(scores))
    scale = (len(value) - arms) / max(1, len(value) - arms - items + 1)
    found = zip(scores, by_arm.tolist(), (effect + level).tolist(), squares.tolist(), strict=True)
    return {
        name: Totals(count, count * mean, scale * own) for name, count, mean, own in found if count
    }
