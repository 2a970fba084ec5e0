"""With items, an added arm is first scored on those that the leader has: they are paid for.

These rounds are the study's and not the policy's, which only sees the scores that they bring.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._statistics.differences import Scores, on_items
from ..._statistics.evidence import pooled_totals
from ..._statistics.pairing import compared
from ..._statistics.winner import winner_of
from ...policies._steps import short_name
from ..rounds.round import Round, RoundPlan
from ..scores import ratings_of
from ..view import ExperimentView

# The first look is at this share of the items, and each later one doubles what it has.
_FIRST_SHARE, _FEWEST_ITEMS = 0.25, 10
_CLEARLY_BEHIND = 2.5
"""In standard errors."""


class PaidFor(NamedTuple):
    leader: str
    items: list[int]
    """Those that it was given, in order."""
    scores: Scores


def paid_for(view: ExperimentView, rounds: Sequence[Round]) -> PaidFor | None:
    """None if there is nothing to meet, or if raters gave the scores: they may be gone by now."""
    if view.spec.pairs:
        return None
    spec, shared = view.spec, [round_ for round_ in rounds if not round_.catches_up]
    old = [arm for arm in spec.active if any(arm in round_.asked for round_ in shared)]
    if not spec.items or not old:
        return None
    ratings = ratings_of(view, rounds)
    if ratings.raters > 1:
        return None
    found = compared([round_.totals for round_ in rounds], ratings, list(spec.arms))
    totals = pooled_totals(spec.arms, found.rounds)
    leader = winner_of(
        {arm: totals[arm] for arm in old}, found.rounds, True, None, spec.minimize, spec.seed
    )
    if leader is None or found.scores is None:
        return None
    return PaidFor(
        leader, [item for round_ in shared for item in _items_of(round_, leader)], found.scores
    )


def _items_of(round_: Round, arm: str) -> range:
    first = round_.first_item or 0
    return range(first, first + min(round_.spent.get(arm, 0), round_.asked.get(arm, 0)))


def next_catch_up(view: ExperimentView) -> RoundPlan | None:
    spec = view.spec
    if not spec.shares_items or len(spec.arms) == spec.first_plan[0] or view.budget_left() < 1:
        return None
    rounds = view.all_rounds()
    met = {arm for round_ in rounds if not round_.catches_up for arm in round_.asked}
    new = [arm for arm in spec.active if arm not in met]
    if not new or (paid := paid_for(view, rounds)) is None:
        return None
    lacking: dict[str, list[int]] = {}
    for arm in new:
        given = {item for round_ in rounds for item in _items_of(round_, arm)}
        if not _is_clearly_behind(view, paid, arm):
            lacking[arm] = [item for item in paid.items if item not in given]
    if not (most := max(lacking.values(), key=len, default=[])):
        return None
    arms = [arm for arm in lacking if lacking[arm] == most][: int(view.budget_left())]
    size = max(
        _FEWEST_ITEMS, len(paid.items) - len(most), math.ceil(_FIRST_SHARE * len(paid.items))
    )
    in_a_row = sum(item == most[0] + place for place, item in enumerate(most))
    each = min(size, in_a_row, int(view.budget_left()) // len(arms))
    return RoundPlan(
        kind="catch_up",
        batch=dict.fromkeys(arms, each),
        why=f"Only what is new is scored, on items that {short_name(paid.leader)} has.",
        stage="catching up",
        first_item=most[0],
    )


def _is_clearly_behind(view: ExperimentView, paid: PaidFor, arm: str) -> bool:
    found = on_items([paid.leader, arm], paid.scores, view.spec.values)(np.array([0]))
    behind = found.estimate[0, 1] * (-1 if view.spec.minimize else 1)
    return bool(behind > _CLEARLY_BEHIND * math.sqrt(found.variance[0, 1]))


def count_catch_ups(view: ExperimentView) -> int:
    return sum(round_.catches_up for round_ in view.all_rounds()) if view.spec.shares_items else 0
