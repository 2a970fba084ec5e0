"""An experiment's state machine: open a round, hand out pulls, record replies, close it."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence

from .._values import Pull, Reply, Totals
from ..events import Event, RoundClosed, RoundOpened, SetAside
from ..policies._policy import Configured
from . import hand_outs
from .answers import Outcome
from .decider import Decider
from .life import State, states_that_allow
from .pull_ids import PullIds
from .recording import LONGEST_REASON, Recording, take_out
from .rounds import CloseReason, Round
from .spec import Rules, Spec
from .store import Store

_SCAN = 4096
_REMEMBERED_IDS = 20_000
_FOR_THE_FIRST_TIME = states_that_allow("hand_out")
_AT_ANY_TIME = states_that_allow("hand_out", "hand_on")


class Experiment:
    """Each change is one transaction, and is told the time. Several processes may share one.

    The methods that only read need a transaction around them.
    """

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
        """The round to work on, after closing one that is due and deciding the next.

        That is the open one, or else a closed one with pulls to redo. None at the end.
        """
        store = self.store
        try:
            with store.transaction():
                latest = store.latest()
                if latest is not None and latest.closed_at is None:
                    self._close_if_due(latest, now)
                    if latest.closed_at is None:
                        return latest
                while redone := store.first_with_requeued():
                    if self._waits_for_redo(redone, now):
                        return redone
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

    def awaited(self) -> Round | None:
        """The open round, or else a closed one with pulls to redo."""
        latest = self.store.latest()
        return latest if latest and latest.closed_at is None else self.store.first_with_requeued()

    def is_finished(self) -> bool:
        latest = self.store.latest()
        is_spent = latest is not None and latest.end == self.spec.horizon
        return (is_spent or self.store.ending()[0]) and self.awaited() is None

    def chosen(self) -> str | None:
        """The arm that the policy has settled on, if any."""
        latest = self.store.latest()
        return self.store.ending()[1] or (latest.committed if latest else None)

    def hand_out(self, runs: Iterable[range], now: float) -> None:
        """Note that pulls went out, given in ascending runs. A second time changes nothing."""
        store = self.store
        with store.transaction():
            by_round: list[tuple[Round, list[range]]] = []
            for run in runs:
                while run:
                    if not by_round or run.start >= by_round[-1][0].end:
                        if (round_ := store.round_of(run.start)) is None:
                            break
                        by_round.append((round_, []))
                    round_, its = by_round[-1]
                    its.append(run[: round_.end - run.start])
                    run = run[len(its[-1]) :]
            for round_, its in by_round:
                self.hand_out_of(round_, its, now)

    def hand_out_of(self, round_: Round, runs: Sequence[range], now: float) -> None:
        """As `hand_out`, inside a transaction that has this round at hand."""
        if hand_outs.hand_out(self.store, self.rules, self.spec.seed, round_, runs, now):
            self.store.save_round(round_)

    def record(
        self, replies: Sequence[Reply], now: float, *, from_file: bool = False, close: bool = True
    ) -> list[Outcome]:
        """Store replies, and say what became of each. Without `close`, more are about to come."""
        pulls = [self.number_of(reply.pull_id) for reply in replies]
        with self.store.transaction():
            recording = Recording(self.store, self.spec, self.rules, now, from_file)
            outcomes = recording.apply(replies, pulls)
            for pull_id, reason in recording.notes:
                self.store.set_aside(pull_id, reason[:LONGEST_REASON], now)
                if self.emit:
                    self.emit(SetAside(now, pull_id, reason[:LONGEST_REASON]))
            if latest := self.store.latest():
                if latest.closed_at is not None and "withdrawn" in outcomes:
                    self._reopen_if_wanting(latest)
                if close and latest.closed_at is None:
                    self._close_if_due(latest, now)
        return outcomes

    def tally(
        self,
        round_: Round,
        handed_out: Mapping[str, int],
        rewards: Mapping[str, Totals],
        silent: Mapping[str, int],
        now: float,
    ) -> None:
        """Count pulls that are never listed: a simulator's, in a batch too large to expand."""
        for arm, seen in rewards.items():
            if round_.closed_at is not None and (stood_in := round_.zeros.get(arm, 0)):
                round_.zeros[arm] -= (replaced := min(stood_in, seen.count))
                take_out(round_, arm, Totals(replaced))
            round_.add(arm, seen)
        if round_.closed_at is None:  # Closing has zeroed all that were shown.
            round_.add_zeros(silent)
        for arm, count in handed_out.items():
            round_.handed[arm] = round_.handed.get(arm, 0) + count
        round_.out = sum(round_.handed.values())
        hand_outs.start_clock(self.rules, round_, now)
        if silent and round_.closed_at is None and not outstanding(round_, self.rules):
            self._close(round_, "deadline", now)
        self.store.save_round(round_)

    def close_round(self, now: float) -> Round | None:
        """Go on without the stragglers. Returns the round, or None if none was waited for."""
        with self.store.transaction():
            closed = self.awaited()
            if closed is not None and closed.closed_at is None:
                self._close(closed, "user", now)
            while redone := self.store.first_with_requeued():
                self._move(redone, "requeued", "failed", now)
            return closed

    def redo_failed(self, round_: Round, now: float) -> int:
        """Have a round's failed pulls go out again. Returns how many."""
        if round_.closed_at is not None:
            round_.deadline_at = None
        return self._move(round_, "failed", "requeued", now)

    def extend_deadline(self, round_: Round, now: float) -> None:
        """Give a round another deadline, as its unanswered pulls go out again."""
        round_.deadline_at = self.rules.deadline_from(now)
        self.store.save_round(round_)

    def may_go_out(self, round_: Round) -> frozenset[State]:
        """Under `zero`, silence is an answer, so no pull goes to a second person."""
        if round_.closed_at is not None:
            return frozenset({"requeued"})
        return _FOR_THE_FIRST_TIME if self.rules.on_timeout == "zero" else _AT_ANY_TIME

    def pulls_in(
        self, round_: Round, states: Container[State], start: int = 0, step: int = _SCAN
    ) -> Iterator[int]:
        """The numbers of a round's unanswered pulls in these states, looking `step` ahead."""
        first = max(start, round_.first)
        while first < round_.out_to:
            end = min(round_.out_to, first + step)
            # Counting is far quicker than reading, and a resumed round may be mostly done.
            if step < _SCAN or not self.store.all_settled(first, end):
                found = hand_outs.states_between(self.store, round_, first, end)
                yield from (pull for pull, state in enumerate(found, first) if state in states)
            first, step = end, min(2 * step, _SCAN)
        if round_.closed_at is None and "issued" in states:
            yield from range(first, round_.end)

    def pull(self, round_: Round, number: int) -> Pull:
        arm = round_.arm_of(number, self.spec.seed)
        pull_id = self.ids.id_of(number)
        if len(self._sent) >= _REMEMBERED_IDS:
            self._sent.clear()
        self._sent[pull_id] = number
        return Pull(pull_id, arm, round_.number, self.spec.arms[arm])

    def number_of(self, pull_id: str | None) -> int | None:
        if not isinstance(pull_id, str):
            return None
        number = self._sent.get(pull_id)
        return self.ids.number_of(pull_id) if number is None else number

    def _move(self, round_: Round, old: State, new: State, now: float) -> int:
        return Recording(self.store, self.spec, self.rules, now, False).move(round_, old, new)

    def _waits_for_redo(self, round_: Round, now: float) -> bool:
        if round_.deadline_at is None:
            if self.rules.deadline is not None:
                self.extend_deadline(round_, now)
        elif now >= round_.deadline_at and self.rules.on_timeout != "reissue":
            self._move(round_, "requeued", "failed", now)
        return round_.requeued > 0

    def _reason_to_close(self, round_: Round) -> CloseReason | None:
        rules = self.rules
        if _unsettled(round_, rules) == 0:
            return "complete"
        # The factor forgives rounding: 0.07 of 100 pulls is 7, not 7.000000000000001.
        wanted = rules.quorum * round_.size * (1 - 1e-12)
        return "quorum" if rules.quorum < 1 and round_.answered - round_.short >= wanted else None

    def _close_if_due(self, round_: Round, now: float) -> None:
        rules, deadline = self.rules, round_.deadline_at
        if reason := self._reason_to_close(round_):
            self._close(round_, reason, now)
        elif deadline is None or now < deadline or rules.on_timeout == "reissue":
            return
        elif rules.on_timeout == "drop":
            self._close(round_, "deadline", deadline)
        else:
            ended = hand_outs.end_windows(self.store, rules, self.spec.seed, round_, now)
            all_over = round_.out == round_.size and round_.deadline_at is None
            if all_over or self._reason_to_close(round_):
                self._close(round_, "deadline", ended)
            self.store.save_round(round_)

    def _close(self, round_: Round, reason: CloseReason, at: float) -> None:
        if reason != "complete" and self.rules.on_timeout == "zero":
            hand_outs.zero_all_shown(self.store, self.spec.seed, round_)
        round_.closed_at, round_.close_reason = at, reason
        self.store.save_round(round_)
        if self.emit:
            self.emit(RoundClosed(at, round_.number, round_.heard, round_.size, reason))

    def _reopen_if_wanting(self, latest: Round) -> None:
        """Until the next decision, rejected work leaves a place to fill."""
        closed_itself = latest.close_reason in ("complete", "quorum")
        may_refill = self.rules.on_timeout != "zero" and not self.store.ending()[0]
        if closed_itself and may_refill and not self._reason_to_close(latest):
            latest.closed_at = latest.close_reason = None
            self.store.save_round(latest)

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
            *(rounds + 1, first, sum(batch.values()), batch, now),
            *(request.stage, request.why, request.committed),
        )
        store.add_round(opened, seen)
        self.decider.player.issue(batch)
        return opened


def outstanding(round_: Round, rules: Rules) -> int:
    """How many pulls a round still waits for."""
    return _unsettled(round_, rules) if round_.closed_at is None else round_.requeued


def _unsettled(round_: Round, rules: Rules) -> int:
    gone = round_.withdrawn if rules.on_timeout == "zero" else 0
    return round_.size - round_.answered - round_.failed - gone + round_.short
