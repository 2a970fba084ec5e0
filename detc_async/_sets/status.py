"""How the raters of a rating page are getting on."""

from collections import Counter
from dataclasses import dataclass
from statistics import median

from .._durations import spoken
from .._ledger.ledger import Ledger


@dataclass(frozen=True, slots=True)
class SetsStatus:
    """How many raters are at each stage. Those who `left` did not finish, or were rejected."""

    at_work: int
    done: int
    screened_out: int
    left: int
    median_seconds: float | None
    """Of a finished set."""


def sets_status(ledger: Ledger) -> SetsStatus | None:
    """None for a study with no rating page."""
    if not ledger.samples.exist():
        return None
    sets, with_ratings = ledger.sets.all(), ledger.sets.with_ratings()
    states = Counter(one.state for one in sets)
    done = [one for one in sets if one.state == "done" and one.number in with_ratings]
    times = [one.ended_at - one.started_at for one in done if one.ended_at]
    left = len(sets) - states["open"] - len(done) - states["screened"]
    return SetsStatus(
        states["open"], len(done), states["screened"], left, median(times) if times else None
    )


def sets_sentence(sets: SetsStatus) -> str:
    told = (
        f"Raters: {sets.at_work:,} at work, {sets.done:,} done, {sets.screened_out:,} screened out"
    )
    told += f", {sets.left:,} left or rejected." if sets.left else "."
    if sets.median_seconds is None:
        return told
    return f"{told} The median set takes {spoken(sets.median_seconds)}."
