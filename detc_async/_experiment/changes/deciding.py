"""Asks the policy for the next batch, and opens its round."""

import math
import sys
from collections import Counter
from collections.abc import Sequence

from ..._bandit import Limits, Request
from ..._guards.decisions import safe_request
from ...policies._policy import Configured
from ..plan.pairs import items_taken
from ..rounds import pace
from ..rounds.audience import PolicyEnd
from ..rounds.round import Round, RoundPlan
from ..rounds.waiting import awaited_by_arm
from ..scores import unseen
from ..standing import standing_of
from ..view import ExperimentView
from .catching_up import count_catch_ups, next_catch_up, next_unblocking
from .decider import Decider
from .opening import open_round

_NO_LIMITS = Limits()


def open_next(
    view: ExperimentView, decider: Decider, still_open: Sequence[Round], now: float
) -> Round | None:
    """None if the policy has ended."""
    store, spec = view.store, view.spec
    if store.ending().is_final:
        return None
    latest = store.latest()
    chosen = view.chosen() if latest is not None and latest.committed is not None else None
    if chosen and not view.audience.is_owed_the_budget:
        store.end(chosen)
        return None
    done = latest.number if latest else 0
    seen, pending = unseen(view), _pending(view, still_open) if still_open else {}
    limits, share, first_item, catch_up = _NO_LIMITS, None, None, None
    if view.rules.within:
        share = share_of_time(view, decider.policy, done, now)
        limits = Limits(share.waits)
    if spec.pairs and spec.items:
        limits = limits._replace(items=spec.items, items_taken=items_taken(store.rounds()))
    elif spec.items:
        first_item = latest.items_used if latest else 0
        limits = Limits(limits.waits, spec.items - first_item, count_catch_ups(view))
        catch_up = next_catch_up(view) if limits.waits != 0 else None
    if decider.policy.only_measures:
        limits = limits._replace(is_shown=lambda arm: standing_of(view).settles_on(arm))
    store.on_rollback(decider.forget)
    decider.prepare(done, seen, pending, limits)
    seconds = share and share.seconds
    plan: RoundPlan | Request
    if catch_up is not None:
        # It leaves time for the policy's round, unless windows of silence need it all.
        plan, seconds = catch_up, seconds and seconds / (1 if view.rules.window else 2)
    else:
        request = Request({}, None, "", chosen) if chosen else decider.player.decide()
        if spec.guards and not chosen:
            request = safe_request(spec.guards, decider.player, request)
        if request and request.batch:
            plan, request.first_item = request, first_item
        elif unblocking := next_unblocking(view):
            plan = unblocking
        elif latest and (more := view.audience.next_round(_policy_end(view, decider, latest, now))):
            plan, seconds = more, None
        else:
            store.end(request.committed if request else None)
            return None
    if plan.kind != "policy":
        decider.player.rewind()  # The policy starts afresh after a round that it did not ask for.
    opened = open_round(view, plan, now, seen, pending, seconds)
    decider.player.issue(opened.asked)
    return opened


def _policy_end(view: ExperimentView, decider: Decider, latest: Round, now: float) -> PolicyEnd:
    chosen, active = view.chosen(), view.spec.active
    is_early = latest.number < view.policy.waits or now >= (view.decide_by() or math.inf)
    has_a_reason = is_early or len(active) < 2 or not view.policy.only_measures
    is_deliberate = chosen is None and decider.player.bandit.remaining > 0 and has_a_reason
    return PolicyEnd(
        latest=latest,
        budget_left=int(min(view.budget_left(), sys.maxsize)),
        active=view.spec.keys_of(active),
        chosen=chosen,
        is_deliberate=is_deliberate or bool(view.spec.items),
        leader=lambda: standing_of(view).leader,
    )


def share_of_time(view: ExperimentView, policy: Configured, done: int, now: float) -> pace.Pace:
    """After `done` rounds: how many more `within` has time for, and the next one's share."""
    rules, decide_by = view.rules, view.decide_by()
    time_left = (rules.within or 0.0) if decide_by is None else decide_by - now
    planned = max(policy.waits, rules.within_from) + count_catch_ups(view)
    return pace.next_pace(rules, planned, done, time_left)


def _pending(view: ExperimentView, still_open: Sequence[Round]) -> dict[str, int]:
    pending: Counter[str] = Counter()
    for round_ in still_open:
        if round_.size == 1:  # There may be thousands, and each is open for its one pull.
            for arm in round_.asked:
                pending[arm] += 1
        else:
            pending.update(awaited_by_arm(round_, view.rules, view.spec.barred))
    return dict(pending)
