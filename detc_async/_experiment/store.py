"""Where an experiment keeps its state: the interface, and the store that needs no file."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from .._bandit import Observation
from .answers import Answer
from .rounds import Round


class Decision(NamedTuple):
    """What changed before a round was decided, and the batch that was chosen."""

    seen: list[Observation]
    batch: dict[str, int]


class Store(Protocol):
    """Keeps rounds and answers, and knows none of the rules. Use it inside a transaction."""

    def transaction(self) -> AbstractContextManager[object]:
        """All or nothing, and one writer at a time. An inner one joins the outer."""

    def latest(self) -> Round | None: ...

    def began_at(self) -> float | None:
        """When the first round opened."""

    def round_of(self, pull: int) -> Round | None:
        """The round that holds a pull, or None if the pull was never issued."""

    def add_round(self, round_: Round, seen: Sequence[Observation]) -> None:
        """Record a decision. What it saw is then no longer unseen."""

    def save_round(self, round_: Round) -> None:
        """Record a change to a round, which the next decision must see."""

    def unseen(self) -> list[Observation]: ...

    def decisions(self, after: int) -> Iterable[Decision]: ...

    def answers(self, pulls: Sequence[int]) -> dict[int, Answer]: ...

    def answers_between(self, first: int, end: int) -> Iterable[tuple[int, Answer]]: ...

    def all_settled(self, first: int, end: int) -> bool:
        """Whether each of these pulls has an answer or a failure that was not withdrawn."""

    def put_answers(self, answers: Mapping[int, Answer]) -> None: ...

    def set_aside(self, pull_id: str | None, reason: str, now: float) -> None: ...

    def ending(self) -> tuple[bool, str | None]:
        """Whether the policy has ended, and the arm that it chose, if any."""

    def end(self, winner: str | None) -> None: ...


_PAGE = 1024


class MemoryStore:
    """The store of a run with no ledger: about 8 bytes a pull, and 16 a completed round."""

    def __init__(self) -> None:
        self._latest: Round | None = None
        self._began_at: float | None = None
        self._firsts = array("q")
        self._rounds: list[Round | dict[str, int]] = []
        self._batches: dict[tuple[tuple[str, int], ...], dict[str, int]] = {}
        self._unseen: dict[int, Round] = {}
        self._values: dict[int, array[float]] = {}
        self._unusual: dict[int, Answer] = {}
        self._ending: tuple[bool, str | None] = (False, None)

    def transaction(self) -> "MemoryStore":
        return self

    def __enter__(self) -> None: ...

    def __exit__(self, kind: object, error: object, traceback: object) -> None: ...

    def latest(self) -> Round | None:
        return self._latest

    def began_at(self) -> float | None:
        return self._began_at

    def round_of(self, pull: int) -> Round | None:
        if self._latest is None or pull >= self._latest.end:
            return None
        index = bisect_right(self._firsts, pull) - 1
        kept = self._rounds[index]
        if isinstance(kept, dict):
            size = sum(kept.values())
            kept = Round(index + 1, self._firsts[index], size, kept, answered=size, closed_at=0.0)
            self._rounds[index] = kept
        return kept

    def add_round(self, round_: Round, seen: Sequence[Observation]) -> None:
        last = self._latest
        if last is None:
            self._began_at = round_.opened_at
        elif last.answered == last.size and not last.zeroed:
            # Sequential policies make millions of rounds, so keep only a shared copy of the batch.
            # Such a round can change only by a revision or a withdrawal, which recounts it.
            self._rounds[-1] = self._batches.setdefault(tuple(last.batch.items()), last.batch)
        self._latest = round_
        self._firsts.append(round_.first)
        self._rounds.append(round_)
        self._unseen.clear()

    def save_round(self, round_: Round) -> None:
        self._unseen[round_.number] = round_

    def unseen(self) -> list[Observation]:
        return [(number, dict(round_.totals)) for number, round_ in self._unseen.items()]

    def decisions(self, after: int) -> Iterable[Decision]:
        return ()  # Nobody else can have decided.

    def answers(self, pulls: Sequence[int]) -> dict[int, Answer]:
        found = {}
        for pull in pulls:
            if pull in self._unusual:
                found[pull] = self._unusual[pull]
            elif (page := self._values.get(pull // _PAGE)) and not math.isnan(page[pull % _PAGE]):
                found[pull] = Answer("counted", page[pull % _PAGE], None, 0.0)
        return found

    def answers_between(self, first: int, end: int) -> Iterator[tuple[int, Answer]]:
        for start in range(first, end, _PAGE):
            yield from self.answers(range(start, min(end, start + _PAGE))).items()

    def all_settled(self, first: int, end: int) -> bool:
        answers = self.answers_between(first, end)
        return sum(answer.state != "withdrawn" for _, answer in answers) == end - first

    def put_answers(self, answers: Mapping[int, Answer]) -> None:
        for pull, answer in answers.items():
            state, value, source, _ = answer
            if state != "counted" or value is None or source or pull in self._unusual:
                self._unusual[pull] = answer
                continue
            if (page := self._values.get(pull // _PAGE)) is None:
                page = self._values[pull // _PAGE] = array("d", [math.nan]) * _PAGE
            page[pull % _PAGE] = value

    def set_aside(self, pull_id: str | None, reason: str, now: float) -> None:
        """Nothing to keep: with no ledger, the event is the only record."""

    def ending(self) -> tuple[bool, str | None]:
        return self._ending

    def end(self, winner: str | None) -> None:
        self._ending = (True, winner)
