"""Where an experiment stands."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from .._experiment.experiment import outstanding
from .._experiment.rounds import Round
from .._experiment.spec import Rules
from .._statistics.evidence import Lead, pooled_totals, weigh
from .._statistics.winner import tied_with, winner_of
from .snapshot import Snapshot
from .verdict import verdict_of, warnings_of

_MOST_REASONS = 20


@dataclass(frozen=True, slots=True)
class ArmStatus:
    """An arm's pulls and mean. `low` and `high` are its 95% interval, None while unknown."""

    name: str
    issued: int
    answered: int
    mean: float | None
    low: float | None
    high: float | None
    handed_out: int


@dataclass(frozen=True, slots=True)
class RoundStatus:
    """A round. `answered` pulls have a reward of their own, and `zeroed` ones count as zero."""

    number: int
    size: int
    answered: int
    zeroed: int
    outstanding: int
    closed: bool
    deadline_at: float | None
    why: str
    committed: str | None


def round_status(round_: Round, rules: Rules) -> RoundStatus:
    return RoundStatus(
        *(round_.number, round_.size, round_.heard, round_.answered - round_.heard),
        *(outstanding(round_, rules), round_.closed_at is not None, round_.deadline_at),
        *(round_.why, round_.committed),
    )


@dataclass(frozen=True, slots=True)
class Status:
    """Where an experiment stands. Its intervals stay valid however often you look."""

    state: Literal["waiting", "committed", "finished"]
    round: int
    outstanding: int
    """The pulls that the open round still waits for."""
    winner: str | None
    """The policy's choice. Only `shown_better` says that it is the best."""
    arms: list[ArmStatus]
    lead: Lead | None
    shown_better: bool
    verdict: str
    gain: float | None
    """The estimated total reward over an even split of the same pulls."""
    why: str
    policy: str
    horizon: int | None
    failed: int
    """The pulls that were given up on."""
    set_aside: list[dict[str, str]]
    """The latest replies that did not count, each with its `pull_id` and `reason`."""
    minimize: bool
    tied: list[str]
    """The arms whose mean is exactly that of the one in the lead."""
    failures: dict[str, int]
    """How many pulls were given up on, for each of the commonest reasons."""
    warnings: list[str]


def status_of(snapshot: Snapshot) -> Status:
    spec, rounds = snapshot.spec, snapshot.rounds
    latest = rounds[-1] if rounds else None
    issued: Counter[str] = Counter()
    handed: Counter[str] = Counter()
    for round_ in rounds:
        issued.update(round_.batch)
        handed.update(round_.handed)

    history = [round_.totals for round_ in rounds]
    winner = None
    if snapshot.finished or snapshot.chosen:
        totals = pooled_totals(spec.arms, history)
        winner = winner_of(totals, snapshot.chosen, spec.minimize, spec.seed)
    evidence = weigh(list(spec.arms), history, spec.values, winner, spec.minimize, spec.seed)
    arms = [
        ArmStatus(
            *(arm, issued[arm], seen.count, seen.mean if seen.count else None),
            *evidence.intervals[arm],
            handed[arm],
        )
        for arm, seen in evidence.totals.items()
    ]
    lead = evidence.lead
    shown = lead is not None and lead.low is not None and lead.low > 0
    tied = tied_with(lead.arm, evidence.totals) if lead and not shown else []
    committed = latest is not None and latest.committed is not None
    return Status(
        state="finished" if snapshot.finished else "committed" if committed else "waiting",
        round=len(rounds),
        outstanding=sum(outstanding(round_, snapshot.rules) for round_ in rounds),
        winner=winner,
        arms=arms,
        lead=lead,
        shown_better=shown,
        verdict=verdict_of(snapshot, evidence, winner, tied, shown),
        gain=evidence.gain,
        why=latest.why if latest else "",
        policy=snapshot.policy,
        horizon=spec.horizon,
        failed=sum(round_.failed for round_ in rounds),
        set_aside=[{"pull_id": pull_id, "reason": reason} for pull_id, reason in snapshot.notes],
        minimize=spec.minimize,
        tied=tied,
        failures=dict(islice(snapshot.failures.items(), _MOST_REASONS)),
        warnings=list(warnings_of(snapshot)),
    )


def ranked(arms: Sequence[ArmStatus], first: str | None) -> list[ArmStatus]:
    """For showing only some of many arms: the leader, then the most pulled."""
    return sorted(arms, key=lambda arm: (arm.name != first, -arm.issued))
