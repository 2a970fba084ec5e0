"""Adds people to the list, and removes them. Use it inside a transaction.

A person's place on the list is the number of their pull. The places that no round has reached stay
in a random order and have no gaps, so each change moves only about as many people as it names.
"""

import json
import random
from collections import Counter
from collections.abc import Iterable, Iterator

from .._errors import InputError, counted, listed, quoted
from .._ledger.experiment import LedgerExperiment
from .._ledger.recipients import Person
from .._ledger.statements import dump
from .._progress import with_progress
from .._tables.names import evened, identity
from .._values import in_chunks
from ..policies._policy import require_able
from .reading import RecipientList


def remove_people(experiment: LedgerExperiment, keys: Iterable[str], now: float) -> Iterator[str]:
    """Yields what was done, in sentences."""
    counts: Counter[str] = Counter()
    can_shrink, size = experiment.policy.can_replan, experiment.spec.audience_size
    for chunk in with_progress("Removing", in_chunks(keys)):
        people = _flag(experiment, chunk, counts)
        waiting = experiment.store.recipients.places()[1]
        unsent = experiment.remove_pulls([p.pull for p in people if p.pull not in waiting], now)
        later = [one for one in people if one.pull in waiting]
        if can_shrink:  # Or else they keep their places, and their pulls are given up in turn.
            _close_the_gaps(experiment, later)
        counts.update(unsent=unsent + len(later), sent=len(people) - unsent - len(later))
    if counts["unsent"] >= size:
        raise InputError("That would remove everyone on the list, so nothing was changed.")

    yield f"Removed {counted(counts['unsent'], 'recipient')} who had not been written to."
    for kind, told in (
        ("sent", "had been written to. Their answers stand, and they get nothing more."),
        ("unknown", "were not on the list, and now can't be added to it."),
        ("known", "had been removed before."),
    ):
        if counts[kind]:
            yield f"{counts[kind]:,} of those named {told}"
    if can_shrink and counts["unsent"]:
        size, horizon = size - counts["unsent"], experiment.spec.horizon or 0
        yield from experiment.resize_audience(size, min(size, horizon), now)
        experiment.close_due_rounds(now)


def _flag(experiment: LedgerExperiment, keys: list[str], counts: Counter[str]) -> list[Person]:
    """Mark them as removed, and remember the unknown. Returns those who were on the list."""
    recipients, people, unknown = experiment.store.recipients, {}, {}
    for key, alike in recipients.people_like(keys).items():
        found = [one for one in alike if one.identity == identity(key)] or alike
        if len(found) > 1 and not all(one.is_removed for one in found):
            raise InputError(
                f"{quoted(key)} could be {listed(one.identity for one in found)}, so nothing was "
                "changed. Spell it as the list does."
            )
        if not found:
            unknown[evened(key)] = dump([key])
        elif found[0].is_removed:
            counts["known"] += 1
        else:
            people[found[0].pull] = found[0]._replace(is_removed=True)
    lowest = recipients.places()[0]
    strangers = [Person(lowest - n, *one, True) for n, one in enumerate(unknown.items(), 1)]
    recipients.put([*people.values(), *strangers])
    counts["unknown"] += len(unknown)
    return sorted(people.values())


def _close_the_gaps(experiment: LedgerExperiment, leaving: list[Person]) -> None:
    """The last on the list take their places. Only their keys are kept."""
    recipients, gaps = experiment.store.recipients, {one.pull for one in leaving}
    lowest, waiting = recipients.places()
    end = waiting.stop - len(gaps)
    last = sorted(
        recipients.people_at(pull for pull in range(end, waiting.stop) if pull not in gaps)
    )
    moved = [one._replace(pull=gap) for one, gap in zip(last, sorted(gaps), strict=False)]
    gone = [
        one._replace(pull=lowest - n, cells=dump(json.loads(one.cells)[:1]))
        for n, one in enumerate(leaving, 1)
    ]
    recipients.put([*moved, *gone], drop_from=end)


def add_people(experiment: LedgerExperiment, people: RecipientList, now: float) -> Iterator[str]:
    """Yields what was done, in sentences."""
    require_able(experiment.policy, "replan", "take new recipients, as its stages are fixed")
    spec, counts = experiment.spec, Counter[str]()
    is_decided = not spec.items and (experiment.chosen() or experiment.is_finished())
    winner = is_decided and (experiment.chosen() or experiment.standing().winner)
    for chunk in in_chunks(_newcomers(experiment, people, counts)):
        _seat(experiment, chunk, counts["new"] if winner else None)
        counts["new"] += len(chunk)
    yield f"Added {counted(added := counts['new'], 'recipient')}."
    for kind, told in (("known", "are on the list already"), ("removed", "have been removed")):
        if counts[kind]:
            yield f"Skipped {counts[kind]:,} who {told}."
    if not added:
        return
    size, horizon = spec.audience_size + added, spec.horizon or 0
    yield from experiment.resize_audience(size, horizon + added if winner else horizon, now)
    most = min(size, spec.items * len(spec.arms) or size)
    if winner:
        why = "These joined the list after the choice, and get the winner."
        experiment.open_winners_round(winner, added, why, now)
        yield f"The study has chosen {quoted(winner)}, so that is what they get."
    elif horizon == spec.audience_size and most > horizon:
        yield from experiment.amend(now, horizon=most)
    else:
        yield f"The study takes only {horizon:,} from its list. For more, raise --horizon."


def _newcomers(
    experiment: LedgerExperiment, people: RecipientList, counts: Counter[str]
) -> Iterator[Person]:
    for chunk in in_chunks(Person(0, *one) for one in people.in_order()):
        known = experiment.store.recipients.people_like([one.key for one in chunk])
        for one in chunk:
            same = [other for other in known[one.key] if other.identity == one.identity]
            if any(other.is_removed for other in same or known[one.key]):
                counts["removed"] += 1
            elif same:
                counts["known"] += 1
            else:
                yield one


def _seat(experiment: LedgerExperiment, people: list[Person], ahead: int | None) -> None:
    """Give each a place among those who wait, and move whoever had that place to the end.

    The place is random, so that newcomers are spread over the rounds. After the choice they go to
    the front instead, behind the number of newcomers who are `ahead` of them.
    """
    recipients = experiment.store.recipients
    waiting = recipients.places()[1]
    rng = random.Random(f"{experiment.spec.seed}/{waiting.stop}")
    places = [
        rng.randint(waiting.start, waiting.stop + n) if ahead is None else waiting.start + ahead + n
        for n in range(len(people))
    ]
    seated = {one.pull: one for one in recipients.people_at(places)}
    for last, (place, one) in enumerate(zip(places, people, strict=True), waiting.stop):
        seated[last] = seated.get(place, one)
        seated[place] = one
    recipients.put(one._replace(pull=place) for place, one in seated.items())
