"""Who was shown what, and when: which pulls went out, and whose window has ended in silence."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import chain

from ..pulls.life import LIFE, state_by_answers
from ..pulls.spans import Span, runs_of
from ..rounds.round import Round
from ..rounds.rules import Rules
from ..view import ExperimentView
from .redoing import move_redone

# Spans up to this long, as visitors make, are read together.
_SHORT = 64


def hand_out(view: ExperimentView, round_: Round, runs: Sequence[range], now: float) -> list[range]:
    """Note that some of a round's pulls went out. Returns those for which that is news."""
    spans = note_first_hand_outs(view, round_, runs, now)
    if spans and round_.closed_at is not None and view.rules.on_timeout == "zero":
        _zero(view, round_, spans)  # Its round has gone on, so it is a zero until it is answered.
    news = [range(span.first, span.end) for span in spans]
    if "requeued" in round_.tally:
        news += runs_of(move_redone(view, round_, "hand_out", runs))
    if news:
        view.store.save_round(round_)
    return news


def note_first_hand_outs(
    view: ExperimentView, round_: Round, runs: Sequence[range], now: float
) -> list[Span]:
    tally, spans = round_.tally, []
    if "issued" not in tally and "returned" not in tally:
        return []
    has_gaps = round_.has_gaps
    for run in runs:
        if run.start >= round_.untouched_from:
            spans.append(Span(run.start, run.stop, now))
        elif run.stop > round_.untouched_from or has_gaps:
            spans += (Span(gap.start, gap.stop, now) for gap in view.unsent_runs(run))
    if not spans:
        return []
    for first, end, _, _ in spans:
        for arm, count in round_.arms_between(first, end, view.spec.seed).items():
            # One that was returned was on its way out when it was called back.
            tally.apply("hand_out", tally.unsent_state(arm), arm, count)
    round_.untouched_from = max(round_.untouched_from, spans[-1].end)
    view.store.add_spans(round_.number, spans)
    start_clock(view.rules, round_, now)
    if view.rules.window and round_.closed_at is None and round_.deadline_at is None:
        round_.deadline_at = view.rules.deadline_from(now)
    return spans


def take_back(view: ExperimentView, round_: Round, runs: Sequence[range]) -> set[str]:
    """Undo the hand-out of pulls that never reached anyone. Returns their arms."""
    store, arms = view.store, set()
    move_redone(view, round_, "take_back", runs)
    for run in runs:
        replied = {pull for pull, _ in store.answers_between(run.start, run.stop)}
        for span in store.spans_between(run.start, run.stop):
            inside = range(max(span.first, run.start), min(span.end, run.stop))
            for pull in inside:
                if pull not in replied:
                    arms.add(arm := round_.arm_of(pull, view.spec.seed))
                    round_.tally.apply("take_back", "zeroed" if span.zeroed else "handed_out", arm)
            staying = chain(
                [range(span.first, inside.start)],
                runs_of(filter(replied.__contains__, inside)),
                [range(inside.stop, span.end)],
            )
            store.remove_span(round_.number, span)
            parts = [span._replace(first=part.start, end=part.stop) for part in staying if part]
            store.add_spans(round_.number, parts)
    round_.reopenings += 1
    if round_.closed_at is None:
        if not round_.sent:
            _stop_clock(view, round_)
        round_.deadline_at = deadline_of(view, round_)
    return arms


def start_clock(rules: Rules, round_: Round, now: float) -> None:
    if round_.started_at is None:
        round_.started_at = now
        if round_.time_share is not None and round_.ends_at == math.inf:
            round_.allow_time(round_.time_share, now)
        if round_.closed_at is None and rules.on_timeout != "zero":
            round_.deadline_at = rules.deadline_from(now)


def _stop_clock(view: ExperimentView, round_: Round) -> None:
    round_.started_at = None
    view.store.save_round(round_)
    if round_.time_share is not None and view.decide_by() is None:
        round_.allow_time(round_.time_share, None)


def deadline_of(view: ExperimentView, round_: Round) -> float | None:
    """An open round's next deadline, worked out afresh."""
    by_window = view.rules.on_timeout == "zero"
    since = view.store.first_open_at(round_.number) if by_window else round_.started_at
    return None if since is None else view.rules.deadline_from(since)


def end_windows(view: ExperimentView, round_: Round, now: float) -> float:
    """Zero the silent pulls whose windows are over. Returns when the last of those ended."""
    window = view.rules.window
    ended = view.store.open_spans(round_.number, window, now)
    _zero(view, round_, ended)
    round_.deadline_at = deadline_of(view, round_)
    view.store.save_round(round_)
    return max((span.at + window for span in ended), default=now)


def zero_all_shown(view: ExperimentView, round_: Round) -> None:
    """The round goes on early. An answer within its pull's window still replaces the zero."""
    if "handed_out" in round_.tally:
        view.store.mark_zeroed(round_.number, view.store.open_spans(round_.number, 0.0, math.inf))
        round_.tally.apply_to_all("silence", "handed_out")


def _zero(view: ExperimentView, round_: Round, spans: Sequence[Span]) -> None:
    store, seed = view.store, view.spec.seed
    silent: Counter[str] = Counter()
    store.expect(
        [pull for s in spans if s.end - s.first <= _SHORT for pull in range(s.first, s.end)]
    )
    for span in spans:
        silent.update(round_.arms_between(span.first, span.end, seed))
        for pull, answers in store.answers_between(span.first, span.end):
            if "silence" not in LIFE[state_by_answers(answers) or "handed_out"]:
                silent[round_.arm_of(pull, seed)] -= 1
    store.mark_zeroed(round_.number, spans)
    for arm, count in (+silent).items():
        round_.tally.apply("silence", "handed_out", arm, count)
