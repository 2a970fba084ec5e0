"""Erases people from the list, and still keeps them from being written to. In a transaction."""

from collections.abc import Collection

from .._ledger.experiment import LedgerExperiment
from .._ledger.recipients import Person
from .._ledger.statements import dump
from .._tables.names import identity
from .changes import remove_people


def recipients_named(
    experiment: LedgerExperiment, keys: Collection[str]
) -> dict[str, list[Person]]:
    """For each key that is on the list, or was. Someone who is forgotten already has no cells."""
    if not (recipients := experiment.store.recipients).columns():
        return {}
    return {
        key: [one for one in alike if one.identity == identity(key)] or alike
        for key, alike in recipients.people_like(list(keys)).items()
        if alike
    }


def forget_recipients(
    experiment: LedgerExperiment, keys: Collection[str], now: float
) -> dict[str, list[Person]]:
    """Returns them as they were just before, with the pulls that are theirs for good."""
    recipients = experiment.store.recipients
    for _ in remove_people(experiment, keys, now):  # That may move them to other places.
        pass
    found, blank = recipients_named(experiment, keys), dump([""] * len(recipients.columns()))
    people = {one.pull: one for its in found.values() for one in its if not one.is_forgotten}
    recipients.put(
        [one._replace(key=recipients.fingerprint(one.key), cells=blank) for one in people.values()]
    )
    return found
