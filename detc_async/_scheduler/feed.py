"""Streams the open round's pulls to the backend, a few at a time, and again where needed."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

from .._experiment.experiment import Experiment
from .._experiment.life import state_of
from .._experiment.rounds import Round

_REOPENED = ("withdrawn", "requeued")


class Feed:
    """A cursor over one round, and a short queue of pulls that must go out a second time."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self.round_number = 0
        self.redo_marks: dict[int, float] = {}
        """When each pull came to need a new answer."""
        self._cursor = self._end = self._reopenings = 0
        self._again: deque[int] = deque()
        self._some_were_lost = False

    def start(self, round_: Round, some_were_lost: bool) -> None:
        """Go through a round from its first pull, or once more."""
        if self.redo_marks:
            self._again.clear()
            if round_.number != self.round_number:
                self.redo_marks = {}
        self.round_number, self._some_were_lost = round_.number, some_were_lost
        self._cursor, self._end = round_.first, round_.first + round_.size
        self._reopenings = 0

    @property
    def empty(self) -> bool:
        return self._cursor >= self._end and not self._again

    def skip(self) -> None:
        """The backend has taken the round whole."""
        self._cursor = self._end

    def send_again(self, pull: int, now: float) -> None:
        self.redo_marks[pull] = now
        self._again.append(pull)

    def notice_reopenings(self, round_: Round) -> None:
        """Queue the pulls that were withdrawn or requeued, here or by another process."""
        if round_.reopenings == self._reopenings:
            return
        self._reopenings = round_.reopenings
        for pull, at in self._reopened(round_):
            if self.redo_marks.get(pull, 0.0) < at:
                self.redo_marks[pull] = at
                if pull < self._cursor:
                    self._again.append(pull)

    def _reopened(self, round_: Round) -> Iterator[tuple[int, float]]:
        states = self._experiment.may_go_out(round_).intersection(_REOPENED)
        for pull, answers in self._experiment.store.answers_between(round_.first, round_.end):
            if state_of(answers, None, True) in states:
                yield pull, max(answer.at for answer in answers)

    def take(self, round_: Round, room: int) -> list[int]:
        """Up to `room` pulls that are still unanswered."""
        pulls: list[int] = []
        while self._again and len(pulls) < room:
            if round_.first <= (pull := self._again.popleft()) < self._cursor:
                pulls.append(pull)
        if not (wanted := room - len(pulls)):
            return pulls
        if self._cursor >= round_.out_to and round_.closed_at is None:
            start, self._cursor = self._cursor, min(self._end, self._cursor + wanted)
            return [*pulls, *range(start, self._cursor)]
        experiment = self._experiment
        states = experiment.may_go_out(round_)
        # With no window, a pull that an earlier run left in silence would be waited for for ever.
        if self._some_were_lost or experiment.rules.deadline is None:
            states |= {"handed_out"}
        fresh = list(islice(experiment.pulls_in(round_, states, self._cursor, wanted), wanted))
        self._cursor = fresh[-1] + 1 if len(fresh) == wanted else self._end
        return pulls + fresh
