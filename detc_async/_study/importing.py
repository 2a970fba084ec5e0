"""Records a file's rows in one transaction, so that their order and repeats don't matter."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

from .._experiment.answers import Answer
from .._ledger.opening import Study
from .._values import Reply, Reward, Withdrawal
from .results import Results, Row

COUNTS = ("new", "repeated", "conflicting", "blank", "withdrawn", "revised", "bad")
_CHUNK = 5000


def record_results(
    study: Study, results: Results, now: float, *, revise: bool, dry_run: bool
) -> dict[str, int]:
    """How many rows had each outcome."""
    counts = Counter(blank=results.blank, bad=len(results.faults))
    pulls = iter(sorted(results.by_pull))
    with study.store.transaction(keep=not dry_run):
        while chunk := list(islice(pulls, _CHUNK)):
            standing = study.store.answers(chunk)
            replies: list[Reply] = []
            for pull in chunk:
                rows, pull_id = results.by_pull[pull], study.ids.id_of(pull)
                for reply in _replies(pull_id, rows, standing.get(pull), revise):
                    if isinstance(reply, str):
                        counts[reply] += 1
                    else:
                        replies.append(reply)
            counts.update(study.record(replies, now, close=False))
        study.record([], now)
    return {outcome: counts[outcome] for outcome in COUNTS}


def _replies(
    pull_id: str, rows: list[Row], standing: Answer | None, revise: bool
) -> Iterator[Reply | str]:
    """For each of one pull's rows, a reply, or the outcome of a row that needs none."""
    live = [row for row in rows if row.review in ("pending", "approved")]
    answers = [row for row in live if row.value is not None]

    for value, source, review in rows:
        if review in ("pending", "approved"):
            continue
        is_named = source is not None and (standing is None or standing.source is not None)
        if not is_named and any(value in (None, row.value) for row in answers):
            yield "withdrawn" if standing is None else "repeated"  # Its replacement is here too.
        elif not is_named and value is None and review == "expired" and standing is not None:
            yield "repeated" if standing.state == "withdrawn" else "blank"  # It gave no answer.
        else:
            yield Withdrawal(pull_id, value, source)

    for value, source, _ in live:
        if value is None:  # An approval with no answer: it can only overturn a rejection.
            if standing and standing.value is not None and source in (None, standing.source):
                yield Reward(pull_id, standing.value, standing.source, approved=True)
            else:
                yield "blank"

    if all(row.source and row.source.isdecimal() for row in answers):
        answers.sort(key=lambda row: int(row.source or 0))  # Label Studio's CSV is out of order.
    # With `revise` the last row has the say, and with none the first.
    for position, row in enumerate(reversed(answers) if revise else answers):
        approved = row.review == "approved"
        yield Reward(pull_id, row.value or 0.0, row.source, revise and not position, approved)
