"""All that a status or a report is made from, read at one moment."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

from .._experiment import CALLS_KEPT_AS, Experiment, Standing
from .._experiment.plan import Amendment, Share, Spec, checked_margin, unit_of
from .._experiment.pulls import reward_of
from .._experiment.rounds import Round, Rules
from .._ledger.experiment import LedgerExperiment
from .._sets.status import SetsStatus, sets_status
from .._statistics.checks import overtaking
from .._statistics.evidence import Data
from .._values import Totals, totals_of
from .._visitors.warnings import visitor_warnings
from ..policies._policy import Configured
from .figures import named

_NOTES_SHOWN = 20
# The shape of the rewards is judged from this many stretches of pulls, evenly spread.
_STRETCHES, _STRETCH = 16, 256


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """The fields with defaults are those that only a ledger keeps."""

    spec: Spec
    rules: Rules
    policy: Configured
    rounds: list[Round]
    standing: Standing
    decide_by: float | None
    changes: Sequence[Amendment]
    failures: Mapping[str, int]
    audience_warnings: list[str]
    calls: int | None
    sample: list[list[float]]
    """Some rewards, grouped by arm. Only for those with no declared range."""
    late: Mapping[str, Totals]
    """By arm, the answers that came after their silence had counted as zero."""
    name: str = "FILE"
    notes: Sequence[tuple[str, str]] = ()
    leased: bool = False
    visitors: tuple[int, int] = (0, 0)
    """Those who were counted, and those who were not."""
    zeros_never_shown: Mapping[str, int] = field(default_factory=dict)
    sets: SetsStatus | None = None
    samples_of_an_arm: int = 0
    reports_due: tuple[str, ...] = ()

    @property
    def data(self) -> Data:
        return self.standing.data

    @property
    def finished(self) -> bool:
        return self.standing.is_finished

    @property
    def chosen(self) -> str | None:
        return self.standing.chosen

    @property
    def unit(self) -> str:
        return unit_of(self.spec, self.rules, self.leased)

    def named(self, arm: str) -> str:
        return named(arm, among=self.spec.arms)

    @property
    def is_finishing(self) -> bool:
        """Whether it is decided, and only lets those who have begun finish their sets."""
        return bool(self.rounds) and self.rounds[-1].kind == "finishing"

    @property
    def is_over(self) -> bool:
        """Whether no decision is to come."""
        return self.standing.is_decided or self.is_finishing

    @property
    def has_committed(self) -> bool:
        """Whether the chosen arm is the one that got the rest of the budget."""
        return self.chosen is not None and self.rounds[-1].committed == self.chosen

    @cached_property
    def late_favourite(self) -> str | None:
        """The arm that would overtake the leader if late answers counted."""
        standing, sign = self.standing, -1 if self.spec.minimize else 1
        if not self.late or standing.leader is None:
            return None
        totals = {arm: seen for arm in self.spec.eligible if (seen := standing.totals[arm]).count}
        return overtaking(standing.leader, totals, self.late, sign)


def snapshot_of(experiment: Experiment, margin: Share | None = None) -> Snapshot:
    """A `margin` takes the place of the study's own."""
    store = experiment.store
    with store.transaction(write=False):
        spec, rounds = experiment.spec, list(store.rounds())
        if margin is not None:
            spec = replace(spec, margin=checked_margin(margin, spec))
        standing = replace(experiment.standing(rounds), spec=spec)
        unsent = (spec.horizon or 0) - sum(r.sent for r in rounds) if standing.is_finished else 0
        snapshot = Snapshot(
            spec=spec,
            rules=experiment.rules,
            policy=experiment.policy,
            rounds=rounds,
            standing=standing,
            decide_by=experiment.decide_by(),
            changes=store.amendments(),
            failures=store.failures(),
            audience_warnings=list(experiment.audience.warnings(max(0, unsent))),
            calls=store.kept().get(CALLS_KEPT_AS),
            sample=[] if spec.values.bounded else _sample(experiment, rounds),
            late=_late(experiment, rounds),
        )
        if not isinstance(experiment, LedgerExperiment):
            return snapshot
        ledger = experiment.store
        return replace(
            snapshot,
            name=ledger.path.name,
            audience_warnings=[
                *snapshot.audience_warnings,
                *visitor_warnings(experiment, ledger.leases, rounds),
            ],
            notes=list(islice(ledger.notes(), _NOTES_SHOWN)),
            leased=ledger.leases.any(),
            visitors=ledger.leases.visitors(),
            zeros_never_shown=ledger.zeros_never_shown(),
            sets=sets_status(ledger),
            samples_of_an_arm=ledger.samples.item_count(),
            reports_due=experiment.reports_due(),
        )


def _late(experiment: Experiment, rounds: list[Round]) -> dict[str, Totals]:
    if experiment.rules.on_timeout != "zero":
        return {}
    late, by_arm = dict(experiment.store.late_answers()), defaultdict[str, list[float]](list)
    pulls = sorted(late)
    for round_ in rounds if late else ():
        its = pulls[bisect_left(pulls, round_.first) : bisect_left(pulls, round_.end)]
        for pull, arm in zip(its, round_.arms_of(its, experiment.spec.seed), strict=True):
            by_arm[arm].append(late[pull])
    return {arm: totals_of(values) for arm, values in by_arm.items()}


def _sample(experiment: Experiment, rounds: list[Round]) -> list[list[float]]:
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
