"""Streams the open rounds' pulls to the backend, a few at a time, and again where needed."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from .._experiment import Experiment
from .._experiment.pulls import state_by_answers
from .._experiment.rounds import Round

_REOPENED = ("withdrawn", "requeued", "resent")


@dataclass(slots=True)
class _Cursor:
    next: int
    some_were_lost: bool


class Feed:
    """A cursor for each round with more to send, and a queue of pulls that go out a second time."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self.redo_marks: dict[int, float] = {}
        """When each pull came to need a new answer."""
        self.begun: dict[int, int] = {}
        """The rounds that it has started on, each with the reopenings that it has noticed."""
        self._cursors: dict[int, _Cursor] = {}
        self._again: deque[int] = deque()
        self.withheld: deque[str] = deque()
        """Those that a backend was told to hold back for now. Any thread may add to it."""

    @property
    def empty(self) -> bool:
        return not self._cursors and not self._again and not self.withheld

    def requeue_withheld(self) -> None:
        while self.withheld:
            if (pull := self._experiment.ids.number_of(self.withheld.popleft())) is not None:
                self._again.append(pull)

    def checkpoint(self) -> Callable[[], None]:
        """Returns a way back to this moment, for a transaction that fails."""
        cursors = {number: replace(cursor) for number, cursor in self._cursors.items()}
        saved = (cursors, self._again.copy(), self.begun.copy(), self.redo_marks.copy())

        def restore() -> None:
            self._cursors, self._again, self.begun, self.redo_marks = saved

        return restore

    def keep_to(self, waiting: Sequence[Round]) -> None:
        """Forget all other rounds."""
        begun, cursors = self.begun, self._cursors
        self.begun = {r.number: begun[r.number] for r in waiting if r.number in begun}
        if cursors:
            self._cursors = {number: cursors[number] for number in cursors if number in self.begun}
        if self.redo_marks and waiting:
            first = waiting[0].first
            self.redo_marks = {pull: at for pull, at in self.redo_marks.items() if pull >= first}

    def start(self, round_: Round, some_were_lost: bool) -> None:
        """Go through a round from its first pull, or once more."""
        if self._again:
            self._again = deque(n for n in self._again if not round_.first <= n < round_.end)
        self.begun[round_.number] = 0
        self._cursors[round_.number] = _Cursor(round_.first, some_were_lost)

    def pass_over(self, round_: Round) -> None:
        """The backend took this round as mere counts."""
        self.begun[round_.number] = 0
        self.skip(round_)

    def has_sent(self, round_: Round) -> bool:
        return round_.number not in self._cursors

    def skip(self, round_: Round) -> None:
        """No more of this round is to be sent."""
        self._cursors.pop(round_.number, None)

    def send_again(self, pull: int, now: float) -> None:
        self.redo_marks[pull] = now
        self._again.append(pull)

    def notice_reopenings(self, round_: Round) -> None:
        """Queue the pulls that were withdrawn or requeued, here or by another process."""
        if round_.reopenings == self.begun[round_.number]:
            return
        self.begun[round_.number] = round_.reopenings
        # If no pull goes out twice, going through the round again finds only those taken back.
        if not self._experiment.audience.may_resend:
            self._cursors[round_.number] = _Cursor(round_.first, False)
        for pull, at, is_out in self._reopened(round_):
            if self.redo_marks.get(pull, 0.0) < at:
                self.redo_marks[pull] = at
                if self._has_passed(round_, pull) and not is_out:
                    self._again.append(pull)

    def _has_passed(self, round_: Round, pull: int) -> bool:
        cursor = self._cursors.get(round_.number)
        return cursor is None or pull < cursor.next

    def _reopened(self, round_: Round) -> Iterator[tuple[int, float, bool]]:
        states = self._experiment.awaited_states(round_).intersection(_REOPENED)
        for pull, answers in self._experiment.store.answers_between(round_.first, round_.end):
            if (state := state_by_answers(answers)) in states:
                yield pull, max(answer.at for answer in answers), state == "resent"

    def take(
        self, waiting: Sequence[Round], room: int, now: float
    ) -> list[tuple[Round, list[int]]]:
        """Up to `room` pulls that are still unanswered, by round."""
        experiment = self._experiment
        taken: list[tuple[Round, list[int]]] = []
        while self._again and room:
            round_ = experiment.store.round_of(pull := self._again.popleft())
            if not (round_ and round_.number in self.begun and self._has_passed(round_, pull)):
                continue
            if round_.arm_of(pull, experiment.spec.seed) not in experiment.spec.barred:
                taken.append((round_, [pull]))
                room -= 1
        for round_ in waiting:
            if (
                room
                and round_.number in self._cursors
                and (pulls := self._fresh(round_, room, now))
            ):
                taken.append((round_, pulls))
                room -= len(pulls)
        return taken

    def _fresh(self, round_: Round, room: int, now: float) -> list[int]:
        experiment, cursor = self._experiment, self._cursors[round_.number]
        end = round_.first + round_.size
        states = experiment.states_to_send(round_, now)
        is_untouched = cursor.next >= round_.untouched_from and "issued" in states
        if is_untouched and not experiment.has_retired_arms(round_):
            pulls = list(range(cursor.next, min(end, cursor.next + room)))
        else:
            # With no window, a pull that an earlier run left in silence would be waited for for
            # ever. So it goes out again, if it may.
            rules = experiment.rules
            may_resend = rules.audience.may_resend and not experiment.reason_to_stop
            if may_resend and (cursor.some_were_lost or rules.deadline is None):
                states |= experiment.awaited_states(round_) & {"handed_out", "resent"}
            pulls = list(islice(experiment.pulls_in(round_, states, cursor.next, room), room))
        if len(pulls) < room or pulls[-1] + 1 == end:
            del self._cursors[round_.number]
        else:
            cursor.next = pulls[-1] + 1
        return pulls
