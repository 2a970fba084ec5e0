"""With items, some arms are scored on those that the leader has: they are paid for.

That is how an added arm starts, and how a study ends if an arm with few scores blocks its verdict.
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
from ...policies._best_arm._blockers import OldItems, for_blockers, on_old_items
from ...policies._steps import short_name
from ..rounds.round import Round, RoundPlan
from ..scores import ratings_of
from ..standing import standing_of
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

    def size(lacks: int) -> int:
        return max(
            _FEWEST_ITEMS, len(paid.items) - lacks, math.ceil(_FIRST_SHARE * len(paid.items))
        )

    why = f"Only what is new is scored, on items that {short_name(paid.leader)} has."
    return _plan(on_old_items(lacking, size, int(view.budget_left())), why)


def next_unblocking(view: ExperimentView) -> RoundPlan | None:
    """For when the policy has ended, with budget left."""
    spec, budget = view.spec, view.budget_left()
    if not spec.shares_items or budget < 1 or view.rules.within or len(spec.eligible) < 3:
        return None
    rounds = view.all_rounds()
    if (paid := paid_for(view, rounds)) is None:
        return None
    standing = standing_of(view, rounds, is_finished=True)
    if paid.leader != standing.leader or standing.settles_on(paid.leader):
        return None
    given = {
        arm: {item for round_ in rounds for item in _items_of(round_, arm)}
        for arm in standing.comparisons.not_beaten(paid.leader, standing.rivals)
    }
    why = (
        f"Before this round, {short_name(paid.leader)} was ahead, but some arms had too few "
        "scores to be ruled out. They are scored on items that it has."
    )
    return _plan(for_blockers(given, paid.items, int(budget)), why)


def _plan(found: OldItems | None, why: str) -> RoundPlan | None:
    if found is None:
        return None
    return RoundPlan(
        kind="catch_up",
        batch=found.batch,
        why=why,
        stage="catching up",
        first_item=found.first_item,
    )


def _is_clearly_behind(view: ExperimentView, paid: PaidFor, arm: str) -> bool:
    found = on_items([paid.leader, arm], paid.scores, view.spec.values)(np.array([0]))
    behind = found.estimate[0, 1] * (-1 if view.spec.minimize else 1)
    return bool(behind > _CLEARLY_BEHIND * math.sqrt(found.variance[0, 1]))


def count_catch_ups(view: ExperimentView) -> int:
    return sum(round_.catches_up for round_ in view.all_rounds()) if view.spec.shares_items else 0
