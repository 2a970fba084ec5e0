"""Reads a check's right answer from the name of its group."""

import re
from collections.abc import Callable
from pathlib import Path

from ..._errors import InputError, listed, quoted
from ..._tables.names import folded
from ..._values import RewardRange
from .finding import Found, Groups, paired
from .sampling import middle_of

Accepted = list[tuple[float, float]]

_NUMBER = r"-?\d+(?:\.\d+)?"
_RANGE = re.compile(rf"({_NUMBER})(?: ?(?:-|–|\.\.|to|:) ?({_NUMBER}))?")
_YES_OR_NO = {"yes": "1", "true": "1", "no": "0", "false": "0"}
_SIDES = ("better", "worse")
# A tie must not pass, however a slider's step is rounded.
_BEYOND_A_TIE = 1e-6


def accepted_by(name: str, source: Path, rewards: RewardRange) -> Accepted:
    parts = [_YES_OR_NO.get(part, part) for part in re.split(r" ?[,;+] ?| or ", folded(name))]
    ends = [(float(m[1]), float(m[2] or m[1])) for m in map(_RANGE.fullmatch, parts) if m]
    if len(ends) < len(parts) or any(
        a > b or rewards.fault(a) or rewards.fault(b) for a, b in ends
    ):
        raise InputError(
            f"In {source}, {quoted(name)} does not say which ratings pass. Name each group of "
            f"checks by those, as in 5 or 1-2. The rewards are {rewards}."
        )
    return ends


def favouring_the_first(rewards: RewardRange) -> Accepted:
    return [(middle_of(rewards) + _BEYOND_A_TIE * (rewards.high - rewards.low), rewards.high)]


def winners_and_losers(
    groups: Groups, source: Path, notify: Callable[[str], object]
) -> dict[Found, Found]:
    """For pairs: each sample in the group "better", with the one in "worse" that it beats."""
    if sorted(map(folded, groups)) != list(_SIDES):
        raise InputError(
            f"With pairs, a check is two samples of one name. Put the one that a careful rater "
            f"would pick in a group named better, and the other in one named worse: folders, or "
            f"values of a table's arm column. {source} has {listed(groups, 10)}."
        )
    sides = {folded(name): found for name, found in groups.items()}
    by_side = paired(sides, lambda note: notify(note.replace(" samples ", " checks ", 1)))
    better, worse = (by_side[side] for side in _SIDES)
    return {winner: worse[item] for item, winner in better.items()}
