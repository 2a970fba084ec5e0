"""A control, the share of each round that it keeps, and the margin that is too small to matter."""

import math
from dataclasses import replace
from numbers import Real

from ..._bandit import Request, apportion
from ..._errors import InputError, listed, quoted
from ..rounds.round import RoundPlan
from .spec import Spec

Share = float | str
"""A number such as 0.1, or text such as "10%"."""

_USUAL_HOLDOUT = 0.1


def with_control(spec: Spec, control: str | None, holdout: Share | None) -> Spec:
    if control is None:
        if holdout is not None:
            raise InputError("A holdout is the control's share. Name that arm with --control.")
        return spec
    if not isinstance(control, str) or control not in spec.arms:
        raise InputError(
            f"The control {quoted(control)} is no arm. Name one of {listed(spec.arms)}."
        )
    usual = 0.0 if spec.pairs else _USUAL_HOLDOUT
    share = usual if holdout is None else _as_number(holdout)
    if not 0 <= share < 1:
        raise InputError(
            f"The holdout is a share from 0 to below 1, such as 0.1 or 10%, not {quoted(holdout)}."
        )
    return replace(spec, control=control, holdout=share)


def checked_margin(margin: Share | None, spec: Spec) -> float | None:
    if margin is None:
        return None
    values, size = spec.values, _as_number(margin)
    if isinstance(margin, str) and "%" in margin and (values.low, values.high) != (0, 1):
        raise InputError(
            f"The margin is in the rewards' own units, so leave the % out of {margin}."
        )
    if not 0 <= size < values.high - values.low:
        most = f" and below {values.high - values.low:g}" if values.bounded else ""
        raise InputError(
            f"The margin is a difference in the rewards' own units, 0 or more{most}, "
            f"not {quoted(margin)}."
        )
    return size or None


def _as_number(given: Share) -> float:
    """NaN for what is none, which then fails every comparison."""
    if not isinstance(given, str):
        return float(given) if isinstance(given, Real) else math.nan
    text = given.strip().replace(",", ".")
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        return math.nan


def with_holdout(spec: Spec, plan: RoundPlan | Request, first_pull: int) -> dict[str, int]:
    """The round's batch, no larger, with the control's share taken from the other arms."""
    control, size = spec.control, sum(plan.batch.values())
    if control is None or not spec.holdout or control in spec.retired or plan.kind == "catch_up":
        return plan.batch
    others = {arm: count for arm, count in plan.batch.items() if arm != control}
    if plan.first_item is not None:  # A round's arms share their items, so it is in or it is out.
        if control in plan.batch or not (each := size // (len(others) + 1)):
            return plan.batch
        return dict.fromkeys([*others, control], each)
    if plan.kind == "policy":  # No arm that the policy asked for may be left out.
        wanted = min(math.ceil(spec.holdout * size - 1e-9), size - len(others))
    else:  # These may be many and tiny, so each carries on the rounding of those before it.
        wanted = int(spec.holdout * (first_pull + size)) - int(spec.holdout * first_pull)
    if wanted <= plan.batch.get(control, 0):
        return plan.batch
    return _cut_to(others, size - wanted) | {control: wanted}


def _cut_to(batch: dict[str, int], size: int) -> dict[str, int]:
    """Each arm keeps a pull, if there are enough."""
    if size <= len(batch):
        return dict.fromkeys(list(batch)[:size], 1)
    beyond_one = apportion({arm: count - 1 for arm, count in batch.items()}, size - len(batch))
    return {arm: 1 + beyond_one.get(arm, 0) for arm in batch}
