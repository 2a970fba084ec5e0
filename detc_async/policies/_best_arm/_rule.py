"""The rule of `best-arm`. docs/policies.md explains it. Arrays are laid out as in `estimates`."""

import math
from typing import NamedTuple

import numpy as np

from ..._statistics.beliefs import Beliefs
from ..._statistics.estimates import Floats


class Constants(NamedTuple):
    foresight: float = 2.0
    """It plans for this many times the budget that is left, as later rounds will aim better."""
    doubt: float = 0.26
    step: float = 0.65
    survivors: float = 0.75
    proof: float = 12.0
    """A rival is shown to be worse after about this many times noise / gap² pulls."""
    eagerness: float = 1.4


FITTED = Constants()

# A logistic curve of this slope is close to the normal one, and far quicker.
_LOGISTIC = 1.7
# Once the leader is this many deviations ahead, only the order of the others matters.
_FARTHEST = 6.0
_STEPS = 5
_BISECTIONS = 12
# With items: an arm this many deviations behind the leader is not worth a call.
_HOPELESS = 3.5
# With items: the last round may use this many times as many as the first.
_ITEM_GROWTH = 8.0


def round_size(remaining: int, left: int, min_batch: int) -> int:
    size = max(-(-remaining // left), min_batch)
    return remaining if remaining - size < min_batch else size


def even_share(
    arms: int, remaining: int, size: int, min_batch: int, items: int | None = None, left: int = 1
) -> int:
    """Each arm's pulls in the first round. It may have to be cut to the horizon."""
    least = -(-min_batch // arms)
    each = max(least, round(size / arms))
    if items is not None:
        return min(items, max(least, min(each, _items_for_a_round(items, left))))
    return remaining if size == remaining or remaining - each * arms < min_batch else each


def shares(beliefs: Beliefs, remaining: Floats, c: Constants = FITTED) -> Floats:
    """A round's split. As proof comes within the budget, it turns from finding to proving."""
    needed = _to_prove(beliefs, c)
    in_all = needed.sum(axis=-1, keepdims=True)
    proving = np.minimum(1, c.eagerness * remaining / in_all) ** 2
    return np.asarray(proving * needed / in_all + (1 - proving) * _to_find(beliefs, remaining, c))


def _to_prove(beliefs: Beliefs, c: Constants) -> Floats:
    """The pulls that each arm still needs, for the leader to be shown better than all."""
    mean, variance, noise, answered = beliefs
    leads = np.arange(mean.shape[-1]) == mean.argmax(axis=-1, keepdims=True)
    apart = (mean.max(axis=-1, keepdims=True) - mean) ** 2 + variance / 2
    wanted = c.proof * noise / apart
    needed = np.where(leads, 0, np.maximum(wanted - answered, 0.05 * wanted))
    return np.where(leads, np.sqrt((needed**2).sum(axis=-1, keepdims=True)), needed)


def _to_find(beliefs: Beliefs, remaining: Floats, c: Constants) -> Floats:
    """The split of the budget that is left that most raises the expected mean of the winner.

    More pulls would move an arm's belief by some `reach`, which pays if it crosses the level that
    the winner must have. Each step shifts pulls to where one more pays most.
    """
    mean, variance, noise, _ = beliefs
    second, first = np.split(np.partition(mean, -2, axis=-1)[..., -2:], 2, axis=-1)
    deviation = np.sqrt(variance.min(axis=-1, keepdims=True))
    mean = mean / np.maximum(1, (first - second) / (_FARTHEST * deviation))
    budget = c.foresight * remaining
    pulls = np.broadcast_to(budget / mean.shape[-1], mean.shape)
    for _ in range(_STEPS):
        sharpening = 1 + pulls * variance / noise
        reach = np.sqrt(variance * (1 - (1 - c.doubt) / sharpening))
        z = (mean - _level(mean, reach)) / reach
        worth = 2 * np.log(variance / sharpening) - np.log(noise) - np.log(reach) - z**2 / 2
        pulls = pulls * np.exp(c.step * (worth - worth.max(axis=-1, keepdims=True))) + 1e-12
        pulls = pulls * (budget / pulls.sum(axis=-1, keepdims=True))
    # Arms are compared within a round, so one alone teaches nothing.
    rest = pulls.sum(axis=-1, keepdims=True) - pulls.max(axis=-1, keepdims=True)
    pulls = np.minimum(pulls, 4 * rest)
    return np.asarray(pulls / pulls.sum(axis=-1, keepdims=True))


def _level(mean: Floats, reach: Floats) -> Floats:
    """The level that one arm is expected to end above."""
    low = np.partition(mean - 2 * reach, -2, axis=-1)[..., -2:-1]
    high = (mean + 3 * reach).max(axis=-1, keepdims=True)
    # For the leader, count its chance of ending below: that stays exact when it is far ahead.
    side = np.where(np.arange(mean.shape[-1]) == mean.argmax(axis=-1, keepdims=True), -1.0, 1.0)
    slope = _LOGISTIC * side / reach
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        chances = side / (1 + np.exp(np.minimum((middle - mean) * slope, 600)))
        is_low = chances.sum(axis=-1, keepdims=True) > 0
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return np.asarray((low + high) / 2)


def whole_pulls(share: Floats, size: Floats, luck: Floats) -> Floats:
    """`size` pulls in these shares, rounded at random so that a small share keeps its chance."""
    ends = share.cumsum(axis=-1)
    ends = np.floor(ends / ends[..., -1:] * size + 0.001 + 0.998 * luck[..., :1])
    return np.asarray(np.diff(ends, axis=-1, prepend=0))


def on_items(
    beliefs: Beliefs, share: Floats, size: int, min_batch: int, items: int, left: int
) -> Floats:
    """All of a round's arms get the same items, so an arm is either in it or out."""
    mean, variance, _, answered = beliefs
    leader = mean.argmax()
    behind = (mean[leader] - mean) / np.sqrt(variance + variance[leader])
    hopeful = (behind < _HOPELESS) | (answered == 0)
    most = _items_for_a_round(items, left)
    wanted = FITTED.survivors * float(share.sum() ** 2 / (share**2).sum())
    arms = min(max(2, int(hopeful.sum())), size, max(2, round(wanted), size // most))
    if arms < 2:
        return np.zeros_like(share)
    each = min(items, max(-(-min_batch // arms), min(most, size // arms)))
    rank = np.lexsort((behind, -share * hopeful, behind > 0))
    return np.where(np.isin(np.arange(len(share)), rank[:arms]), float(each), 0.0)


def _items_for_a_round(items: int, left: int) -> int:
    """Later rounds have fewer arms, so they need more items for the same pulls."""
    growth = _ITEM_GROWTH ** (1 / max(3, left - 1))
    return math.ceil(items / sum(growth**later for later in range(left)))
