"""Answers that never came. If one arm loses more, those that remain may be its best."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .checks import uneven_shares
from .estimates import Floats
from .ratings import Places

_FALSE_ALARMS = 0.01


class Fates(NamedTuple):
    """Some pulls that went out, and those of them that have a reward, by arm."""

    sent: Mapping[str, int]
    rewarded: Mapping[str, int]


@dataclass(frozen=True)
class Loss:
    """Arms lost shares of their pulls that differ by more than chance."""

    sent: dict[str, int]
    """In the rounds that lack any answer."""
    lost: dict[str, int]
    is_in_every_round: bool
    kept: dict[str, float]
    """Each arm's share with a reward, over that of the rounds that it was in."""
    rewards: Mapping[str, Floats]
    """Of every arm, in order."""

    def doubt(self, arms: Sequence[str], firsts: Places) -> tuple[Floats, Floats]:
        """How much smaller, and how much larger, each of `firsts` less each arm could be.

        These are Lee's bounds (2009): the arm that lost less gives up the same excess share, from
        one end and then the other.
        """
        kept = np.array([self.kept.get(arm, 1.0) for arm in arms])
        sizes, starts, sums = self._running_sums
        own = kept[firsts, None]
        is_fuller = own > kept
        fuller = np.where(is_fuller, firsts[:, None], np.arange(len(arms)))
        size, start = sizes[fuller], starts[fuller]
        share = np.minimum(own, kept) / np.maximum(np.maximum(own, kept), 1e-300)
        count = np.minimum(size, np.maximum(1, np.floor(size * share))).astype(np.intp)
        lower = (sums[start] - sums[start + count]) / np.maximum(count, 1)
        higher = (sums[start + size] - sums[start + size - count]) / np.maximum(count, 1)
        lower, higher = lower * (own != kept), higher * (own != kept)
        return np.where(is_fuller, lower, higher), np.where(is_fuller, higher, lower)

    @cached_property
    def _running_sums(self) -> tuple[Places, Places, Floats]:
        """Each arm's count and start, in the running sum of all arms' sorted deviations."""
        sizes = np.array([*map(len, self.rewards.values())])
        parts = [np.sort(own) - own.mean() for own in self.rewards.values() if len(own)]
        return sizes, sizes.cumsum() - sizes, np.concatenate([[0.0], *parts]).cumsum()


def uneven_loss(rounds: Sequence[Fates]) -> Loss | None:
    """Arms are compared within rounds, as a bad day costs all of them. Its `rewards` are empty."""
    shares = uneven_shares(rounds)
    if not any(
        found.is_beyond_chance(_FALSE_ALARMS / 2 / len(shares)) for found in shares.values()
    ):
        return None
    lacking = uneven_shares(r for r in rounds if sum(r.sent.values()) > sum(r.rewarded.values()))
    sent = {arm: found.sent for arm, found in lacking.items()}
    is_in_every_round = sent == {arm: found.sent for arm, found in shares.items()}
    lost = {arm: found.sent - found.answered for arm, found in lacking.items()}
    kept = {arm: found.answered / (found.expected or 1) for arm, found in shares.items()}
    return Loss(sent, lost, is_in_every_round, kept, {})
