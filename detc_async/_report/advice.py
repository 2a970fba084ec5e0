"""What to do next."""

import math

from .._errors import counted, plural
from .prospects import Advice, Prospects
from .snapshot import Snapshot
from .verdict import as_good, only_arm_left, stands_clear


def advice_of(snapshot: Snapshot, unspent: int) -> Advice:
    standing, units = snapshot.standing, plural(snapshot.unit)
    if standing.lead is None or standing.counts_only_answerers:
        return Advice(_before_any_comparison(snapshot))
    if snapshot.spec.reason_to_stop:
        return Advice("Choose none of these arms as things stand, because of the guards' limits.")
    arm = snapshot.named(standing.lead.arm)
    if late := snapshot.late_favourite:
        return Advice(
            f"Use {arm} only if a late answer is worth nothing to you. "
            f"Otherwise {snapshot.named(late)} looks better: test again with a longer deadline."
        )
    if only := only_arm_left(snapshot):
        if not snapshot.is_over:
            return Advice(f"Keep going. For now it would be {arm}, {only}.")
        return Advice(_use(snapshot, arm))
    if standing.is_within(snapshot.spec.margin or 0.0):
        if not standing.is_shown and (second := as_good(snapshot)):
            arm = f"{arm} or {snapshot.named(second)}"
        return Advice(_once_shown(snapshot, arm, unspent), pulls_to_settle=0)
    if snapshot.data.loss and snapshot.sets:
        return Advice(
            "Before you choose, find out why some arms' ratings are missing: their samples may not "
            "load, or may make raters leave. More ratings would not make up for them."
        )
    if snapshot.data.loss:
        return Advice(
            "Get the missing answers before you choose, or record the reward that they deserve. "
            f"More {units} would not make up for them."
        )
    if standing.is_shown_for_these_raters:
        whose = "this rater matters" if standing.awaits_other_raters else "these raters matter"
        return Advice(
            f"Use {arm} if only {whose}. Otherwise find more raters: more ratings from the same "
            "people would not show what others think."
        )
    if snapshot.finished and (advice := _about_untried(snapshot, unspent)):
        return advice
    if stands_clear(snapshot, standing.lead.arm):
        return Advice(f"Use {arm}, unless rewards may have changed while the study ran.")
    prospects = Prospects(snapshot, standing.lead)
    return prospects.at_the_end(unspent) if snapshot.is_over else prospects.under_way()


def _before_any_comparison(snapshot: Snapshot) -> str:
    if snapshot.standing.counts_only_answerers:
        return "Wait until the round's silence is counted."
    if snapshot.finished:
        return "It ended with no rewards. Record any that have come in since."
    if snapshot.sets:
        return "Too few ratings are in to compare the arms."
    if snapshot.leased:
        return "Wait for the first visitors' answers."
    if any(round_.sent for round_ in snapshot.rounds):
        return "Record the rewards as they come in."
    return "Hand out the first round, and record its answers."


def _use(snapshot: Snapshot, arm: str) -> str:
    """Where another arm got the commit, this study's pulls are gone."""
    is_too_late = snapshot.finished and snapshot.rounds[-1].committed and not snapshot.has_committed
    return f"Use {arm} next time." if is_too_late else f"Use {arm}."


def _once_shown(snapshot: Snapshot, arm: str, unspent: int) -> str:
    unit = snapshot.unit
    if not snapshot.finished:
        return f"You may stop here and use {arm}: more {plural(unit)} would only sharpen this."
    left = f" The rest of the budget, {counted(unspent, unit)}, was not needed."
    return _use(snapshot, arm) + (left if unspent > 0 else "")


def _about_untried(snapshot: Snapshot, unspent: int) -> Advice | None:
    """For arms that were added when no budget was left."""
    spec, asked = snapshot.spec, {arm for round_ in snapshot.rounds for arm in round_.asked}
    untried = [arm for arm in spec.active if arm not in asked]
    if not untried or len(spec.arms) == spec.first_plan[0] or unspent > 0 or spec.audience_size:
        return None
    counts = [seen.count for seen in snapshot.standing.totals.values() if seen.count]
    # On items they meet the leader's scores. Otherwise the leader is tried again beside them.
    more = len(untried) * max(counts)
    if not spec.items:
        more = (len(untried) + 1) * math.ceil(sum(counts) / len(counts))
    return Advice(
        f"To try what was added would take about {counted(more, snapshot.unit)} more.",
        horizon=(spec.horizon or 0) + more,
    )
