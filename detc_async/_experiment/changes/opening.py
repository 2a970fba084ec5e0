"""The one way in which a round opens."""

from collections.abc import Mapping, Sequence

from ..._bandit import Observation
from ..plan.control import with_holdout
from ..plan.pairs import item_starts, items_taken
from ..pulls.life import Tally
from ..rounds.round import Round, RoundPlan
from ..view import ExperimentView


def open_round(
    view: ExperimentView,
    plan: RoundPlan,
    now: float,
    seen: Sequence[Observation],
    pending: Mapping[str, int],
    time_share: float | None = None,
) -> Round:
    """`seen` and `pending` are stored with it, so that a policy can be replayed."""
    latest, round_type = view.store.latest(), view.audience.round_type
    first = latest.first + latest.size if latest else 0
    if view.spec.holdout:
        plan = with_holdout(view.spec, plan, first)
    issued, items_used = dict(round_type.issued_at_opening(plan.batch)), 0
    if plan.first_item is not None:
        used_before = latest.items_used if latest else 0
        items_used = max(used_before, plan.first_item + max(plan.batch.values()))
    spec, starts = view.spec, None
    if spec.pairs and spec.items:
        starts = item_starts(spec, plan.batch, items_taken(view.store.rounds()))
    round_ = round_type(
        number=latest.number + 1 if latest else 1,
        first=first,
        asked=plan.batch,
        asked_size=sum(plan.batch.values()),
        size=sum(issued.values()),
        first_item=plan.first_item,
        items_used=items_used,
        item_starts=starts,
        tally=Tally({"issued": issued} if issued else {}),
        opened_at=now,
        kind=plan.kind,
        stage=plan.stage,
        why=plan.why,
        committed=plan.committed,
        leave=plan.leave,
    )
    if time_share is not None and plan.committed is None:
        round_.allow_time(time_share, None if view.decide_by() is None else now)
    view.store.add_round(round_, seen, pending)
    return round_
