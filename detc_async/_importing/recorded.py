"""Records checked results, and says what became of them."""

import shlex
import time
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from .._durations import spoken
from .._errors import counted, listed, quoted
from .._ledger.experiment import LedgerExperiment
from .._report.caveats import clickers_warning
from ..events import Event, Notice, RoundClosed, SetAside
from .guard_reports import record_report
from .results import Results
from .storing import record_results

_REASONS_SHOWN = 5


@dataclass(frozen=True, slots=True)
class Recorded:
    """How many rows had each outcome. `reasons` tells of the first bad and conflicting ones."""

    new: int
    repeated: int
    conflicting: int
    blank: int
    withdrawn: int
    revised: int
    bad: int
    failed: int
    reasons: list[str]
    strangers: int
    """Those with the key of nobody who was written to."""
    reading: list[str]
    """For a file: the columns that were used, and its first rows as they were read."""


def record_and_tell(
    experiment: LedgerExperiment,
    rows: Results,
    emit: Callable[[Event], object],
    *,
    revise: bool,
    dry_run: bool,
    guard: str | None,
) -> Recorded:
    def notify(message: str) -> None:
        emit(Notice(time.time(), message))

    reasons = [f"Skipped {fault}" for fault in rows.examples["bad"]] + rows.cures
    if strangers := rows.examples["strangers"]:  # Not a notice, which would go to the log.
        more = ", …" if rows.counts["strangers"] > len(strangers) else ""
        reasons.append(f"These have not been written to: {listed(strangers)}{more}.")
        if rows.withdraws or guard:
            reasons.append(
                "They may still be written to. To stop that, give the same file to `detc amend` "
                "with --remove-recipients."
            )
    events: list[Event] = []

    def hold(event: Event) -> None:
        if not isinstance(event, SetAside) or len(events) < _REASONS_SHOWN:
            events.append(event)

    with experiment.store.database.thread_lock:
        experiment.emit, now = hold, experiment.store.now()
        try:
            with experiment.store.transaction(keep=not dry_run):
                if guard is None:
                    counts = record_results(experiment, rows, now, revise=revise)
                    _tell_of_windows(experiment, events, now)
                else:
                    counts = record_report(experiment, guard, rows, now, revise=revise)
        finally:
            experiment.emit = emit
    for event in events:
        if isinstance(event, SetAside):
            reasons.append(f"{event.pull_id} has {event.reason}.")
        if not dry_run:
            emit(event)
    if gaps := rows.gaps.most_common():
        by_arm = ", ".join(f"{count:,} for {quoted(arm)}" for arm, count in gaps[:_REASONS_SHOWN])
        notify(
            f"Warning: some lists have blank entries: {by_arm}. Their other answers count, and the "
            "verdict can't allow for the blanks. If a judge refused an arm's worst outputs, give "
            "those the reward that they deserve, and record them with --revise."
        )
    if rows.reviews:
        notify("Each row that names a rater's set is about all of its ratings.")
    if counts["restored"]:
        notify(
            f"This brings back {counted(counts['restored'], 'answer')} that had been withdrawn: a "
            "row approves it, or has its value and names no other source. If that is not meant, "
            "withdraw it again, and leave its row out from now on."
        )
    if counts["doubtful"]:
        which = f" {shlex.quote(rows.likely_source)}" if rows.likely_source else ""
        notify(
            f"Taken as repeats: {counted(counts['doubtful'], 'answer')} with the value of an "
            "earlier one, where either has no source. If they are other raters' or other "
            f"purchases, record all together, with what tells them apart as --source-column{which}."
        )
    if rows.has_only_ones and not guard and (warning := _of_clickers(experiment)):
        notify(warning)
    kinds = [field.name for field in fields(Recorded) if field.type is int]
    tally: dict[str, Any] = {kind: counts[kind] for kind in kinds}
    return Recorded(**tally, reasons=reasons, reading=rows.reading)


def _tell_of_windows(experiment: LedgerExperiment, events: list[Event], now: float) -> None:
    """A report on everyone answers every pull, though some may yet click."""
    for closed in [e for e in events if isinstance(e, RoundClosed) and e.reason == "complete"]:
        round_ = experiment.store.round(closed.round)
        last = experiment.store.spans_between(round_.untouched_from - 1, round_.untouched_from)
        went_out = last[0].at if last else round_.started_at or now
        if experiment.rules.window and (left := went_out + experiment.rules.window - now) > 0:
            experiment.notify(
                f"That completes round {round_.number:,}, but its people have {spoken(left)} left "
                "to respond. A later response replaces a zero, so you may record a newer report "
                "before you go on.",
                now,
            )


def _of_clickers(experiment: LedgerExperiment) -> str | None:
    with (ledger := experiment.store).transaction(write=False):
        rounds = list(ledger.rounds())
        return clickers_warning(experiment.spec, experiment.rules, rounds, ledger.path)
