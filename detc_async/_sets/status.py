"""How the raters of a rating page are getting on."""

import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from .._durations import spoken
from .._errors import quoted
from .._ledger.ledger import Ledger
from .._ledger.sets import CheckRecord

# Fewer failures than this may be so many careless people in a row.
_FAILURES_TO_DOUBT = 4


@dataclass(frozen=True, slots=True)
class SetsStatus:
    """How many raters are at each stage. Those who `left` did not finish, or were rejected."""

    at_work: int
    done: int
    screened_out: int
    left: int
    median_seconds: float | None
    """Of a finished set."""


def sets_status(ledger: Ledger) -> SetsStatus:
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


def doubtful_check(records: Sequence[CheckRecord]) -> CheckRecord | None:
    """The check that most raters fail. A rater meets several, so their sum is weighed too."""
    worst = max(records, key=lambda record: (record.failed, -record.met), default=None)
    wrong = [r for r in records if r.failed >= _FAILURES_TO_DOUBT and 2 * r.failed > r.met]
    failed, met = sum(r.failed for r in records), sum(r.met for r in records)
    if wrong:
        return max(wrong, key=lambda record: record.failed)
    return worst if failed > _FAILURES_TO_DOUBT and 2 * failed > met else None


def check_warning(ledger: Ledger) -> str | None:
    if (record := doubtful_check(ledger.sets.check_records())) is None:
        return None
    check = quoted(ledger.samples.get(record.sample).item, 200)
    amend = shlex.join(["detc", "amend", str(ledger.path), "--checks"])
    return (
        f"Most raters fail a check: {record.failed:,} of {record.met:,} failed {check}. It may be "
        "wrong, so no new rater is admitted. Look at it, and then name the checks again "
        f"after `{amend}`."
    )
