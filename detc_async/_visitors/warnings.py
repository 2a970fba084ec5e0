"""What the owner of a study that visitors take must know. Use it in a transaction."""

from collections.abc import Iterator, Sequence

from .._durations import spoken
from .._errors import counted
from .._experiment import Experiment
from .._experiment.rounds import Round
from .._ledger.leases import LeaseBook, Uncounted

# A policy has room to adapt if one window's visitors are about this part of the horizon.
_WINDOWS_TO_ADAPT = 10
_FEW_UNCOUNTED = 0.05
_CAUSES: dict[Uncounted, str] = {
    "outage": "they came while the ledger was out or slow. The app's log has the cause.",
    "old_code": "they reached code that lacked one of the arms. Finish the deploy, or retire it.",
}
ONLY_TRACK_ADDS = (
    "Only a visitor's first answer counts, so the sums are too low. To add up their orders, use "
    "`track`: that of SplitTest, or POST /api/track."
)


def visitor_warnings(
    experiment: Experiment, book: LeaseBook, rounds: Sequence[Round]
) -> Iterator[str]:
    if not book.any():
        return
    if rush := rush_warning(experiment, rounds):
        yield rush
    if experiment.spec.combine == "sum" and (again := book.answered_again()):
        yield f"{counted(again, 'visitor')} answered again with another value. {ONLY_TRACK_ADDS}"
    uncounted, sent = book.uncounted(), sum(round_.sent for round_ in rounds)
    for why, cause in _CAUSES.items():
        if uncounted.get(why, 0) > _FEW_UNCOUNTED * sent:
            yield f"{counted(uncounted[why], 'visitor')} got the fallback, uncounted, as {cause}"


def rush_warning(experiment: Experiment, rounds: Sequence[Round]) -> str | None:
    """A round lasts a window at least, and all who come meanwhile are given its mix."""
    window, horizon = experiment.rules.window, experiment.spec.horizon or 0
    for round_ in rounds if window else ():
        if round_.size < max(horizon / 2, 2 * round_.asked_size) or round_.started_at is None:
            continue
        spans = experiment.store.spans_between(round_.untouched_from - 1, round_.untouched_from)
        took = max([1e-3, *(span.at - round_.started_at for span in spans)])
        each_window = round_.size * max(1.0, window / took)
        higher = _WINDOWS_TO_ADAPT * each_window
        shorter = max(1e-3, window * horizon / higher)
        return (
            f"Round {round_.number:,} asked for {counted(round_.asked_size, 'visitor')}, but "
            f"{round_.size:,} of the horizon's {horizon:,} came while it waited out its window of "
            f"{spoken(window)}. They all got its mix, so the study could hardly adapt. At this "
            f"traffic, that takes a horizon of about {_rounded(higher):,}, or a window of about "
            f"{spoken(shorter)}."
        )
    return None


def _rounded(count: float) -> int:
    return int(float(f"{count:.2g}"))
