"""A change of plan: what may change, and what follows from it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from ..._errors import InputError, counted, listed, quoted
from ...policies._policy import Configured, require_able
from .fit import require_room
from .pairs import require_pairable
from .spec import Spec, checked_arms, checked_horizon

OF_NUMBERS = ("horizon", "rounds", "list")


class Amendment(NamedTuple):
    at: float
    after_round: int
    kind: Literal["add", "retire", "horizon", "rounds", "list", "guard"]
    old: Any
    """The number before, why a guard retired the arm, or the guard's spelling before."""
    new: Any
    """The number after, the arm's name, or the guard's spelling."""

    def __str__(self) -> str:
        if self.kind in ("add", "retire"):
            why = f", as {self.old}" if self.old else ""
            return f"{'Added' if self.kind == 'add' else 'Retired'} {quoted(self.new)}{why}."
        if self.kind == "guard":
            return f"Set the guard {quoted(self.new)}."
        if self.kind == "rounds":
            return f"Added {counted(self.new - self.old, 'round')}, to make {self.new:,}."
        if self.kind == "list":
            return f"The list went from {self.old:,} to {counted(self.new, 'recipient')}."
        verb = "Raised" if self.new > self.old else "Lowered"
        return f"{verb} the horizon from {self.old:,} to {self.new:,}."


def amended(
    spec: Spec,
    policy: Configured,
    add: Mapping[str, Mapping[str, Any]],
    retire: Sequence[str],
    horizon: int | None,
) -> Spec:
    """The experiment after a change, or a refusal."""
    if add:
        require_able(policy, "add", "compare a new arm with the others within shared rounds")
        if taken := [arm for arm in add if arm in spec.arms]:
            raise InputError(
                f"There is already an arm {listed(taken)}, and an arm never changes or comes back. "
                "Give the new one another name."
            )
        spec = replace(spec, arms=checked_arms({**spec.arms, **add}))
        if spec.pairs:
            require_pairable(spec)
    if retire:
        require_able(policy, "replan", "go on with fewer arms, as its stages follow from them")
        if unknown := [arm for arm in retire if arm not in spec.arms]:
            raise InputError(
                f"There is no arm {listed(unknown)}. The arms are {listed(spec.arms)}."
            )
        spec = replace(spec, retired=spec.retired | {*retire})
        if not spec.active:
            raise InputError("That would retire every arm. Keep one, or add another.")
    if horizon is not None and horizon != spec.horizon:
        require_able(policy, "replan", "take a new horizon, as its stages follow from the old one")
        horizon = checked_horizon(horizon, 1)
        if spec.horizon is None or horizon < spec.horizon:
            raise InputError(
                f"The horizon can only be raised, and it is {spec.horizon or 0:,}. "
                "Give the new total, not the pulls to add."
            )
        require_room(spec, horizon)
        spec = replace(spec, horizon=horizon)
    return spec


def definitions(spec: Spec, changes: Sequence[Amendment]) -> tuple[list[set[str]], set[int | None]]:
    """The sets of arms and the horizons that the experiment has had."""
    arm_sets = [set(spec.active), set(spec.arms)]
    for change in reversed(changes):
        if change.kind == "add":
            arm_sets.append(arm_sets[-1] - {change.new})
    return arm_sets, {spec.horizon, *(change.old for change in changes if change.kind == "horizon")}
