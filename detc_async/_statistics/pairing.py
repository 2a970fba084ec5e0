"""Takes the items' difficulty out of rewards that several arms earned on the same items."""

from collections.abc import Iterable, Mapping

import numpy as np

from .._values import Totals

Scores = Mapping[str, Mapping[int, float]]
"""Rewards by arm, then by item."""

# With no score missing, one sweep is exact.
_SWEEPS = 30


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
