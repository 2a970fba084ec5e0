"""What a list of recipients means for a study: each pull is one person's, and goes out once."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, ClassVar, Protocol

from .._errors import counted
from .._experiment.plan import Spec
from .._experiment.rounds import Audience, PolicyEnd, RoundPlan, Rules, Use
from .outbox import StoreFirst
from .reading import RecipientList

_NO_VISITORS = "A study of recipients can't serve whoever arrives. Use `detc next` or `run`."


class Places(Protocol):
    """Who has which pull. A person's place on the list is the number of their pull."""

    def at(self, pull: int) -> Mapping[str, Any] | None: ...

    def release(self, pulls: Iterable[range]) -> None:
        """Move these pulls' people to the end of the list."""

    def removed_between(self, first: int, end: int) -> Sequence[int]: ...


class ListAudience(Audience):
    unit = "person"
    refusals: ClassVar[Mapping[Use, str]] = {
        "serve": _NO_VISITORS,
        "lend": _NO_VISITORS,
        "reissue": "A recipient is written to only once. Choose drop or zero.",
    }
    outbox_type = StoreFirst
    may_resend = False
    is_owed_the_budget = True

    def __init__(self, places: Places) -> None:
        self._places = places

    def next_round(self, end: PolicyEnd) -> RoundPlan | None:
        if end.budget_left <= 0 or end.is_deliberate:
            return None
        arm = end.chosen or end.leader() or end.active[0]
        why = "These were left out of earlier rounds, and get the winner."
        return RoundPlan(kind="winner", batch={arm: end.budget_left}, why=why, committed=arm)

    def fields_of(self, pulls: Iterable[int]) -> Iterator[Mapping[str, Any]]:
        return (person or {} for person in map(self._places.at, pulls))

    def release(self, pulls: Iterable[range]) -> None:
        self._places.release(pulls)

    def withheld_between(self, first: int, end: int) -> Sequence[int]:
        return self._places.removed_between(first, end)

    def warnings(self, unsent_at_the_end: int) -> Iterator[str]:
        if unsent_at_the_end:
            yield (
                f"{counted(unsent_at_the_end, 'person')} of those planned for "
                f"{'was' if unsent_at_the_end == 1 else 'were'} not written to, as the study ended "
                "first. In `detc export`, only those who were have a handed_out_at."
            )


class PlacesInMemory:
    """For a run with no ledger, from which nobody can be removed."""

    def __init__(self, people: RecipientList) -> None:
        self._given = people

    @cached_property
    def _people(self) -> list[Mapping[str, Any] | None]:
        rows = (json.loads(cells) for _, cells in self._given.in_order())
        return [dict(zip(self._given.columns, cells, strict=True)) for cells in rows]

    def at(self, pull: int) -> Mapping[str, Any] | None:
        return self._people[pull]

    def release(self, pulls: Iterable[range]) -> None:
        for pull in chain.from_iterable(pulls):
            if (person := self._people[pull]) is not None:
                self._people.append(person)
                self._people[pull] = None

    def removed_between(self, first: int, end: int) -> Sequence[int]:
        return ()


def usual_rules(spec: Spec, people: RecipientList) -> Rules:
    """Whoever is written to and does not click, or buy, has answered no."""
    counts_silence = spec.rewards.binary or (spec.combine == "sum" and not spec.rewards.fault(0))
    audience = ListAudience(PlacesInMemory(people))
    return Rules(on_timeout="zero" if counts_silence else "drop", audience=audience)
