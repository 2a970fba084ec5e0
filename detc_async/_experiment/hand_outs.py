"""Who was shown what, and when: which pulls went out, and whose window has ended in silence."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from .life import LIFE, State, state_of
from .rounds import Round, Span
from .spec import Rules
from .store import Store


def runs_of(pulls: Iterable[int]) -> list[range]:
    """Ascending numbers, as few ranges as will hold them."""
    runs: list[range] = []
    start = stop = -1
    for pull in pulls:
        if pull > stop:
            if stop >= 0:
                runs.append(range(start, stop))
            start = pull
        stop = pull + 1
    return [*runs, range(start, stop)] if stop >= 0 else runs


def hand_out(
    store: Store, rules: Rules, seed: int, round_: Round, runs: Sequence[range], now: float
) -> bool:
    """Note that some of a round's pulls went out, and say if any did so for the first time."""
    spans = []
    for run in runs:
        if run.start >= round_.out_to:
            spans.append(Span(run.start, run.stop, now))
        elif round_.out < round_.size:
            spans += (Span(gap.start, gap.stop, now) for gap in gaps(store, run))
    if not spans:
        return False
    handed = round_.handed
    for first, end, _, _ in spans:
        round_.out += end - first
        for arm, count in round_.arms_between(first, end, seed).items():
            handed[arm] = handed.get(arm, 0) + count
            if round_.returned.get(arm):  # It was on its way out when it was called back.
                round_.returned[arm] = max(0, round_.returned[arm] - count)
    round_.out_to = max(round_.out_to, spans[-1].end)
    store.add_spans(round_.number, spans)
    if rules.on_timeout != "zero":
        start_clock(rules, round_, now)
    elif round_.closed_at is None:
        start_clock(rules, round_, now)
        round_.deadline_at = round_.deadline_at or rules.deadline_from(now)
    else:  # Its round has gone on, so it is a zero until it is heard from.
        _zero(store, seed, round_, spans)
    return True


def start_clock(rules: Rules, round_: Round, now: float) -> None:
    if round_.started_at is None:
        round_.started_at = now
        if round_.cut_at is not None and round_.cut_at < 0:
            round_.cut_at = now - round_.cut_at
        if round_.closed_at is None and rules.on_timeout != "zero":
            round_.deadline_at = rules.deadline_from(now)


def deadline_of(store: Store, rules: Rules, round_: Round) -> float | None:
    """An open round's next deadline, worked out afresh."""
    since = store.first_open_at(round_.number) if rules.on_timeout == "zero" else round_.started_at
    return None if since is None else rules.deadline_from(since)


def end_windows(store: Store, rules: Rules, seed: int, round_: Round, now: float) -> float:
    """Zero the silent pulls whose windows are over. Returns when the last of those ended."""
    window = rules.deadline or math.inf
    ended = store.open_spans(round_.number, window, now)
    _zero(store, seed, round_, ended)
    round_.deadline_at = deadline_of(store, rules, round_)
    return max((span.at + window for span in ended), default=now)


def zero_all_shown(store: Store, seed: int, round_: Round) -> None:
    """The round goes on early. An answer within its pull's window still replaces the zero."""
    spans = store.open_spans(round_.number, 0.0, math.inf)
    if round_.failed or round_.withdrawn or round_.requeued:
        _zero(store, seed, round_, spans)
    else:  # No pull needs looking at, and a simulator's were never listed.
        store.mark_zeroed(round_.number, spans)
        round_.add_zeros(round_.without_reward(round_.handed))


def states_between(store: Store, round_: Round, first: int, end: int) -> Iterator[State]:
    answers = dict(store.answers_between(first, end))
    is_open = round_.closed_at is None
    for pull, span in enumerate(span_of_each(store, first, end), first):
        yield state_of(answers.get(pull, ()), span, is_open)


def span_of_each(store: Store, first: int, end: int) -> list[Span | None]:
    found: list[Span | None] = [None] * (end - first)
    for span in store.spans_between(first, end):
        low, high = max(span.first, first), min(span.end, end)
        found[low - first : high - first] = [span] * (high - low)
    return found


def gaps(store: Store, run: range) -> Iterator[range]:
    start = run.start
    for span in store.spans_between(run.start, run.stop):
        if span.first > start:
            yield range(start, span.first)
        start = span.end
    if start < run.stop:
        yield range(start, run.stop)


def _zero(store: Store, seed: int, round_: Round, spans: Sequence[Span]) -> None:
    silent: Counter[str] = Counter()
    for span in spans:
        silent.update(round_.arms_between(span.first, span.end, seed))
        for pull, answers in store.answers_between(span.first, span.end):
            if "silence" not in LIFE[state_of(answers, span, round_open=True)]:
                silent[round_.arm_of(pull, seed)] -= 1
    store.mark_zeroed(round_.number, spans)
    round_.add_zeros(silent)
