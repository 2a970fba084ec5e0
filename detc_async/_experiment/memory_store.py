"""The store of a run with no ledger: about 8 bytes a pull, and 24 a completed round."""

import math
from array import array
from bisect import bisect_left, bisect_right, insort
from collections import Counter, deque
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping, Sequence
from itertools import repeat, takewhile
from typing import Any

from .._bandit import Observation
from .._values import Totals, many
from .plan.amendments import Amendment
from .pulls.answers import Answer, Answers
from .pulls.life import Tally, state_by_answers
from .pulls.spans import Span
from .rounds.round import Round
from .store import Decision, Ending

_PAGE = 1024


class MemoryStore:
    """A `Store`. Without `windows`, it forgets when pulls went out, and so can merge spans."""

    def __init__(
        self,
        windows: bool,
        items: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        self._windows = windows
        self._items = items
        self._open_rounds: list[Round] = []
        self._resized: dict[int, Round] = {}
        """The rounds that have grown, or returned pulls."""
        self._kept: dict[str, Any] = {}
        self._started_at: float | None = None
        self._latest: Round | None = None
        self._began_at: float | None = None
        self._firsts = array("q")
        self._rounds: list[Round | dict[str, int]] = []
        self._lone_rewards = array("d")
        """Of each round that is kept as its batch alone."""
        self._batches: dict[tuple[tuple[str, int], ...], dict[str, int]] = {}
        self._unseen: dict[int, Round] = {}
        self._all_out_below = 0
        """Without `windows`, the pulls below this have no span of their own."""
        self._spans: list[Span] = []
        self._open: dict[int, deque[Span]] = {}
        """By open round, those not yet zeroed, in the order of their times."""
        self._values: dict[int, array[float]] = {}
        self._unusual: dict[int, Answers] = {}
        self._has_raters = False
        self._ending = Ending()

    def transaction(self, *, write: bool = True) -> "MemoryStore":
        return self

    def __enter__(self) -> None: ...

    def __exit__(self, kind: object, error: object, traceback: object) -> None: ...

    def on_rollback(self, undo: Callable[[], object]) -> None: ...

    def holds_claim(self) -> bool:
        return True

    def expect(self, pulls: Collection[int]) -> None: ...

    def latest(self) -> Round | None:
        return self._latest

    def open_rounds(self) -> list[Round]:
        return self._open_rounds

    def started_at(self, round_number: int) -> float | None:
        return self._started_at  # Only an amendment asks about a later round than the first.

    def returned_pulls(self) -> int:
        if not self._resized:
            return 0
        return sum(round_.tally.count(("returned",)) for round_ in self._resized.values())

    def budget_changes(self) -> Iterable[Mapping[str, int]]:
        return [round_.budget_change for round_ in self._resized.values()] if self._resized else ()

    def began_at(self) -> float | None:
        return self._began_at

    def round_of(self, pull: int) -> Round | None:
        latest = self._latest
        if latest is None or pull >= latest.first:
            return latest if latest and pull < latest.first + latest.size else None
        return self.round(bisect_right(self._firsts, pull))

    def round(self, number: int) -> Round:
        round_ = self._rounds[number - 1] = self._unfolded(number - 1)
        return round_

    def rounds(self) -> Iterator[Round]:
        return map(self._unfolded, range(len(self._rounds)))

    def _unfolded(self, index: int) -> Round:
        if not isinstance(batch := self._rounds[index], dict):
            return batch
        first = self._firsts[index]
        return Round(
            number=index + 1,
            first=first,
            asked=batch,
            asked_size=1,
            size=1,
            first_item=None,
            tally=Tally({"answered": dict(batch)}),
            answer_totals=dict.fromkeys(batch, Totals(1, self._lone_rewards[index])),
            untouched_from=first + 1,
            closed_at=0.0,
        )

    def rounds_with_redo(self) -> Sequence[Round]:
        return ()  # Only a ledger can be amended.

    def add_round(
        self, round_: Round, seen: Sequence[Observation], pending: Mapping[str, int]
    ) -> None:
        last = self._latest
        if last is None:
            self._began_at = round_.opened_at
        elif self._is_plain(last):
            # Sequential policies make millions of rounds, so keep only a shared copy of the batch.
            (totals,) = last.answer_totals.values()
            self._lone_rewards[-1] = totals.sum
            self._rounds[-1] = self._batches.setdefault(tuple(last.asked.items()), last.asked)
        self._latest = round_
        self._firsts.append(round_.first)
        self._rounds.append(round_)
        self._lone_rewards.append(math.nan)
        self._unseen.clear()
        self._open_rounds = [*self._open_rounds, round_]
        if self._windows:
            self._open[round_.number] = deque()

    def _is_plain(self, round_: Round) -> bool:
        is_complete = round_.closed_at is not None and round_.tally.are_all_answered()
        is_lone = round_.size == round_.asked_size == 1
        return is_complete and is_lone and round_.first_item is None and not self._has_raters

    def save_round(self, round_: Round) -> None:
        self._unseen[round_.number] = round_
        if self._started_at is None or (round_.number == 1 and round_ is self._latest):
            self._started_at = round_.started_at
        if round_.size != round_.asked_size or "returned" in round_.tally.counts:
            self._resized[round_.number] = round_
        if round_.closed_at is None:
            if round_ is self._latest and round_ not in self._open_rounds[-1:]:
                self._open_rounds = [*self._open_rounds, round_]
        elif self._open_rounds:
            was_alone = self._open_rounds == [round_]
            self._open_rounds = (
                [] if was_alone else [r for r in self._open_rounds if r is not round_]
            )
            self._open.pop(round_.number, None)

    def unseen(self) -> Iterable[Round]:
        return self._unseen.values()

    def decisions(self, after: int) -> Iterable[Decision]:
        return ()  # Nobody else can have decided.

    def add_spans(self, round_number: int, spans: Sequence[Span]) -> None:
        kept = self._spans
        for span in spans:
            if self._windows:
                insort(kept, span)
                if round_number in self._open and not span.zeroed:
                    _add_in_order(self._open[round_number], span)
            elif span.first == self._all_out_below:
                self._all_out_below = span.end
            elif kept and kept[-1].end == span.first:
                kept[-1] = kept[-1]._replace(end=span.end)
            else:
                insort(kept, span)

    def remove_span(self, round_number: int, span: Span) -> None:
        assert self._windows
        del self._spans[bisect_left(self._spans, span)]
        if round_number in self._open and not span.zeroed:
            self._open[round_number].remove(span)

    def spans_between(self, first: int, end: int) -> Sequence[Span]:
        low = bisect_right(self._spans, first, key=lambda span: span.end)
        high = bisect_left(self._spans, end, key=lambda span: span.first)
        merged = [Span(0, self._all_out_below, 0.0)] if first < self._all_out_below else []
        return merged + self._spans[low:high]

    def open_spans(self, round_number: int, window: float, now: float) -> Sequence[Span]:
        return list(
            takewhile(lambda span: span.at + window <= now, self._open.get(round_number, ()))
        )

    def first_open_at(self, round_number: int) -> float | None:
        return spans[0].at if (spans := self._open.get(round_number)) else None

    def mark_zeroed(self, round_number: int, spans: Sequence[Span]) -> None:
        still_open = self._open.get(round_number)
        for span in spans:
            self._spans[bisect_left(self._spans, span)] = span._replace(zeroed=True)
            if still_open and still_open[0] == span:
                still_open.popleft()

    def answers(self, pulls: Sequence[int]) -> dict[int, Answers]:
        found: dict[int, Answers] = {}
        for pull in pulls:
            if pull in self._unusual:
                found[pull] = self._unusual[pull]
            elif (page := self._values.get(pull // _PAGE)) and not math.isnan(page[pull % _PAGE]):
                found[pull] = (Answer("counted", page[pull % _PAGE], None, 0.0),)
        return found

    def answers_between(self, first: int, end: int) -> Iterator[tuple[int, Answers]]:
        for start in range(first, end, _PAGE):
            yield from self.answers(range(start, min(end, start + _PAGE))).items()

    def all_settled(self, first: int, end: int) -> bool:
        states = (state_by_answers(found) for _, found in self.answers_between(first, end))
        return sum(state in ("answered", "failed") for state in states) == end - first

    def put_answers(self, answers: Mapping[int, Answers], had_some: Container[int]) -> None:
        for pull, its in answers.items():
            if not its:
                self._unusual.pop(pull, None)
                continue
            state, value, source, *_ = its[0]
            if state != "counted" or value is None or source or len(its) > 1 or pull in had_some:
                self._unusual[pull] = its
                self._has_raters = self._has_raters or any(answer.rater for answer in its)
                continue
            if (page := self._values.get(pull // _PAGE)) is None:
                page = self._values[pull // _PAGE] = array("d", [math.nan]) * _PAGE
            page[pull % _PAGE] = value

    def put_first_answers(
        self,
        pulls: Sequence[int],
        values: Sequence[float],
        sources: Sequence[str | None],
        raters: Sequence[str | None],
        at: float,
    ) -> None:
        rest = (repeat(at), repeat(None), raters or repeat(None))
        answers = many(Answer, repeat("counted"), values, sources or repeat(None), *rest)
        self.put_answers(dict(zip(pulls, zip(answers), strict=True)), ())

    def has_raters(self) -> bool:
        return self._has_raters

    def counted_answers(self, first: int, end: int) -> Iterator[tuple[int, float, str | None]]:
        for pull, answers in self.answers_between(first, end):
            for answer in answers:
                if answer.state == "counted" and answer.value is not None:
                    yield pull, answer.value, answer.rater

    def late_answers(self) -> Iterator[tuple[int, float]]:
        for pull, answers in self._unusual.items():
            if not any(answer.state == "counted" and answer.value for answer in answers):
                yield from ((pull, a.value) for a in answers if a.state == "late" and a.value)

    def failures(self) -> dict[str, int]:
        failed = (a for its in self._unusual.values() for a in its if a.state == "failed")
        return dict(Counter(answer.reason or "" for answer in failed).most_common())

    def set_aside(self, pull_id: str | None, reason: str, now: float) -> None:
        """Nothing to keep: with no ledger, the event is the only record."""

    def item(self, place: int) -> Mapping[str, Any]:
        return self._items[place]

    def kept(self) -> dict[str, Any]:
        return dict(self._kept)

    def keep(self, values: Mapping[str, Any]) -> None:
        self._kept = {
            k: value for k, value in {**self._kept, **values}.items() if value is not None
        }

    def amendments(self) -> Sequence[Amendment]:
        return ()

    def ending(self) -> Ending:
        return self._ending

    def end(self, winner: str | None) -> None:
        self._ending = Ending(True, winner)


def _add_in_order(spans: deque[Span], span: Span) -> None:
    if spans and spans[-1].at > span.at:
        insort(spans, span, key=lambda other: other.at)
    else:
        spans.append(span)
