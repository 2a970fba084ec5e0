"""All that makes an experiment, checked as a whole before anything is created."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from ..._errors import InputError, counted
from ...policies._policy import Configured, require_able
from ..rounds.rules import Rules
from ..samples import Sampling
from .spec import Spec, checked_horizon


class Recipients(Protocol):
    columns: list[str]
    """The key's comes first."""
    count: int

    def in_order(self) -> Iterator[tuple[str, str]]:
        """Each one's evened-out key, and their cells as JSON, in the order that the seed drew."""


class Design(NamedTuple):
    spec: Spec
    rules: Rules
    policy: Configured
    items: Sequence[Mapping[str, Any]] = ()
    recipients: Recipients | None = None
    sampling: Sampling | None = None

    def listed_recipients(self) -> list[dict[str, Any]]:
        if (people := self.recipients) is None:
            return []
        rows = (json.loads(cells) for _, cells in people.in_order())
        return [dict(zip(people.columns, cells, strict=True)) for cells in rows]


def with_rosters(spec: Spec, items: int, recipients: int) -> Spec:
    """With no horizon, the list or the whole matrix is the horizon."""
    spec = replace(spec, items=items, recipients=recipients)
    limits = [limit for limit in (items * len(spec.arms), recipients) if limit]
    if not limits:
        return spec
    horizon = checked_horizon(spec.horizon or min(limits), len(spec.arms))
    require_room(spec, horizon)
    return replace(spec, horizon=horizon, first_plan=(len(spec.arms), horizon))


def require_room(spec: Spec, horizon: int) -> None:
    if 0 < spec.recipients < horizon:
        raise InputError(
            f"A horizon of {horizon:,} is more than the list's "
            f"{counted(spec.recipients, 'recipient')}, who get one pull each. Give at most that."
        )
    require_matrix(horizon, len(spec.arms), spec.items)


def require_matrix(horizon: int, arms: int, items: int) -> None:
    if 0 < (matrix := arms * items) < horizon:
        raise InputError(
            f"A horizon of {horizon:,} is more than the {matrix:,} pulls that score every arm on "
            "every item. Give at most that."
        )


def require_fit(spec: Spec, rules: Rules, policy: Configured) -> None:
    if spec.items:
        require_able(policy, "items", "score arms on shared items")
    if spec.guards:
        require_able(policy, "replan", "have a guard, as it can't go on with fewer arms")
    if rules.within:
        require_able(policy, "within", "share a time among its rounds")
