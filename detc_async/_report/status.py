"""Where an experiment stands, and the verdict in plain words."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Literal

from .._experiment.decider import apparent_winner
from .._experiment.rounds import Round
from .._ledger.opening import Study, open_study
from .._statistics.evidence import Evidence, Lead, weigh
from .._values import NO_REWARDS

_NOTES_SHOWN = 20


@dataclass(frozen=True, slots=True)
class ArmStatus:
    """An arm's pulls and mean. `low` and `high` are its 95% interval, None while unknown."""

    name: str
    issued: int
    answered: int
    mean: float | None
    low: float | None
    high: float | None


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


def status(ledger: str | PathLike[str]) -> Status:
    """Read a ledger. This works while the experiment runs, and changes nothing."""
    with open_study(Path(ledger)) as study:
        return snapshot(study)[0]


def snapshot(study: Study) -> tuple[Status, list[Round]]:
    ledger, spec = study.store, study.spec
    with ledger.transaction(write=False):
        rounds = list(ledger.rounds())
        ended, winner = ledger.ending()
        notes = list(islice(ledger.notes(), _NOTES_SHOWN))

    latest = rounds[-1] if rounds else None
    issued: Counter[str] = Counter()
    for round_ in rounds:
        issued.update(round_.batch)
    if latest:
        winner = winner or latest.committed
        ended = ended or (latest.closed_at is not None and latest.end == spec.horizon)
    if ended and winner is None:
        pooled = dict.fromkeys(spec.arms, NO_REWARDS)
        for round_ in rounds:
            pooled.update({arm: pooled[arm].plus(part) for arm, part in round_.totals.items()})
        winner = apparent_winner(pooled, study.recorded.parameters)

    minimize = bool(study.recorded.parameters.get("minimize"))
    history = [round_.totals for round_ in rounds]
    evidence = weigh(list(spec.arms), history, spec.rewards, winner, minimize)
    arms = [
        ArmStatus(
            arm,
            issued[arm],
            seen.count,
            seen.mean if seen.count else None,
            *evidence.intervals[arm],
        )
        for arm, seen in evidence.totals.items()
    ]
    lead = evidence.lead
    shown = lead is not None and lead.low is not None and lead.low > 0
    committed = latest is not None and latest.committed is not None
    found = Status(
        state="finished" if ended else "committed" if committed else "waiting",
        round=len(rounds),
        outstanding=latest.outstanding if latest else 0,
        winner=winner if lead else None,
        arms=arms,
        lead=lead,
        shown_better=shown,
        verdict=_verdict(evidence, winner, committed, shown, minimize),
        gain=evidence.gain,
        why=latest.why if latest else "",
        policy=study.policy_label,
        horizon=spec.horizon,
        failed=sum(round_.failed for round_ in rounds),
        set_aside=[{"pull_id": pull_id, "reason": reason} for pull_id, reason in notes],
    )
    return found, rounds


def _verdict(
    evidence: Evidence, winner: str | None, committed: bool, shown: bool, minimize: bool
) -> str:
    if evidence.lead is None:
        return "No rewards have come in."
    arm = evidence.lead.arm
    choice = f"Committed to {arm}" if committed else f"{arm} {'did best' if winner else 'leads'}"
    others = "every other arm" if len(evidence.totals) > 2 else evidence.lead.over
    if shown:
        return f"{choice}, and it is shown to be better than {others}."
    if _stands_clear(evidence, arm, minimize):
        return (
            f"{choice}. It is better than {others} if rewards did not drift between rounds; "
            "comparisons within rounds are too few to show it alone."
        )
    return f"{choice}, but it is not shown to be better than {others}."


def _stands_clear(evidence: Evidence, arm: str, minimize: bool) -> bool:
    """Whether the arm's own interval lies wholly on the good side of all the others."""
    own = evidence.intervals[arm]
    pairs = [(own, other) for name, other in evidence.intervals.items() if name != arm]
    ends = [(other[0], own[1]) if minimize else (own[0], other[1]) for own, other in pairs]
    return all(upper is not None and lower is not None and upper > lower for upper, lower in ends)


def ranked(arms: Sequence[ArmStatus], first: str | None) -> list[ArmStatus]:
    """For showing only some of many arms: the leader, then the most pulled."""
    return sorted(arms, key=lambda arm: (arm.name != first, -arm.issued))
