"""The questions that can be asked of an experiment. Each needs a transaction around it."""

import math
from collections.abc import Callable, Container, Iterator, Sequence

from .._guards.reports import lacking_reports
from ..events import Event
from ..policies._policy import Configured
from .plan.spec import Spec
from .pulls.life import State, state_of
from .pulls.spans import Span
from .rounds import waiting
from .rounds.round import Round
from .rounds.rules import Rules
from .store import Store

SCAN = 4096


class ExperimentView:
    def __init__(self, spec: Spec, rules: Rules, store: Store, policy: Configured) -> None:
        self.spec = spec
        self.rules = rules
        self.store = store
        self.audience = rules.audience
        self.policy = policy
        self.reason_to_stop = spec.reason_to_stop
        """While the guards give one, no pull goes out."""
        self.overturned_round: int | None = None
        """The round whose commit the last amendment overturned."""
        self.emit: Callable[[Event], object] | None = None

    def outstanding(self, round_: Round) -> int:
        return waiting.outstanding(round_, self.rules, self.spec.barred)

    def last_at_work(self, round_: Round) -> int | None:
        return self.audience.last_at_work(round_, self.budget_left)

    def awaited_states(self, round_: Round) -> frozenset[State]:
        return waiting.awaited_states(round_, self.rules)

    def states_to_send(self, round_: Round, now: float) -> frozenset[State]:
        if self.reason_to_stop:
            return frozenset()
        return waiting.states_to_send(round_, self.rules, now)

    def last_call(self, round_: Round) -> float:
        return waiting.last_call(round_, self.rules)

    def next_moment(self, round_: Round, now: float) -> float:
        return waiting.next_moment(round_, self.rules, now)

    def all_rounds(self) -> list[Round]:
        return list(self.store.rounds())

    def awaited_rounds(self) -> Sequence[Round]:
        """The open rounds, or else the first closed one with pulls to redo."""
        return self.store.open_rounds() or self.rounds_to_redo()[:1]

    def rounds_to_redo(self) -> list[Round]:
        return [round_ for round_ in self.store.rounds_with_redo() if self.outstanding(round_)]

    def is_finished(self) -> bool:
        """Whether the study has ended: nothing is waited for, and no round is left to open."""
        if self.awaited_rounds():
            return False
        if self.store.ending().is_final or (self.chosen() and not self.audience.is_owed_the_budget):
            return True
        latest = self.store.latest()
        used_every_item = latest is not None and 0 < self.spec.items <= latest.items_used
        has_added_arms = len(self.spec.arms) > self.spec.first_plan[0]  # Those meet old items.
        return (used_every_item and not has_added_arms) or self.budget_left() <= 0

    def must_decide(self) -> bool:
        """Whether the policy is to be asked next."""
        rounds = self.awaited_rounds()
        return self.may_go_on(rounds) if rounds else not self.is_finished()

    def may_go_on(self, rounds: Sequence[Round]) -> bool:
        """Whether few enough pulls are out for the policy's last `leave`."""
        latest = self.store.latest()
        if latest is None or len(rounds) > latest.leave or self.store.ending().is_final:
            return False
        return sum(map(self.outstanding, rounds)) <= latest.leave

    def spent(self) -> int:
        latest = self.store.latest()
        return latest.end - self.store.returned_pulls() if latest else 0

    def spent_before(self, round_: Round) -> int:
        """A pull's number also counts those that went back to the budget."""
        if not (returned := self.store.returned_pulls()):
            return round_.first
        return max(0, round_.first - returned + round_.size - sum(round_.spent.values()))

    def budget_left(self) -> float:
        return (self.spec.horizon or math.inf) - self.spent()

    def chosen(self) -> str | None:
        """The arm that the policy has settled on, if any."""
        if winner := self.store.ending().winner:
            return winner
        latest = self.store.latest()
        return latest.committed if latest and latest.number != self.overturned_round else None

    def decide_by(self) -> float | None:
        """When `within` ends, if its clock has started."""
        within = self.rules.within
        began = self.store.started_at(self.rules.within_from) if within else None
        return None if within is None or began is None else began + within

    def reports_due(self) -> tuple[str, ...]:
        """The guards' reports that are wanted between two rounds, as the next may be the commit."""
        if not self.spec.guards or (latest := self.store.latest()) is None:
            return ()
        return self.reports_lacking_on(latest) if self.must_decide() else ()

    def reports_lacking_on(self, round_: Round) -> tuple[str, ...]:
        sent_to = round_.untouched_from if round_.sent else 0
        return tuple(lacking_reports(self.spec.guards, round_.number, sent_to))

    def states_between(self, round_: Round, first: int, end: int) -> Iterator[State]:
        answers, raters = dict(self.store.answers_between(first, end)), self.rules.raters
        some_returned = "returned" in round_.tally
        for pull, span in enumerate(self.span_of_each(first, end), first):
            state = state_of(answers.get(pull, ()), span, raters)
            if some_returned and state == "issued":
                state = round_.tally.unsent_state(round_.arm_of(pull, self.spec.seed))
            yield state

    def arm_of(self, pull: int) -> str:
        """Of a pull that has been issued."""
        round_ = self.store.round_of(pull)
        assert round_ is not None
        return round_.arm_of(pull, self.spec.seed)

    def item_of(self, round_: Round, pull: int) -> int:
        """Its item's place, in a study with items."""
        spec = self.spec
        return (
            round_.item_of_pair(pull, spec.seed, spec.items) if spec.pairs else round_.item_of(pull)
        )

    def state_of(self, round_: Round, pull: int) -> State:
        return next(self.states_between(round_, pull, pull + 1))

    def span_of_each(self, first: int, end: int) -> list[Span | None]:
        found: list[Span | None] = [None] * (end - first)
        for span in self.store.spans_between(first, end):
            low, high = max(span.first, first), min(span.end, end)
            found[low - first : high - first] = [span] * (high - low)
        return found

    def unsent_runs(self, run: range) -> Iterator[range]:
        start = run.start
        for span in self.store.spans_between(run.start, run.stop):
            if span.first > start:
                yield range(start, span.first)
            start = span.end
        if start < run.stop:
            yield range(start, run.stop)

    def pulls_in(
        self, round_: Round, states: Container[State], start: int = 0, step: int = SCAN
    ) -> Iterator[int]:
        """A round's pulls of active arms in these unanswered states, looking `step` ahead."""
        pulls = self.pulls_of_any_arm_in(round_, states, start, step)
        retired, seed = self.spec.barred, self.spec.seed
        if not self.has_retired_arms(round_):
            return pulls
        return (pull for pull in pulls if round_.arm_of(pull, seed) not in retired)

    def has_retired_arms(self, round_: Round) -> bool:
        return bool(self.spec.barred) and not self.spec.barred.isdisjoint(round_.asked)

    def pulls_of_any_arm_in(
        self, round_: Round, states: Container[State], start: int = 0, step: int = SCAN
    ) -> Iterator[int]:
        first = max(start, round_.first)
        while first < round_.untouched_from:
            end = min(round_.untouched_from, first + step)
            # Counting is far quicker than reading, and a resumed round may be mostly done.
            if step < SCAN or not self.store.all_settled(first, end):
                found = self.states_between(round_, first, end)
                yield from (pull for pull, state in enumerate(found, first) if state in states)
            first, step = end, min(2 * step, SCAN)
        if "issued" in states:
            yield from range(first, round_.end)
