"""A guard: a second outcome, yes or no, with a limit on its rate."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from .._errors import InputError, listed, quoted
from .._statistics.rates import chance_of_fewer
from .._tables.names import folded

# benchmarks/guards.py measures what these catch, and how often they are wrong.
_PROBABLY, _CLEARLY = 0.75, 0.995
_SPELLING = re.compile(r"\s*([^<=\x00-\x1f]{1,60}?)\s*<=?\s*(\d*[.,]?\d+)\s*(%?)\s*")


class Guard(NamedTuple):
    name: str
    limit: float
    events: Mapping[str, int] = {}
    people: Mapping[str, int] = {}
    """By arm, the pulls that had gone out at the last report."""
    reported_at: float | None = None
    reported_to: int = 0
    """No pull from this number on had gone out then."""

    def _chance_over(self, arm: str) -> float:
        return chance_of_fewer(self.events.get(arm, 0), self.people.get(arm, 0), self.limit)

    def is_probably_over(self, arm: str) -> bool:
        return self._chance_over(arm) > _PROBABLY

    def is_clearly_over(self, arm: str) -> bool:
        return self._chance_over(arm) > _CLEARLY

    def figures(self, arm: str) -> str:
        events, people = self.events.get(arm, 0), self.people.get(arm, 0)
        return (
            f"its rate of {quoted(self.name)} is {events / max(1, people):.1%} ({events:,} of "
            f"{people:,}), against a limit of {self.percent}"
        )

    @property
    def spelling(self) -> str:
        return f"{self.name}<{self.percent}"

    @property
    def percent(self) -> str:
        return f"{100 * self.limit:g}%"


def parse_guards(given: Iterable[str]) -> tuple[Guard, ...]:
    guards: dict[str, Guard] = {}
    for text in [given] if isinstance(given, str) else given:
        found = _SPELLING.fullmatch(text) if isinstance(text, str) and len(text) < 200 else None
        limit = float(found[2].replace(",", ".")) / (100 if found[3] else 1) if found else 0
        if not found or not 0 < limit < 1:
            raise InputError(
                f"Can't read the guard {quoted(text)}. Give a name and a rate between 0% and 100%, "
                "in quotes, as in --guard 'unsubscribed<1%'."
            )
        if guards.setdefault(found[1].casefold(), guard := Guard(found[1], limit)) is not guard:
            raise InputError(f"The guard {quoted(found[1])} is given twice. Keep one.")
    return tuple(guards.values())


def guard_named(guards: Sequence[Guard], name: str) -> Guard:
    if found := [guard for guard in guards if folded(guard.name) == folded(str(name))]:
        return found[0]
    others = f"Its guards are {listed(guard.name for guard in guards)}."
    fix = "Add one first, as in: detc amend FILE --guard 'unsubscribed<1%'"
    raise InputError(f"The study has no guard {quoted(name)}. {others if guards else fix}")


def newly_set(guards: Sequence[Guard], given: Iterable[str]) -> list[Guard]:
    """Those of the given that are new, or have a new limit. They keep their reports."""
    known = {folded(guard.name): guard for guard in guards}
    wanted = (known.get(folded(g.name), g)._replace(limit=g.limit) for g in parse_guards(given))
    return [guard for guard in wanted if guard not in guards]
