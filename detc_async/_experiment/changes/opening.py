"""The one way in which a round opens."""

from collections.abc import Mapping, Sequence

from ..._bandit import Observation, Request
from ..plan.control import with_holdout
from ..plan.pairs import item_starts, items_taken
from ..pulls.life import Tally
from ..rounds.round import Round, RoundPlan
from ..view import ExperimentView


def open_round(
    view: ExperimentView,
    plan: RoundPlan | Request,
    now: float,
    seen: Sequence[Observation],
    pending: Mapping[str, int],
    time_share: float | None = None,
) -> Round:
    """`seen` and `pending` are stored with it, so that a policy can be replayed."""
    spec, latest, round_type = view.spec, view.store.latest(), view.audience.round_type
    first = latest.first + latest.size if latest else 0
    batch = with_holdout(spec, plan, first) if spec.holdout else plan.batch
    size, is_empty = sum(batch.values()), round_type.starts_empty
    round_ = round_type(
        number=latest.number + 1 if latest else 1,
        first=first,
        asked=batch,
        asked_size=size,
        size=0 if is_empty else size,
        first_item=plan.first_item,
        tally=Tally({} if is_empty else {"issued": dict(batch)}),
    )
    # A sequential policy passes here a million times, and these are quicker set than passed.
    round_.opened_at, round_.kind, round_.stage, round_.why = now, plan.kind, plan.stage, plan.why
    round_.committed, round_.leave = plan.committed, plan.leave
    if plan.first_item is not None:
        used_before = latest.items_used if latest else 0
        round_.items_used = max(used_before, plan.first_item + max(batch.values()))
    elif spec.items:
        round_.item_starts = item_starts(spec, batch, items_taken(view.store.rounds()))
    if time_share is not None and plan.committed is None:
        round_.allow_time(time_share, None if view.decide_by() is None else now)
    view.store.add_round(round_, seen, pending)
    return round_
