"""On the rating page the horizon counts ratings that stand, so more rounds may be needed."""

import math

from ..._bandit import apportion
from ...policies._policy import Configured
from ..rounds.round import Round, RoundPlan
from ..view import ExperimentView


def top_up(view: ExperimentView, policy: Configured, latest: Round, now: float) -> RoundPlan | None:
    """More of the last round's mix: for the budget that came back, or for those still at work."""
    left, at_work, chosen = int(view.budget_left()), view.store.open_sets(), view.chosen()
    is_early = latest.number < policy.waits or now >= (view.decide_by() or math.inf)
    wants_to_stop = chosen is None and (is_early or len(view.spec.active) < 2)
    if left <= 0 or (wants_to_stop and not at_work.raters):
        return None
    mix = {arm: count for arm, count in latest.asked.items() if arm not in view.spec.retired}
    mix = mix or dict.fromkeys(view.spec.active, 1)
    if wants_to_stop:
        why = "The study is decided. Those who have begun may finish their sets."
        return RoundPlan(
            kind="finishing",
            batch=apportion(mix, max(len(mix), at_work.owed)),
            why=why,
            stage="finishing",
        )
    why = "These take the place of ratings that were withdrawn, or never given."
    return RoundPlan(
        kind="top_up", batch=apportion(mix, left), why=why, stage="topping up", committed=chosen
    )
