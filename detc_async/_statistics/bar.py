"""How many standard errors a difference must pass, given how far the study is through its plan.

False claims may happen in 5% of studies. Most of that is spent on one look: the planned end, with
every answer in. The bar rises with each way in which the moment could have been picked to suit the
data, until a confidence sequence takes over, which holds at any moment. The constants were set so
that all of this together stays within 5%, which benchmarks/false_claims.py checks.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .differences import Differences
from .estimates import Floats

ALPHA = 0.05
PRIOR_WEIGHT = 4.0
"""The mixtures' prior is worth this many rewards. More is tighter late and wider early."""

# Two-sided. The n-th later end gets its share over n², so that their sum is bounded.
_AT_THE_END, _AT_A_LATER_END, _AT_ANY_TIME = 0.033, 0.0055, 0.004
# A z wanders by √log(b/a) between a and b rewards. The bar rises by these multiples of that.
_FOR_THE_OWNER, _FOR_A_RULE = 1.6, 0.6
# detc-auto waits for a larger z when more is at stake, so its bar follows log(b/a) itself.
_FOR_A_COMMIT = 0.065
# A study that was cut well short has given up its planned end, and gets a little of its share.
_FOR_A_CUT = 0.6
_USUAL_WAITS = 7
# O'Brien and Fleming's kind of boundary, as a straight line: twice this at the end.
_EARLY_STOP = 1.35


class Bar(NamedTuple):
    z: float = math.inf
    """For one two-sided comparison at this look."""
    any_time: float = _AT_ANY_TIME
    """The share of false claims that the confidence sequence may make."""

    @property
    def has_a_plan(self) -> bool:
        return self.any_time < ALPHA

    def reach(self, differences: Differences, claims: int) -> Floats:
        """How far each estimate may be off, on one side, if so many such claims are to hold.

        It is asymptotic, as the variances are fitted.
        """
        weight, freedom = np.maximum(differences.weight, 1e-9), differences.freedom
        spread = np.sqrt(1 + weight / PRIOR_WEIGHT)
        square = 2 * (1 + PRIOR_WEIGHT / weight) * np.log1p(spread * claims / (2 * self.any_time))
        if tail := math.erfc(self.z / math.sqrt(2)):
            square = np.minimum(square, z_for(tail / claims) ** 2)
        return np.asarray(student(square, freedom) * np.sqrt(differences.variance))


UNPLANNED = Bar(any_time=ALPHA)
"""For a policy of which nothing is known: it may stop comparing whenever that suits an arm."""


class Progress(NamedTuple):
    """How far a study is through its plan. Each share is of the pulls that compare arms."""

    issued: float = 1.0
    """The share of the plan that rounds have taken."""
    settled: float = 1.0
    """The share of those whose outcome is known, or that a rule has stopped waiting for."""
    in_time: float = 1.0
    """The share of those that no deadline or quorum left behind."""
    replans: int = 0
    """How often the end was moved, once answers could be seen."""
    has_ended: bool = True
    may_stop: bool = False
    """Whether a round has just ended, and the plan is to stop early if that shows a winner."""
    leeway: float = 0.0
    """What `leeway_of` gives, for a policy that chooses when to stop comparing."""

    @property
    def bar(self) -> Bar:
        end = z_at_the_end(self.replans)
        seen, for_stragglers = self.issued * self.settled, _FOR_A_RULE * _wander(self.in_time)
        rises = [_FOR_THE_OWNER * _wander(seen) + for_stragglers]
        if self.has_ended:
            rises.append(_FOR_A_CUT + _FOR_A_RULE * _wander(seen * self.in_time))
        if self.may_stop and self.issued > 0:
            early = _EARLY_STOP * (1 + self.issued) / math.sqrt(self.issued) - z_at_the_end(0)
            rises.append(early + _FOR_THE_OWNER * _wander(self.settled) + for_stragglers)
        return Bar(end + min(rises) + self.leeway)


def z_at_the_end(replans: int) -> float:
    return z_for((_AT_A_LATER_END / replans**2 if replans else _AT_THE_END) / 2)


def leeway_of(first_round: int, horizon: int, waits: int) -> float:
    """detc-auto commits just when an arm looks ahead, anywhere from its first round on."""
    looks = math.sqrt(max(1, math.log1p(waits) / math.log1p(_USUAL_WAITS)))
    return _FOR_A_COMMIT * _wander(first_round / horizon) ** 2 * looks


def z_for(tail: float) -> float:
    return -NormalDist().inv_cdf(max(tail, 1e-300))


def student(square: float | Floats, freedom: Floats) -> Floats:
    """Student's t for this z², by Wallace's bound (1959). Infinite with too little freedom."""
    ratio = square / np.maximum(freedom - 0.5, 1e-9)
    return np.where(ratio < 10, np.sqrt(np.abs(freedom) * np.expm1(np.minimum(ratio, 10))), np.inf)


def _wander(share: float) -> float:
    return math.sqrt(-math.log(min(share, 1.0))) if share > 0 else math.inf
