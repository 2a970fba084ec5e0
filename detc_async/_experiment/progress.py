"""How far a study is through the plan that was fixed before its answers were seen."""

from collections.abc import Sequence
from itertools import pairwise

from .._statistics.bar import Progress, leeway_of
from .plan.amendments import Amendment
from .pulls.life import REDONE, State
from .rounds.round import Round
from .view import ExperimentView

_NOT_OUT: frozenset[State] = REDONE | {"issued"}


def progress_of(view: ExperimentView, rounds: Sequence[Round], has_ended: bool) -> Progress | None:
    """None for a policy that has no planned end. `has_ended` says that it asks for no more."""
    spec, policy = view.spec, view.policy
    if not policy.plans_its_rounds or not spec.horizon:
        return None
    if not rounds:
        return Progress(issued=0.0)
    # A commit compares nothing, unless the control keeps a share of it.
    comparing = [r for r in rounds if r.committed is None or len(r.asked) > 1]
    taken = sum(sum(round_.spent.values()) for round_ in comparing)
    changes = _changes_in_force(view, comparing, taken)
    issued, leeway = float(has_ended), 0.0
    if policy.only_measures:
        planned = spec.horizon - sum(map(_raise_of, view.store.amendments()[len(changes) :]))
        issued = max(taken / max(1, planned), rounds[-1].items_used / (spec.items or 1))
        # With items, the last round may leave some of the budget, and some of the items.
        if spec.shares_items and sum(round_.kind == "policy" for round_ in rounds) >= policy.waits:
            issued = 1.0
    else:
        leeway = leeway_of(rounds[0].asked_size, spec.horizon, policy.waits)
    unsettled, stragglers = _unsettled(view, comparing)
    # No later round makes up for the pulls that these gave back.
    if spec.shares_items or not policy.only_measures:
        returned = sum(round_.tally.count(("returned",), spec.barred) for round_ in comparing)
        taken, unsettled = taken + returned, unsettled + returned
    is_between_rounds = all(r.closed_at is not None or r.kind == "finishing" for r in rounds)
    return Progress(
        issued=min(1.0, issued),
        settled=1 - unsettled / max(1, taken),
        in_time=1 - stragglers / max(1, taken - unsettled),
        replans=_replans(view, rounds, changes),
        has_ended=has_ended,
        may_stop=bool(policy.parameters.get("stop_early")) and is_between_rounds,
        leeway=leeway,
    )


def _unsettled(view: ExperimentView, rounds: Sequence[Round]) -> tuple[int, int]:
    """The pulls that the owner could have waited for, and those that a rule left behind."""
    unsettled = stragglers = 0
    for round_ in rounds:
        if round_.kind == "finishing":
            continue
        silent = round_.tally.count(("handed_out",), view.spec.barred)
        unsettled += round_.tally.count(_NOT_OUT, view.spec.barred)
        if round_.close_reason in (None, "user"):
            unsettled += silent
            continue
        stragglers += silent
        if round_ is rounds[-1] and (at_close := round_.totals_at_close) is not None:
            # Each answer that came after the end was one more look.
            stragglers += max(0, round_.rewarded - sum(seen.count for seen in at_close.values()))
    return unsettled, stragglers


def _changes_in_force(
    view: ExperimentView, comparing: Sequence[Round], taken: int
) -> Sequence[Amendment]:
    """Until a change has brought further comparisons, the study is still at its old end."""
    changes, last = view.store.amendments(), comparing[-1].number if comparing else 0
    later = sum(_raise_of(change) for change in changes if change.after_round >= last)
    if taken > (view.spec.horizon or 0) - later:  # Visitors may enlarge a round that is open.
        return changes
    return [change for change in changes if change.after_round < last]


def _raise_of(change: Amendment) -> int:
    return max(0, int(change.new - change.old)) if change.kind == "horizon" else 0


def _replans(view: ExperimentView, rounds: Sequence[Round], changes: Sequence[Amendment]) -> int:
    """How often the end moved once pulls were out. Changes in one round make one new end."""
    if (began := view.store.started_at(1)) is None:
        return 0
    # A commit that an amendment overturned was an end too.
    moves = {one.number for one, after in pairwise(rounds) if one.committed and not after.committed}
    # So is the end of a round for newcomers, if the control had a share of it.
    moves |= {one.number - 1 for one in rounds if one.kind == "winner" and len(one.asked) > 1}
    for change in changes:
        moves_the_end = change.kind == "rounds" or (_raise_of(change) and view.policy.only_measures)
        restarts_the_time = (
            change.kind in ("add", "retire") and change.after_round < view.rules.within_from
        )
        is_blind = change.after_round == 0 or (change.after_round == 1 and change.at < began)
        if (moves_the_end or restarts_the_time) and not is_blind:
            moves.add(change.after_round)
    return len(moves)
