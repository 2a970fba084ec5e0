"""All that a status or a report is made from, read at one moment."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

from .._experiment import CALLS_KEPT_AS, Standing
from .._experiment.plan import Amendment, Spec, unit_of
from .._experiment.pulls import reward_of
from .._experiment.rounds import Round, Rules
from .._ledger.experiment import LedgerExperiment
from .._sets.status import SetsStatus, sets_status
from .._statistics.evidence import Data
from ..policies._policy import Configured

_NOTES_SHOWN = 20
# The shape of the rewards is judged from this many stretches of pulls, evenly spread.
_STRETCHES, _STRETCH = 16, 256


class Snapshot(NamedTuple):
    name: str
    spec: Spec
    rules: Rules
    policy: Configured
    rounds: list[Round]
    standing: Standing
    finished: bool
    decide_by: float | None
    changes: list[Amendment]
    notes: list[tuple[str, str]]
    failures: Mapping[str, int]
    leased: bool
    visitors: tuple[int, int]
    """Those who were counted, and those who were not."""
    zeros_never_shown: Mapping[str, int]
    sets: SetsStatus | None
    samples_of_an_arm: int
    audience_warnings: list[str]
    reports_due: tuple[str, ...]
    calls: int | None
    sample: list[list[float]]
    """Some rewards, grouped by arm. Only for those with no declared range."""

    @property
    def data(self) -> Data:
        return self.standing.data

    @property
    def chosen(self) -> str | None:
        return self.standing.chosen

    @property
    def unit(self) -> str:
        return unit_of(self.spec, self.rules)

    @property
    def is_finishing(self) -> bool:
        """Whether it is decided, and only lets those who have begun finish their sets."""
        return bool(self.rounds) and self.rounds[-1].kind == "finishing"


def snapshot_of(experiment: LedgerExperiment) -> Snapshot:
    ledger = experiment.store
    with ledger.transaction(write=False):
        spec, rounds = experiment.spec, list(ledger.rounds())
        finished = experiment.is_finished()
        unsent = (spec.horizon or 0) - sum(round_.sent for round_ in rounds) if finished else 0
        return Snapshot(
            name=ledger.path.name,
            spec=spec,
            rules=experiment.rules,
            policy=experiment.policy,
            rounds=rounds,
            standing=experiment.standing(rounds),
            finished=finished,
            decide_by=experiment.decide_by(),
            changes=ledger.amendments(),
            notes=list(islice(ledger.notes(), _NOTES_SHOWN)),
            failures=ledger.failures(),
            leased=ledger.leases.any(),
            visitors=ledger.leases.visitors(),
            zeros_never_shown=ledger.zeros_never_shown(),
            sets=sets_status(ledger),
            samples_of_an_arm=ledger.samples.item_count(),
            audience_warnings=list(experiment.audience.warnings(max(0, unsent))),
            reports_due=experiment.reports_due(),
            sample=[] if spec.values.bounded else _sample(experiment, rounds),
            calls=ledger.kept().get(CALLS_KEPT_AS),
        )


def _sample(experiment: LedgerExperiment, rounds: list[Round]) -> list[list[float]]:
    spec, store = experiment.spec, experiment.store
    end = max((round_.untouched_from for round_ in rounds), default=0)
    groups: defaultdict[str, list[float]] = defaultdict(list)
    round_: Round | None = None
    for first in range(0, end, max(_STRETCH, end // _STRETCHES)):
        for pull, answers in list(store.answers_between(first, first + _STRETCH)):
            if round_ is None or pull >= round_.end:
                round_ = store.round_of(pull)
            if round_ and (reward := reward_of(answers, spec.combine)) is not None:
                groups[round_.arm_of(pull, spec.seed)].append(reward)
    return list(groups.values())
