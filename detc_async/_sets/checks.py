"""Judges the answer to a check, and notices a check that is probably wrong itself."""

import shlex
from collections.abc import Sequence

from .._errors import quoted
from .._ledger.ledger import Ledger
from .._ledger.samples import Sample
from .._ledger.sets import CheckRecord
from .._values import RewardRange

# Fewer failures than this may be so many careless people in a row.
_FAILURES_TO_DOUBT = 4


def passes(check: Sample, rating: float, is_swapped: bool, rewards: RewardRange) -> bool:
    return check.accepts(rewards.low + rewards.high - rating if is_swapped else rating)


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
