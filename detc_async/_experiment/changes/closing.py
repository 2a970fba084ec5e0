"""What it does to a round to close it, to open it again, or to retire one of its arms."""

import math
from collections.abc import Container, Iterable, Iterator

from ...events import RoundClosed
from ..pulls.spans import runs_of
from ..rounds.round import CloseReason, Round
from ..rounds.waiting import answered_enough, time_up_at
from ..view import ExperimentView
from . import hand_outs


def close_if_due(view: ExperimentView, round_: Round, now: float) -> None:
    """On the way, this ends the windows that are over."""
    if round_.closed_at is not None:
        return None
    rules, retired = view.rules, view.spec.barred
    if _close_if_answered(view, round_, now) or (
        rules.deadline is None and round_.time_share is None
    ):
        return None
    noticed_at = now
    if rules.window and round_.deadline_at is not None and now >= round_.deadline_at:
        noticed_at = hand_outs.end_windows(view, round_, now)
        if answered_enough(round_, rules, retired):
            return close(view, round_, "deadline", noticed_at)
    if (at := time_up_at(round_, rules, retired, now)) is not None:
        close(view, round_, "deadline", at if at < now else noticed_at)
    return None


def _close_if_answered(view: ExperimentView, round_: Round, now: float) -> bool:
    """Returns whether that settles it, so that the time has no say."""
    if (at_work := view.last_at_work(round_)) is not None:
        if not at_work:
            close(view, round_, "complete", now)
        return True
    if reason := answered_enough(round_, view.rules, view.spec.barred):
        close(view, round_, reason, now)
    return reason is not None


def close(view: ExperimentView, round_: Round, reason: CloseReason, at: float) -> None:
    if view.rules.on_timeout == "zero":
        hand_outs.zero_all_shown(view, round_)
    elif reason != "complete":
        round_.totals_at_close = round_.totals
    if round_.time_share is not None or view.audience.is_owed_the_budget:
        give_back(view, round_, round_.asked)
    if round_.time_share is not None:
        round_.redo_until = round_.ends_at
    round_.closed_at, round_.close_reason = at, reason
    view.store.save_round(round_)
    if view.emit:
        size = round_.size if round_.size > round_.asked_size else round_.asked_size
        view.emit(RoundClosed(at, round_.number, round_.answered, size, reason))


def give_back(view: ExperimentView, round_: Round, arms: Iterable[str]) -> None:
    """Return these arms' pulls that have not gone out to the budget."""
    if not (unsent := round_.tally.of("issued").keys() & arms):
        return
    round_.tally.apply_to_all("give_back", "issued", sorted(unsent))
    view.audience.release(_unsent_runs(view, round_, unsent))


def _unsent_runs(view: ExperimentView, round_: Round, arms: Container[str]) -> Iterator[range]:
    """They are only worked out for an audience that reads them: there may be billions."""
    runs, seed = list(view.unsent_runs(range(round_.first, round_.end))), view.spec.seed
    yield from runs_of(pull for run in runs for pull in run if round_.arm_of(pull, seed) in arms)


def reopen_if_wanting(view: ExperimentView, latest: Round) -> None:
    """Until the next decision, rejected work leaves a place to fill."""
    rules, retired = view.rules, view.spec.barred
    if latest.close_reason not in ("complete", "quorum"):
        return
    if latest.committed and not view.chosen():  # An amendment has overturned the commit.
        return
    # Pulls that went back to the budget can't be waited for again.
    gave_back = latest.tally.count(("returned",), without=retired)
    if rules.hands_out_once or gave_back or view.store.ending().is_final:
        return
    if not answered_enough(latest, rules, retired):
        latest.closed_at = latest.close_reason = latest.totals_at_close = None
        latest.deadline_at, latest.redo_until = hand_outs.deadline_of(view, latest), math.inf
        give_back(view, latest, retired)
        view.store.save_round(latest)


def follow_retirement(view: ExperimentView, now: float) -> None:
    """The retired arms' unsent pulls go back to the budget, and nothing waits for the others."""
    for round_ in view.store.open_rounds():
        if view.has_retired_arms(round_):
            give_back(view, round_, view.spec.barred)
            view.store.save_round(round_)
            _close_if_answered(view, round_, now)


def call_off_commit(view: ExperimentView, now: float) -> None:
    """What has not gone out goes back to the budget. Newcomers may have rounds of it, too."""
    for round_ in list(view.store.open_rounds()):
        if round_.committed and view.last_at_work(round_) is None:
            give_back(view, round_, round_.asked)
            close(view, round_, "user", now)
