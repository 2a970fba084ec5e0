"""Rounds whose pulls are never listed: a simulator's, which reports them as counts by arm."""

from collections.abc import Mapping

from ..._values import Totals
from ..pulls.life import State, Step, Tally
from ..rounds.round import Round
from ..view import ExperimentView
from .closing import close
from .hand_outs import start_clock


def record_counts(
    view: ExperimentView,
    round_: Round,
    handed_out: Mapping[str, int],
    rewards: Mapping[str, Totals],
    silent: Mapping[str, int],
    now: float,
) -> None:
    tally, is_open = round_.tally, round_.closed_at is None
    for arm, count in handed_out.items():
        _move(tally, "hand_out", tally.unsent_state(arm), arm, count)
    for arm, seen in rewards.items():
        round_.add_answers(arm, seen)
        if left := seen.count - _move(tally, "answer", "handed_out", arm, seen.count):
            # An answer in its window replaces the zero that closing its round put in its place.
            left -= _move(tally, "answer", "zeroed", arm, left)
            _move(tally, "hand_out", tally.unsent_state(arm), arm, left)  # Word of it is late.
            _move(tally, "answer", "handed_out", arm, left)
    for arm, count in silent.items():
        _move(tally, "silence", "handed_out", arm, count)
    start_clock(view.rules, round_, now)
    if is_open and (tally.are_all_answered() or not view.outstanding(round_)):
        close(view, round_, "deadline" if silent else "complete", now)
    else:
        view.store.save_round(round_)


def _move(tally: Tally, step: Step, state: State, arm: str, most: int) -> int:
    there = tally.counts[state].get(arm, 0) if state in tally.counts else 0
    if count := most if most < there else there:
        tally.apply(step, state, arm, count)
    return count
