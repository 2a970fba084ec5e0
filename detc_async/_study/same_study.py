"""Checks that a ledger holds the study that the caller means."""

from collections.abc import Collection

from .._errors import InputError, listed
from .._experiment.plan import definitions
from .._ledger.experiment import LedgerExperiment
from ..policies._policy import INFERRED
from .settings import Design

_SETTINGS = (
    *("seed", "rewards", "minimize", "combine", "items", "recipients"),
    *("control", "holdout", "margin"),
)


def require_same(experiment: LedgerExperiment, design: Design, given: Collection[str]) -> None:
    """Refuse to carry on as a different experiment. Of the settings, only `given` count."""
    spec, recorded, wanted, policy = (
        experiment.spec,
        experiment.recorded_policy,
        design.spec,
        design.policy,
    )
    with experiment.store.transaction(write=False):
        changes = experiment.store.amendments()
    arm_sets, horizons = definitions(spec, changes)
    rounds = [change.old for change in changes if change.kind == "rounds"]
    differences = []
    if set(wanted.arms) not in arm_sets:
        differences.append(f"its arms are {listed(spec.arms)}, not {listed(wanted.arms)}")
    elif edited := [arm for arm, to in wanted.arms.items() if to and to != spec.arms[arm]]:
        differences.append(f"its arms have other fields: {listed(edited)}")
    sizes = [change for change in changes if change.kind == "list"]
    if sizes:  # The list may be given as it was, or as it is now.
        given = {*given} - {"recipients"}
        horizons.add(wanted.audience_size)
    if wanted.horizon not in horizons:
        differences.append(f"its horizon is {spec.horizon}, not {wanted.horizon}")
    if (policy.name, bool(policy.algorithm.version)) != (
        recorded.name,
        bool(recorded.version),
    ) or any(
        value is not INFERRED and value != recorded.parameters.get(key, value)
        for key, value in policy.parameters.items()
        if key != "minimize" and not (key == "rounds" and value in rounds)
    ):
        differences.append(f"its policy is {experiment.policy!r}, not {policy!r}")
    for name in _SETTINGS:
        field = "audience_size" if name == "recipients" else name
        if name in given and (own := getattr(spec, field)) != getattr(wanted, field):
            verb = "are" if name.endswith("s") else "is"
            differences.append(f"its {name} {verb} {own}, not {getattr(wanted, field)}")
    if missing := {g.name for g in wanted.guards} - {g.name for g in spec.guards}:
        differences.append(f"it has no guard {listed(sorted(missing))}")
    if not differences:
        if design.items and not experiment.store.items.are_given(design.items):
            differences.append("its items are not the ones given")
        keys = design.recipients and (key for key, _ in design.recipients.in_order())
        if keys and not experiment.store.recipients.are_given(keys, may_lack_some=bool(sizes)):
            differences.append("its recipients are not the ones given")
    if differences:
        raise InputError(
            f"{experiment.store.path} holds a different experiment: {'; '.join(differences)}. "
            "Give the same ones to carry on, or name a new ledger."
        )
