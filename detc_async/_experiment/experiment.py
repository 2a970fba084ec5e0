"""An experiment's state machine: open a round, record replies, close it, and again."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from .._values import Pull, Reply, Totals
from ..events import Event, RoundClosed, RoundOpened, SetAside
from ..policies._policy import Configured
from .answers import Outcome
from .decider import Decider
from .pull_ids import PullIds
from .recording import LONGEST_REASON, apply_replies, count_missing_as_zero
from .rounds import CloseReason, Round
from .spec import Rules, Spec
from .store import Store

_SCAN = 4096
_REMEMBERED_IDS = 20_000


class Experiment:
    """Every method is one transaction, and is told the time. Several processes may share one."""

    def __init__(self, spec: Spec, rules: Rules, store: Store, policy: Configured | None) -> None:
        """With no `policy`, as for a user's own one outside their program, it can't advance."""
        self.spec = spec
        self.rules = rules
        self.store = store
        self.ids = PullIds(spec.id, spec.id_key)
        self.decider = None if policy is None else Decider(policy, spec, store)
        self.emit: Callable[[Event], object] | None = None
        # Checking a signature costs more than remembering the ids that just went out.
        self._sent: dict[str, int] = {}

    def advance(self, now: float) -> Round | None:
        """The open round, after closing one that is due and deciding the next. None at the end."""
        store = self.store
        try:
            with store.transaction():
                latest = store.latest()
                if latest is not None and latest.closed_at is None:
                    self._close_if_due(latest, now)
                    if latest.closed_at is None:
                        return latest
                opened = self._open_after(latest, now)
        except BaseException:
            if self.decider:
                self.decider.forget()
            raise
        if opened and self.emit:
            batch = dict(opened.batch)
            self.emit(
                RoundOpened(now, opened.number, batch, opened.stage, opened.why, opened.committed)
            )
        return opened

    def record(self, replies: Sequence[Reply], now: float, *, close: bool = True) -> list[Outcome]:
        """Store replies, and say what became of each. Without `close`, more are about to come."""
        pulls = [self._number_of(reply.pull_id) for reply in replies]
        with self.store.transaction():
            outcomes, notes = apply_replies(self.store, self.spec, replies, pulls, now)
            for pull_id, reason in notes:
                self.store.set_aside(pull_id, reason[:LONGEST_REASON], now)
                if self.emit:
                    self.emit(SetAside(now, pull_id, reason[:LONGEST_REASON]))
            if close and (latest := self.store.latest()) and latest.closed_at is None:
                self._close_if_due(latest, now)
        return outcomes

    def record_totals(self, round_: Round, totals: Mapping[str, Totals]) -> None:
        """Count rewards that come with no pulls: a simulator's, for a batch too large to expand."""
        for arm, seen in totals.items():
            round_.add(arm, seen)
        self.store.save_round(round_)

    def close_round(self, now: float) -> Round | None:
        """Go on without the stragglers. Returns the round, or None if none was open."""
        with self.store.transaction():
            latest = self.store.latest()
            if latest is None or latest.closed_at is not None:
                return None
            self._close(latest, "user", now)
            return latest

    def extend_deadline(self, now: float) -> None:
        """Give the open round another deadline, as its unanswered pulls go out again."""
        with self.store.transaction():
            if (latest := self.store.latest()) and latest.closed_at is None:
                latest.deadline_at = self._deadline_from(now)
                self.store.save_round(latest)

    def unanswered(self, round_: Round, start: int = 0, step: int = _SCAN) -> Iterator[int]:
        """The numbers of the pulls that a round waits for, in order, looking `step` ahead."""
        first = max(start, round_.first)
        while first < round_.end:
            end = min(round_.end, first + step)
            # Counting is far quicker than reading, and a resumed round may be mostly done.
            if step < _SCAN or not self.store.all_settled(first, end):
                answers = dict(self.store.answers_between(first, end))
                for pull in range(first, end):
                    if pull not in answers or answers[pull].state == "withdrawn":
                        yield pull
            first, step = end, min(2 * step, _SCAN)

    def pull(self, round_: Round, number: int) -> Pull:
        arm = round_.arm_of(number, self.spec.seed)
        pull_id = self.ids.id_of(number)
        if len(self._sent) >= _REMEMBERED_IDS:
            self._sent.clear()
        self._sent[pull_id] = number
        return Pull(pull_id, arm, round_.number, self.spec.arms[arm])

    def _number_of(self, pull_id: str | None) -> int | None:
        if not isinstance(pull_id, str):
            return None
        number = self._sent.pop(pull_id, None)
        return self.ids.number_of(pull_id) if number is None else number

    def _deadline_from(self, now: float) -> float | None:
        return None if self.rules.deadline is None else now + self.rules.deadline

    def _close_if_due(self, round_: Round, now: float) -> None:
        rules = self.rules
        if round_.answered + round_.failed == round_.size:
            self._close(round_, "complete", now)
        # The factor forgives rounding: 0.07 of 100 pulls is 7, not 7.000000000000001.
        elif rules.quorum < 1 and round_.answered >= rules.quorum * round_.size * (1 - 1e-12):
            self._close(round_, "quorum", now)
        elif round_.deadline_at is None or rules.on_timeout == "reissue":
            return
        elif now >= round_.deadline_at:
            self._close(round_, "deadline", round_.deadline_at)

    def _close(self, round_: Round, reason: CloseReason, at: float) -> None:
        answered = round_.answered
        if reason != "complete" and self.rules.on_timeout == "zero":
            count_missing_as_zero(self.store, self.spec.seed, round_)
        round_.closed_at, round_.close_reason = at, reason
        self.store.save_round(round_)
        if self.emit:
            self.emit(RoundClosed(at, round_.number, answered, round_.size, reason))

    def _open_after(self, latest: Round | None, now: float) -> Round | None:
        store = self.store
        if self.decider is None or store.ending()[0]:
            return None
        if latest is not None and latest.committed is not None:
            store.end(latest.committed)
            return None
        rounds, first = (latest.number, latest.first + latest.size) if latest else (0, 0)
        seen = store.unseen()
        request = self.decider.decide(rounds, seen)
        if request is None or not request.batch:
            store.end(request.committed if request else None)
            return None
        batch = request.batch
        opened = Round(
            *(rounds + 1, first, sum(batch.values()), batch, now, self._deadline_from(now)),
            *(request.stage, request.why, request.committed),
        )
        store.add_round(opened, seen)
        self.decider.player.issue(batch)
        return opened
