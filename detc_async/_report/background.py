"""What a report tells beside the status: what was asked, who answered, and what was left out."""

from collections.abc import Mapping
from operator import itemgetter
from typing import NamedTuple

from .._ledger.experiment import LedgerExperiment
from .._ledger.samples import Page
from .snapshot import Snapshot, snapshot_of


class Rater(NamedTuple):
    number: int
    """Their place among the raters of `export --answers`. No withdrawal changes it."""
    id: str


class Background(NamedTuple):
    page: Page | None
    checks: int
    raters: list[Rater]
    """Those whose answers count, at the places that the ratings give them."""
    withdrawn: Mapping[str | None, int]
    """How many of each rater's answers were taken back."""


def read_for_report(experiment: LedgerExperiment) -> tuple[Snapshot, Background]:
    """Both are of one moment, though a server may be writing."""
    ledger = experiment.store
    with ledger.transaction(write=False):
        snapshot = snapshot_of(experiment)
        return snapshot, Background(
            page=ledger.samples.page() if ledger.samples.exist() else None,
            checks=ledger.samples.check_count(),
            raters=_raters(experiment, snapshot),
            withdrawn=ledger.withdrawn_by_rater(),
        )


def _raters(experiment: LedgerExperiment, snapshot: Snapshot) -> list[Rater]:
    ledger, ratings = experiment.store, snapshot.data.ratings
    if ratings is None or not ratings.raters:
        return []
    numbers = {name: number for number, name in enumerate(ledger.raters(), 1)}
    # The ratings place their raters in the order in which these answers name them.
    counted = ledger.counted_answers(0, snapshot.rounds[-1].end)
    names = dict.fromkeys(map(itemgetter(2), counted))
    return [Rater(numbers[name], name) for name in names if name is not None]
