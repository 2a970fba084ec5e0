"""Failed pulls that go out again, at the owner's word, and how long they are waited for."""

import math
from collections.abc import Iterable

from ..pulls.answers import Answers, AnswerState
from ..pulls.life import LIFE, State, Step, state_by_answers
from ..rounds.round import Round
from ..view import ExperimentView

# Such a pull has one entry among its answers, which stands for the work that it lacks.
_ENTRIES: dict[State, AnswerState] = {
    "failed": "failed",
    "requeued": "requeued",
    "resent": "resent",
}


def move_redone(
    view: ExperimentView,
    round_: Round,
    step: Step,
    runs: Iterable[range],
    at: float | None = None,
) -> list[int]:
    """Take a step with those of these pulls that are failed or redone, and can. Returns them."""
    moved: dict[int, Answers] = {}
    for run in runs:
        removed = set(view.audience.withheld_between(run.start, run.stop) if step == "redo" else ())
        for pull, answers in view.store.answers_between(run.start, run.stop):
            state = state_by_answers(answers)
            if state not in _ENTRIES or step not in LIFE[state]:
                continue
            arm = round_.arm_of(pull, view.spec.seed)
            if step == "redo" and (arm in view.spec.barred or pull in removed):
                continue
            round_.tally.apply(step, state, arm)
            moved[pull] = [
                old._replace(state=_ENTRIES[LIFE[state][step]], at=old.at if at is None else at)
                if old.state == state
                else old
                for old in answers
            ]
    view.store.put_answers(moved, moved)
    return list(moved)


def redo_failed(view: ExperimentView, round_: Round, now: float) -> int:
    """Have a round's failed pulls go out again. Returns how many."""
    count = len(move_redone(view, round_, "redo", [range(round_.first, round_.end)], now))
    round_.reopenings += count
    if count and round_.closed_at is not None:
        round_.deadline_at, round_.redo_until = None, _date_to_keep(view, now)
    view.store.save_round(round_)
    return count


def _date_to_keep(view: ExperimentView, now: float) -> float:
    """A redo must not make the decision late. Once that is made, or is late, there is no hurry."""
    decide_by = view.decide_by()
    if decide_by is None or now >= decide_by or view.store.ending().is_final or view.chosen():
        return math.inf
    return decide_by


def give_up_redo(view: ExperimentView, round_: Round, now: float) -> None:
    move_redone(view, round_, "fail", [range(round_.first, round_.end)], now)
    view.store.save_round(round_)


def next_redo(view: ExperimentView, now: float, rounds_to_come: int) -> Round | None:
    """The closed round to wait for now. Its deadline starts here, and it shares the time left."""
    rules = view.rules
    for round_ in view.rounds_to_redo():
        deadline_at, until = round_.deadline_at, round_.redo_until
        if now >= until or (rules.on_timeout != "reissue" and now >= (deadline_at or math.inf)):
            give_up_redo(view, round_, now)
            continue
        if deadline_at is None:
            round_.deadline_at = rules.deadline_from(now)
        time_left = _date_to_keep(view, now) - now
        round_.redo_until = min(until, now + time_left / (rounds_to_come + 1))
        if (deadline_at, until) != (round_.deadline_at, round_.redo_until):
            view.store.save_round(round_)
        return round_
    return None
