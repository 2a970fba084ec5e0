"""Applies an amendment to a ledger, in one transaction."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..._durations import spoken
from ..._errors import InputError, counted, listed, quoted
from ..._ledger.experiment import LedgerExperiment
from ..._ledger.plan import RecordedPolicy
from ..plan.amendments import Amendment, amended
from ..plan.spec import Spec
from ..rounds.round import Round
from . import closing
from .catching_up import PaidFor, count_catch_ups, paid_for

_FEWEST_PULLS = 2


def amend(
    experiment: LedgerExperiment,
    add: Mapping[str, Mapping[str, Any]],
    retire: Sequence[str],
    horizon: int | None,
    now: float,
    why_retired: str | None = None,
) -> list[str]:
    """Returns what was changed, and what follows from it, in sentences."""
    store, old, policy = experiment.store, experiment.spec, experiment.policy
    new = amended(old, policy, add, retire, horizon)
    latest = store.latest()
    done = latest.number if latest else 0
    retired = [arm for arm in new.arms if arm in new.retired - old.retired]
    changes = [Amendment(now, done, "add", None, arm) for arm in add]
    changes += [Amendment(now, done, "retire", why_retired, arm) for arm in retired]
    if new.horizon != old.horizon:
        changes.append(Amendment(now, done, "horizon", old.horizon, new.horizon))
    if not changes:
        return []
    rounds = experiment.all_rounds() if add or old.items else []
    paid = paid_for(experiment, rounds) if add or len(old.arms) > old.first_plan[0] else None
    if (
        (add or new.horizon != old.horizon)
        and latest
        and 0 < old.items <= latest.items_used
        and not paid
    ):
        raise InputError(
            "Earlier rounds have used every item, and no arm is scored twice on one, so there can "
            "be no more shared rounds. Start a new study, with more items or only the finalists."
        )
    _require_own_columns(experiment, add)
    _require_usual_fields(old, add)

    chosen = experiment.chosen()
    is_open_again = bool(add) or new.horizon != old.horizon or chosen in retired
    store.amend(changes, {arm: new.arms[arm] for arm in add})
    experiment.refresh()
    is_committing = latest and latest.committed and latest.closed_at is None
    if latest and is_committing and add and experiment.last_at_work(latest) is None:
        closing.give_back(experiment, latest, latest.asked)
        closing.close(experiment, latest, "user", now)
    closing.follow_retirement(experiment, now)

    told = [str(change) for change in changes]
    has_budget = experiment.budget_left() > 0
    if has_budget and (is_open_again or not (chosen or store.ending().is_final)):
        only_retires = not add and new.horizon == old.horizon
        told += _make_room(experiment, bool(add), only_retires, done, now)
    if add:
        told += _about_new_arms(experiment, list(add), rounds, paid)
    if is_open_again or (has_budget and not chosen):
        store.undo_ending(done if is_open_again and latest and latest.committed else None)
    experiment.refresh()
    return told


def _about_new_arms(
    experiment: LedgerExperiment, add: list[str], rounds: list[Round], paid: PaidFor | None
) -> Iterator[str]:
    """How they are tried, and the horizon that it takes to do so fairly."""
    spec, left = experiment.spec, max(0, int(experiment.budget_left()))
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
    horizon = experiment.spent() + needed
    fix = f"Raise it with --horizon {horizon}."
    if 0 < spec.audience_size < horizon or 0 < spec.items * len(spec.arms) < horizon:
        fix = "The study's list is too short for that."
    yield (
        f"{'Too little' if left else 'No'} budget is left to try {listed(add)} fairly: that takes "
        f"about {counted(needed, 'pull')}, and so a horizon of {horizon:,}. {fix}"
    )


def _make_room(
    experiment: LedgerExperiment, new_arm: bool, only_retires: bool, done: int, now: float
) -> Iterator[str]:
    """Add rounds, and time, if too few are left."""
    policy, store, rules = experiment.policy, experiment.store, experiment.rules
    needed, rounds = policy.algorithm.least_rounds[new_arm], policy.parameters.get("rounds")
    planned = done - count_catch_ups(experiment)
    lacks_rounds = bool(done and needed and rounds and rounds < planned + needed)
    if lacks_rounds and not only_retires:
        store.amend([change := Amendment(now, done, "rounds", rounds, planned + needed)], {})
        yield str(change)
        longer = policy.algorithm.with_parameters({**policy.parameters, "rounds": planned + needed})
        store.save_policy(RecordedPolicy.of(longer))
    elif not (
        store.ending().is_final or experiment.chosen() or now >= (experiment.decide_by() or now + 1)
    ):
        return
    if rules.within and done:
        store.save_rules(replace(rules, within_from=done + 1))
        yield f"The time to decide, {spoken(rules.within)}, starts again with the next round."


def _require_own_columns(
    experiment: LedgerExperiment, add: Mapping[str, Mapping[str, Any]]
) -> None:
    taken = {*experiment.store.items.columns(), *experiment.store.recipients.columns()}
    if clashing := sorted(taken & {name for fields in add.values() for name in fields}):
        raise InputError(f"The items or recipients already have {listed(clashing)}. Rename it.")


def _require_usual_fields(spec: Spec, add: Mapping[str, Mapping[str, Any]]) -> None:
    """Or a mail merge would send a blank, and a study link would lead nowhere."""
    usual = set.intersection(*(set(fields) for fields in spec.arms.values()))
    for arm, fields in add.items():
        if lacking := sorted(usual - set(fields)):
            raise InputError(
                f"Every arm has {listed(lacking)}, but {quoted(arm)} has not. Give the new arm in "
                "a table with those columns, with --arms-file."
            )
