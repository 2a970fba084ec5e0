"""Takes results as a report on a guard: to whom its outcome happened."""

from collections import Counter

from .._errors import InputError
from .._experiment import outbox_of
from .._experiment.pulls import runs_of
from .._ledger.experiment import LedgerExperiment
from .._values import Failure, Score, Withdrawal
from .results import ResultRow, Results
from .statuses import LIVE, Review


def record_report(
    experiment: LedgerExperiment, name: str, results: Results, now: float, *, revise: bool
) -> Counter[str]:
    """Use it in a transaction. Returns how many rows had each outcome."""
    store, counts = experiment.store, results.counts.copy()
    for reply in results.replies:
        pull = experiment.ids.number_of(reply.pull_id or "")
        if pull is None or isinstance(reply, Failure):
            raise InputError("A guard's report holds rewards of 1 or 0, and withdrawals.")
        value = reply.value if isinstance(reply, Score) else None
        review: Review = "rejected" if isinstance(reply, Withdrawal) else "pending"
        results.add(pull, ResultRow(value, None, review))
    happened, taken_back, row_count = list[int](), list[int](), 0
    for chunk in results.chunks():
        yes = [n for n, rows in chunk.items() if any(r.value and r.review in LIVE for r in rows)]
        others = chunk.keys() - yes
        taken_back += (n for n in others if revise or any(r.review == "rejected" for r in chunk[n]))
        store.expect(list(chunk))
        # Whoever it happened to was shown their pull, unless the ledger would know of that.
        if not outbox_of(experiment).stores_first:
            experiment.hand_out(runs_of(n for n in yes if not store.spans_between(n, n + 1)), now)
        happened += (pull for pull in yes if store.spans_between(pull, pull + 1))
        row_count += sum(map(len, chunk.values()))
    new, dropped = experiment.record_guard_report(
        name,
        list(dict.fromkeys(happened)),
        taken_back,
        now,
        is_correction=results.withdraws,
    )
    counts.update(new=new, withdrawn=dropped, repeated=row_count - new - dropped)
    return counts
