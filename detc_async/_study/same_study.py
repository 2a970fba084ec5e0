"""Checks that a ledger holds the study that the caller means, and says how to amend it if not."""

import shlex
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from .._errors import InputError, listed, quoted
from .._experiment.plan import Amendment, Spec, definitions
from .._guards.limits import newly_set, parse_guards
from .._ledger.experiment import LedgerExperiment
from ..policies._policy import INFERRED, Configured
from .settings import Design

_SETTINGS = (
    *("seed", "rewards", "minimize", "combine", "items", "recipients"),
    *("control", "holdout", "margin", "pairs"),
)
_NAMES_SHOWN = 2
_LONGEST_OPTIONS = 100


class _Difference(NamedTuple):
    what: str
    keyword: str | None = None
    """That of `Study.amend`, if an amendment can make it so."""
    options: Sequence[str] = ()
    """Those of `detc amend`, if they can say it all."""


def require_same(experiment: LedgerExperiment, design: Design, given: Collection[str]) -> list[str]:
    """Refuse to carry on as another study. Of the settings, only `given` count. Returns notices."""
    spec, wanted, store = experiment.spec, design.spec, experiment.store
    with store.transaction(write=False):
        changes = store.amendments()
    arm_sets, horizons = definitions(spec, changes)
    if has_changed_list := any(change.kind == "list" for change in changes):
        given = {*given} - {"recipients"}  # The list may be given as it was, or as it is now.
        horizons.add(wanted.audience_size)
    differences = list(_of_arms(spec, wanted, arm_sets))
    if wanted.horizon not in horizons:
        differences.append(_of_horizon(spec.horizon, wanted.horizon))
    differences += _of_policy(experiment, design.policy, changes)
    differences += _of_settings(spec, wanted, given)
    differences += _of_guards(spec, wanted, changes)
    if not differences:
        if design.items and not store.items.are_given(design.items):
            differences.append(_Difference("its items are not the ones given"))
        keys = design.recipients and (key for key, _ in design.recipients.in_order())
        if keys and not store.recipients.are_given(keys, may_lack_some=has_changed_list):
            differences.append(_Difference("its recipients are not the ones given"))
    if differences:
        raise InputError(
            f"{store.path} holds a different experiment: "
            f"{'; '.join(one.what for one in differences)}. {_cure(str(store.path), differences)}"
        )
    limits = {guard.name: guard.percent for guard in spec.guards}
    return [
        f"The limit on {quoted(old.name)} has been amended to {limits[old.name]}, and that holds."
        for old in newly_set(spec.guards, (guard.spelling for guard in wanted.guards))
    ]


def fixed_differences(
    experiment: LedgerExperiment, design: Design, given: Collection[str]
) -> list[str]:
    """Those of the policy and of these settings, which no amendment removes. In a transaction."""
    of_policy = _of_policy(experiment, design.policy, experiment.store.amendments())
    return [one.what for one in (*of_policy, *_of_settings(experiment.spec, design.spec, given))]


def _cure(ledger: str, differences: Sequence[_Difference]) -> str:
    if not all(one.keyword for one in differences):
        return "Give the same ones to carry on, or name a new ledger."
    options = shlex.join(word for one in differences for word in one.options)
    if all(one.options for one in differences) and len(options) <= _LONGEST_OPTIONS:
        return f"To change it so, first run: detc amend {shlex.quote(ledger)} {options}"
    keywords = ", ".join(dict.fromkeys(f"{one.keyword}=..." for one in differences))
    return f"To change it so, first open it as a Study, and call study.amend({keywords})."


def _of_arms(spec: Spec, wanted: Spec, arm_sets: list[set[str]]) -> Iterator[_Difference]:
    fields = wanted.arms
    if edited := [arm for arm, to in fields.items() if to and to != spec.arms.get(arm, to)]:
        yield _Difference(f"its arms have other fields: {listed(edited, _NAMES_SHOWN)}")
    if set(fields) in arm_sets:
        return
    new = [arm for arm in fields if arm not in spec.arms]
    gone = [arm for arm in spec.active if arm not in fields]
    if new:
        options = () if any(fields[arm] for arm in new) else _each("--add-arm", new)
        yield _Difference(f"it has no arm {listed(new, _NAMES_SHOWN)}", "add_arms", options)
    if gone:
        what = f"it also has {listed(gone, _NAMES_SHOWN)}"
        yield _Difference(what, "retire_arms", _each("--retire-arm", gone))
    if not (new or gone):
        retired = [arm for arm in fields if arm in spec.retired]
        yield _Difference(f"it has retired {listed(retired, _NAMES_SHOWN)}")


def _each(option: str, values: Sequence[str]) -> list[str]:
    return [word for value in values for word in (option, value)]


def _of_horizon(own: int | None, wanted: int | None) -> _Difference:
    what = f"its horizon is {own}, not {wanted}"
    if own and wanted and wanted > own:
        return _Difference(what, "horizon", ["--horizon", str(wanted)])
    return _Difference(what)


def _of_policy(
    experiment: LedgerExperiment, policy: Configured, changes: Sequence[Amendment]
) -> Iterator[_Difference]:
    recorded = experiment.recorded_policy
    rounds = [change.old for change in changes if change.kind == "rounds"]
    is_another = not recorded.is_named_like(policy)
    if is_another or any(
        value is not INFERRED and value != recorded.parameters.get(key, value)
        for key, value in policy.parameters.items()
        if key != "minimize" and not (key == "rounds" and value in rounds)
    ):
        yield _Difference(f"its policy is {experiment.policy!r}, not {policy!r}")


def _of_settings(spec: Spec, wanted: Spec, given: Collection[str]) -> Iterator[_Difference]:
    for name in (name for name in _SETTINGS if name in given):
        field = "audience_size" if name == "recipients" else name
        if (own := getattr(spec, field)) != getattr(wanted, field):
            verb = "are" if name.endswith("s") else "is"
            yield _Difference(f"its {name} {verb} {own}, not {getattr(wanted, field)}")


def _of_guards(spec: Spec, wanted: Spec, changes: Sequence[Amendment]) -> Iterator[_Difference]:
    known = {guard.name: guard for guard in spec.guards}
    for guard in newly_set(spec.guards, (guard.spelling for guard in wanted.guards)):
        earlier = [
            change.old
            for change in changes
            if change.kind == "guard" and parse_guards(change.new)[0].name == guard.name
        ]
        if guard.spelling in earlier or None in earlier:  # Format 3 did not keep the old limit.
            continue
        what = f"it has no guard {quoted(guard.name)}"
        if guard.name in known:
            own = known[guard.name].percent
            what = f"its limit on {quoted(guard.name)} is {own}, not {guard.percent}"
        yield _Difference(what, "guards", ["--guard", guard.spelling])
