"""The verdict in plain words, and what its reader must know before trusting it."""

from collections.abc import Iterator, Sequence

from .._errors import counted
from .._experiment.spec import silence_warning
from .._statistics.evidence import Evidence
from .snapshot import Snapshot

_TIES_NAMED = 3


def verdict_of(
    snapshot: Snapshot, evidence: Evidence, winner: str | None, tied: Sequence[str], shown: bool
) -> str:
    if evidence.lead is None:
        return "No rewards have come in."
    arm = evidence.lead.arm
    committed = snapshot.rounds[-1].committed is not None
    choice = f"Committed to {arm}" if committed else f"{arm} {'did best' if winner else 'leads'}"
    others = "every other arm" if len(evidence.totals) > 2 else evidence.lead.over
    if shown:
        verdict = f"{choice}, and it is shown to be better than {others}."
    elif tied:
        level = f"{len(tied):,} other arms" if len(tied) > _TIES_NAMED else " and ".join(tied)
        opening = f"{choice}, but it is" if committed else "It is"
        verdict = f"{opening} a tie: {arm} has the same mean as {level}."
    elif _stands_clear(evidence, arm, snapshot.spec.minimize):
        verdict = (
            f"{choice}. It is better than {others} if rewards did not drift between rounds; "
            "comparisons within rounds are too few to show it alone."
        )
    else:
        verdict = f"{choice}, but it is not shown to be better than {others}."
    if silence_warning(snapshot.spec, snapshot.rules):
        verdict += " Warning: silence counts as zero, which favours an arm that is not answered."
    return verdict


def _stands_clear(evidence: Evidence, arm: str, minimize: bool) -> bool:
    """Whether the arm's own interval lies wholly on the good side of all the others."""
    own = evidence.intervals[arm]
    pairs = [(own, other) for name, other in evidence.intervals.items() if name != arm]
    ends = [(other[0], own[1]) if minimize else (own[0], other[1]) for own, other in pairs]
    return all(upper is not None and lower is not None and upper > lower for upper, lower in ends)


def warnings_of(snapshot: Snapshot) -> Iterator[str]:
    rules = snapshot.rules
    if warning := silence_warning(snapshot.spec, rules):
        yield warning
    # By round: the pulls that went out, less those that have come to an end.
    silent = [r.out - r.answered - r.failed - r.withdrawn - r.requeued for r in snapshot.rounds]
    if unseen := -sum(min(0, count) for count in silent):
        yield (
            f"An older version counted {counted(unseen, 'pull')} that nobody was shown as zero, so "
            "the means are too near zero. `detc export` gives them no handed_out_at."
        )
    latest = snapshot.rounds[-1] if snapshot.rounds else None
    if rules.on_timeout != "zero" or latest is None or latest.closed_at is not None:
        return
    if latest.heard and silent[-1] > 0:
        yield (
            f"The means leave out {counted(silent[-1], 'silent pull')} that may still be answered. "
            "They will move towards zero as that silence is counted."
        )
    if snapshot.leased and rules.deadline is None:
        yield (
            "With no deadline, silence never counts, so the round waits for every visitor. "
            "Give --deadline, or go on with `detc close-round`."
        )
