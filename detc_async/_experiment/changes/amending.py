"""What an amendment needs if it is to work, and what to tell the owner of it."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..._errors import InputError, counted, listed, quoted
from ..plan.spec import Spec
from ..rounds.round import Round
from ..view import ExperimentView
from .catching_up import PaidFor

_FEWEST_PULLS = 2


def require_sense(
    view: ExperimentView, new: Spec, add: Mapping[str, Mapping[str, Any]], paid: PaidFor | None
) -> None:
    """Refuse an amendment that could not be carried out."""
    old, latest = view.spec, view.store.latest()
    used_every_item = latest is not None and 0 < old.items <= latest.items_used
    if (add or new.horizon != old.horizon) and used_every_item and not paid:
        raise InputError(
            "Earlier rounds have used every item, and no arm is scored twice on one, so there can "
            "be no more shared rounds. Start a new study, with more items or only the finalists."
        )
    _require_usual_fields(old, add)


def about_new_arms(
    view: ExperimentView, add: list[str], rounds: list[Round], paid: PaidFor | None
) -> Iterator[str]:
    """How they are tried, and the horizon that it takes to do so fairly."""
    spec, left = view.spec, max(0, int(view.budget_left()))
    if paid:
        needed = len(add) * len(paid.items)
        yield (
            f"What is new is first scored on the {counted(len(paid.items), 'item')} that "
            f"{quoted(paid.leader)} already has. That assumes that the judge has not changed since."
        )
    else:  # Each needs what an arm has had on average, and so does the leader beside them.
        explored = sum(sum(r.spent.values()) for r in rounds if r.committed is None)
        each = max(_FEWEST_PULLS, -(-explored // (len(spec.arms) - len(add))))
        needed = (len(add) + 1) * each if rounds else len(spec.arms)
    if left >= needed:
        return
    horizon = view.spent() + needed
    fix = f"Raise it with --horizon {horizon}."
    if 0 < spec.audience_size < horizon or 0 < spec.most_on_items < horizon:
        fix = "The study's list is too short for that."
    yield (
        f"{'Too little' if left else 'No'} budget is left to try {listed(add)} fairly: that takes "
        f"about {counted(needed, 'pull')}, and so a horizon of {horizon:,}. {fix}"
    )


def _require_usual_fields(spec: Spec, add: Mapping[str, Mapping[str, Any]]) -> None:
    """Or a mail merge would send a blank, and a study link would lead nowhere."""
    usual = set.intersection(*(set(fields) for fields in spec.arms.values()))
    for arm, fields in add.items():
        if lacking := sorted(usual - set(fields)):
            raise InputError(
                f"Every arm has {listed(lacking)}, but {quoted(arm)} has not. Give the new arm in "
                "a table with those columns, with --arms-file."
            )
