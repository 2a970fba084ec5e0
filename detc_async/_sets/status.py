"""How the raters of a rating page are getting on."""

from collections import Counter
from dataclasses import dataclass
from statistics import median

from .._durations import spoken
from .._ledger.ledger import Ledger
from .._ledger.sets import Progress, RaterSet


@dataclass(frozen=True, slots=True)
class SetsStatus:
    """How many raters are at each stage. Those who `left` did not finish, or were rejected."""

    at_work: int
    done: int
    screened_out: int
    left: int
    median_seconds: float | None
    """Of a finished set."""
    could_not_load: int = 0
    """Those who stopped because their samples did not load. They have no completion code."""


def sets_status(ledger: Ledger) -> SetsStatus | None:
    """None for a study with no rating page."""
    if not ledger.samples.exist():
        return None
    sets, progress = ledger.sets.all(), ledger.sets.progress()
    stages = [_stage(one, progress.get(one.number, Progress(False, False))) for one in sets]
    done = (one for one, stage in zip(sets, stages, strict=True) if stage == "done")
    times, counts = [one.ended_at - one.started_at for one in done if one.ended_at], Counter(stages)
    return SetsStatus(
        at_work=counts["open"],
        done=counts["done"],
        screened_out=counts["screened"],
        left=counts["left"],
        median_seconds=median(times) if times else None,
        could_not_load=counts["stalled"],
    )


def _stage(one: RaterSet, progress: Progress) -> str:
    if one.state in ("open", "screened", "stalled"):
        return one.state
    if one.state == "done" and progress.has_answered:
        return "done"
    return "stalled" if one.state in ("lapsed", "done") and progress.ends_in_a_skip else "left"


def sets_sentence(sets: SetsStatus) -> str:
    told = (
        f"Raters: {sets.at_work:,} at work, {sets.done:,} done, {sets.screened_out:,} screened out"
    )
    told += f", {sets.could_not_load:,} could not load the samples" if sets.could_not_load else ""
    told += f", {sets.left:,} left or rejected." if sets.left else "."
    if sets.median_seconds is None:
        return told
    return f"{told} The median set takes {spoken(sets.median_seconds)}."
