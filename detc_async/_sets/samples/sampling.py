"""What the rating page asks, and what it shows."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._ledger.samples import Page, Sample
from ..._values import RewardRange

_MOST_BUTTONS = 11


class Sampling(NamedTuple):
    page: Page
    samples: Sequence[Sample]


def choices_of(rewards: RewardRange, pairs: bool = False) -> Sequence[float] | None:
    """The ratings that get a button each, or None for a slider."""
    if rewards.binary:
        return [0, 1]
    if pairs and rewards.high - rewards.low == 1:
        return [rewards.low, middle_of(rewards), rewards.high]
    is_whole = not (rewards.low % 1 or rewards.high % 1)
    if is_whole and 2 < rewards.high - rewards.low + 1 <= _MOST_BUTTONS:
        return list(range(int(rewards.low), int(rewards.high) + 1))
    return None


def middle_of(rewards: RewardRange) -> float:
    """For a pair, it is a tie."""
    return (rewards.low + rewards.high) / 2
