"""Signs in the data that the usual assumptions fail."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._values import NO_REWARDS, Totals, totals_without

_FALSE_ALARMS = 0.005
_HARMLESS_SKEW = 1.0


def skewness(groups: Sequence[Sequence[float]]) -> float | None:
    """That of rewards about their groups' means, if it is large and no accident."""
    parts = [np.array(group) - np.mean(group) for group in groups if len(group) > 2]
    if not parts or not (size := np.abs(errors := np.concatenate(parts)).max()):
        return None
    errors = errors / size
    skew = float((errors**3).mean() / (errors**2).mean() ** 1.5)
    return skew if abs(skew) > max(_HARMLESS_SKEW, 2.5 * math.sqrt(6 / len(errors))) else None


class Cut(NamedTuple):
    """A round that went on without some answers."""

    at_close: Mapping[str, Totals]
    final: Mapping[str, Totals]


@dataclass(slots=True)
class Share:
    """How many of an arm's pulls were answered, beside what its rounds would lead one to expect."""

    sent: int = 0
    answered: int = 0
    expected: float = 0.0
    variance: float = 0.0
    like_the_others: float = 0.0

    def is_beyond_chance(self, tail: float) -> bool:
        off = abs(self.answered - self.expected) - 0.5  # Counts are whole.
        return off > -NormalDist().inv_cdf(tail) * math.sqrt(max(self.variance, 0.25))


def uneven_shares(
    rounds: Iterable[tuple[Mapping[str, int], Mapping[str, int]]],
) -> dict[str, Share]:
    """From each round's pulls that were sent, and those answered, by arm."""
    found: defaultdict[str, Share] = defaultdict(Share)
    for sent, answered in rounds:
        out, back = sum(sent.values()), sum(answered.values())
        for arm, own in sent.items():
            if 0 < own < out:
                share, rate, its = found[arm], min(1.0, back / out), answered.get(arm, 0)
                share.sent, share.answered = share.sent + own, share.answered + its
                share.expected += own * rate
                share.variance += own * rate * (1 - rate) * (out - own) / (out - 1)
                share.like_the_others += own * (back - its) / (out - own)
    return dict(found)


def slow_arm(cuts: Sequence[Cut]) -> tuple[str, float, float] | None:
    """The arm whose answers most clearly come late, with its share in time and the others'.

    Only answers that did come are counted: nobody knows that the others are merely slow.
    """
    shares = uneven_shares((_counts(cut.final), _counts(cut.at_close)) for cut in cuts)
    scores = {
        arm: (share.answered - share.expected) / math.sqrt(share.variance)
        for arm, share in shares.items()
        if share.variance > 2
    }
    arm = min(scores, key=scores.__getitem__, default=None)
    if arm is None or scores[arm] > NormalDist().inv_cdf(_FALSE_ALARMS / len(scores)):
        return None
    share = shares[arm]
    return arm, share.answered / share.sent, share.like_the_others / share.sent


def _counts(totals: Mapping[str, Totals]) -> dict[str, int]:
    return {arm: seen.count for arm, seen in totals.items()}


def late_shift(cuts: Sequence[Cut]) -> float | None:
    """How much higher late answers were than timely ones of their arm and round, if clearly so."""
    weight = total = squares = freedom = 0.0
    for at_close, final in cuts:
        for arm, early in at_close.items():
            if 0 < early.count < (whole := final.get(arm, NO_REWARDS)).count:
                late = totals_without(whole, early)
                share = early.count * late.count / whole.count
                weight, total = weight + share, total + share * (late.mean - early.mean)
                squares, freedom = squares + whole.squares, freedom + whole.count - 1
    if (
        not squares
        or total**2 / weight < NormalDist().inv_cdf(_FALSE_ALARMS / 2) ** 2 * squares / freedom
    ):
        return None
    return total / weight


def overtaking(
    leader: str, totals: Mapping[str, Totals], late: Mapping[str, Totals], sign: int
) -> str | None:
    """The arm that would be ahead of `leader` if late answers took the place of their zeros.

    None unless the late answers favour it by more than chance.
    """

    def added(arm: str) -> tuple[float, float]:
        count, total, squares = late.get(arm, NO_REWARDS)
        size = totals[arm].count
        return sign * total / size, (squares + total**2 / max(1, count)) / size**2

    best = max(totals, key=lambda arm: sign * totals[arm].mean + added(arm)[0])
    if leader not in totals or best == leader:
        return None
    (gain, variance), (own_gain, own_variance) = added(best), added(leader)
    return best if gain - own_gain > 2 * math.sqrt(variance + own_variance) else None
