"""Streams the open round's pulls to the backend, a few at a time, and again where needed."""

from collections import deque
from itertools import islice

from .._experiment.experiment import Experiment
from .._experiment.rounds import Round
from .._values import Pull


class Feed:
    """A cursor over one round, and a short queue of pulls that must go out a second time."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self.round_number = 0
        self._cursor = self._end = self._withdrawals = 0
        self._again: deque[int] = deque()
        self._withdrawn_at: dict[int, float] = {}

    def start(self, round_: Round) -> None:
        self.round_number = round_.number
        self._cursor, self._end = round_.first, round_.first + round_.size
        self._withdrawals = round_.withdrawals
        if self._again or self._withdrawn_at:
            self._again.clear()
            self._withdrawn_at.clear()

    @property
    def empty(self) -> bool:
        return self._cursor >= self._end and not self._again

    def skip(self) -> None:
        """The backend has taken the round whole."""
        self._cursor = self._end

    def send_again(self, pull: int) -> None:
        self._again.append(pull)

    def notice_withdrawals(self, round_: Round) -> None:
        """Queue the pulls whose answers were withdrawn, here or by another process."""
        if round_.withdrawals == self._withdrawals:
            return
        self._withdrawals = round_.withdrawals
        for pull, answer in self._experiment.store.answers_between(round_.first, self._cursor):
            if answer.state == "withdrawn" and self._withdrawn_at.get(pull) != answer.at:
                self._withdrawn_at[pull] = answer.at
                self._again.append(pull)

    def take(self, round_: Round, room: int) -> list[Pull]:
        """Up to `room` pulls that are still unanswered."""
        experiment = self._experiment
        pulls: list[int] = []
        while self._again and len(pulls) < room:
            if round_.first <= (pull := self._again.popleft()) < self._cursor:
                pulls.append(pull)
        if wanted := room - len(pulls):
            if round_.answered or round_.failed:
                ahead = experiment.unanswered(round_, self._cursor, step=wanted)
                fresh = list(islice(ahead, wanted))
                self._cursor = fresh[-1] + 1 if len(fresh) == wanted else self._end
                pulls += fresh
            else:
                end = min(self._end, self._cursor + wanted)
                pulls += range(self._cursor, end)
                self._cursor = end
        return [experiment.pull(round_, pull) for pull in pulls]
