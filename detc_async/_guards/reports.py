"""A guard's reports: how one is counted, and what to say where they are lacking."""

import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from .._errors import quoted
from .limits import Guard


def with_events(guard: Guard, added: Iterable[str], dropped: Iterable[str]) -> Guard:
    """Each event is given by its arm."""
    events = Counter(guard.events)
    events.update(added)
    events.subtract(dropped)
    return guard._replace(events=+events)


def lacking_reports(guards: Sequence[Guard], round_number: int, sent_to: int) -> Iterator[str]:
    """A warning for each guard that has not heard of a round, whose pulls went out up to there."""
    for guard in guards:
        if guard.reported_to < sent_to:
            yield (
                f"The guard {quoted(guard.name)} has no report on round {round_number:,}, so a "
                "harmful arm could get everyone who is left. Record one, even an empty list, with "
                f"`detc record` and --guard {shlex.quote(guard.name)}."
            )


def unseen_arm(guards: Sequence[Guard], arm: str) -> Iterator[str]:
    if any(not guard.people.get(arm) for guard in guards):
        yield (
            "No guard's report covers that arm yet. Send it in parts, as with `detc next --limit`, "
            "and record a report after each."
        )
