"""Checks that a study's horizon, items, audience and policy fit together."""

from dataclasses import replace

from ..._errors import InputError, counted
from ...policies._policy import Configured, require_able
from ..rounds.rules import Rules
from .pairs import require_sense_with_pairs
from .spec import Spec, checked_horizon


def with_limits(spec: Spec, items: int, audience_size: int) -> Spec:
    """With no horizon, the list or the whole matrix is the horizon."""
    spec = replace(spec, items=items, audience_size=audience_size)
    limits = [limit for limit in (spec.most_on_items, audience_size) if limit]
    if not limits:
        return spec
    horizon = checked_horizon(spec.horizon or min(limits), len(spec.arms))
    require_room(spec, horizon)
    return replace(spec, horizon=horizon, first_plan=(len(spec.arms), horizon))


def require_room(spec: Spec, horizon: int) -> None:
    if 0 < spec.audience_size < horizon:
        raise InputError(
            f"A horizon of {horizon:,} is more than the list's "
            f"{counted(spec.audience_size, 'recipient')}, who get one pull each. Give at most that."
        )
    require_matrix(horizon, spec.most_on_items)


def require_matrix(horizon: int, matrix: int) -> None:
    if 0 < matrix < horizon:
        raise InputError(
            f"A horizon of {horizon:,} is more than the {matrix:,} pulls that score every arm, or "
            "every pair, on every item. Give at most that."
        )


def require_fit(spec: Spec, rules: Rules, policy: Configured) -> None:
    if spec.pairs:
        require_sense_with_pairs(spec, rules, policy)
    if spec.items:
        require_able(policy, "items", "score arms on shared items")
    if spec.guards:
        require_able(policy, "replan", "have a guard, as it can't go on with fewer arms")
    if spec.holdout:
        require_able(policy, "holdout", "keep a holdout (--holdout 0 gives the control none)")
    if rules.within:
        require_able(policy, "within", "share a time among its rounds")
