"""The changes that can be made to an experiment: open a round, hand out pulls, record replies."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, filterfalse, repeat
from typing import Any, NamedTuple

from .._errors import DetcError, InputError
from .._guards.reports import unseen_arm
from .._statistics.evidence import pooled_totals
from .._statistics.missing import Loss
from .._values import BULK, Failure, Outcome, Pull, Reply, Totals, many
from ..events import Notice, RoundOpened, SetAside
from ..policies._policy import Configured
from .changes import closing, counting, hand_outs, redoing
from .changes.catching_up import next_unblocking
from .changes.decider import Decider
from .changes.deciding import open_next, share_of_time
from .changes.opening import open_round
from .changes.recording import LONGEST_REASON, Recording
from .plan.spec import Spec
from .pulls.answers import Answer, Answers
from .pulls.ids import RememberedIds
from .pulls.spans import runs_of
from .rounds.round import DrawnRound, Round, RoundPlan
from .rounds.rules import Rules
from .scores import loss_of, unseen
from .standing import Standing, choice_among, standing_of
from .store import Store
from .view import ExperimentView

REMOVED = "its recipient was removed from the list"


class RunOutcome(NamedTuple):
    pulls: dict[str, int]
    totals: dict[str, Totals]
    winner: str | None


class Experiment(ExperimentView):
    """Each change is one transaction, and is told the time. Several processes may share one."""

    def __init__(self, spec: Spec, rules: Rules, store: Store, policy: Configured) -> None:
        super().__init__(spec, rules, store, policy)
        self.ids = RememberedIds(spec.id, spec.id_key)
        self.decider: Decider | None = Decider(policy, spec, store)
        """With none, as for a user's own policy outside their program, it opens no round."""

    def is_finished(self) -> bool:
        if not super().is_finished():
            return False
        return self.store.ending().is_final or next_unblocking(self) is None

    def standing(self, rounds: Sequence[Round] | None = None) -> Standing:
        """Give all the `rounds` if they have been read already."""
        with self.store.transaction(write=False):
            return standing_of(self, rounds)

    def outcome(self) -> RunOutcome:
        """For a run that is over, as the policy is wound up. It need not read every round."""
        decider, spec = self.decider, self.spec
        assert decider is not None
        decider.catch_up()
        player = decider.player
        player.observe(unseen(self))
        player.rewind()
        if spec.pairs:
            standing = self.standing()
            pulls = dict.fromkeys(spec.arms, 0) | spec.by_first_arm(player.bandit.pulls)
            return RunOutcome(pulls=pulls, totals=standing.totals, winner=standing.leader)
        winner = choice_among(spec, self.policy, player.totals, player.history, self.chosen())
        totals = player.totals
        if spec.items or self.store.has_raters():  # It saw them with their levels taken out.
            totals = pooled_totals(spec.arms, [round_.totals for round_ in self.store.rounds()])
        spent = Counter(player.bandit.pulls)
        for change in () if self.policy.can_replan else self.store.budget_changes():
            spent.update(change)
        return RunOutcome(pulls=dict(spent), totals=totals, winner=winner)

    def advance(self, now: float) -> Sequence[Round]:
        """The rounds to work on, after closing those that are due and deciding the next.

        Those are the open ones, or else a closed one with pulls to redo. None at the end.
        """
        store, opened = self.store, []
        with store.transaction():
            for round_ in store.open_rounds():
                # `record` closes the others, and `in_flight` may keep thousands open.
                if round_.deadline_at is not None or round_ is store.latest():
                    closing.close_if_due(self, round_, now)
            while True:
                if self.spec.guards:
                    self._heed_guards(now)
                rounds = store.open_rounds()
                if rounds and not self.may_go_on(rounds):
                    break
                if not rounds and store.rounds_with_redo() and (redo := self._next_redo(now)):
                    return [redo]
                if not (new := self.decider and open_next(self, self.decider, rounds, now)):
                    break
                opened.append(new)
                if new.committed and self.spec.guards:
                    self._warn_before_commit(new, now)
                if withheld := self.audience.withheld_between(new.first, new.first + new.size):
                    self._give_up_on_withheld(withheld, now)
        if self.emit:
            for new in opened:
                batch = self.spec.by_first_arm(new.asked) if self.spec.pairs else dict(new.asked)
                self.emit(RoundOpened(now, new.number, batch, new.stage, new.why, new.committed))
        return rounds

    def _heed_guards(self, now: float) -> None:
        """Only an experiment that can be amended has any."""

    def require_not_stopped(self) -> None:
        if self.reason_to_stop:
            raise DetcError(f"Nothing more was handed out. {self.reason_to_stop}")

    def _warn_before_commit(self, round_: Round, now: float) -> None:
        guards, before = self.spec.guards, round_.number - 1
        lacking = self.reports_lacking_on(self.store.round(before)) if before else ()
        for warning in lacking or unseen_arm(guards, round_.committed or ""):
            self.notify(f"This round gives the chosen arm all the rest. {warning}", now)

    def notify(self, message: str, now: float) -> None:
        if self.emit:
            self.emit(Notice(now, message))

    def _give_up_on_withheld(self, pulls: Sequence[int], now: float) -> None:
        """For pulls that can't go back to the budget."""
        if pulls:
            self.record([Failure(pull_id, REMOVED) for pull_id in self.ids.ids_of(pulls)], now)

    def _next_redo(self, now: float) -> Round | None:
        latest, to_come = self.store.latest(), 0
        if self.rules.within and self.decider and latest:
            to_come = share_of_time(self, self.decider.policy, latest.number, now).waits
        return redoing.next_redo(self, now, to_come)

    def hand_out(self, runs: Iterable[range], now: float) -> list[range]:
        """Note that pulls went out, given in ascending runs. Returns those for which it is news."""
        with self.store.transaction():
            by_round = self._by_round(runs)
            return [new for r, its in by_round for new in hand_outs.hand_out(self, r, its, now)]

    def take_back(self, runs: Iterable[range], now: float) -> None:
        """Undo the hand-out of pulls that are known to have reached nobody."""
        with self.store.transaction():
            runs = sorted(runs, key=lambda run: run.start)
            removed = [
                n for run in runs for n in self.audience.withheld_between(run.start, run.stop)
            ]
            if removed:
                self._give_up_on_withheld(removed, now)
                runs = runs_of(filterfalse(set(removed).__contains__, chain.from_iterable(runs)))
            for round_, its in self._by_round(runs):
                arms = hand_outs.take_back(self, round_, its)
                is_open = round_.closed_at is None
                closing.give_back(self, round_, arms & self.spec.barred if is_open else arms)
                self.store.save_round(round_)

    def _by_round(self, runs: Iterable[range]) -> list[tuple[Round, list[range]]]:
        by_round: list[tuple[Round, list[range]]] = []
        for run in runs:
            while run:
                if not by_round or run.start >= by_round[-1][0].end:
                    if (round_ := self.store.round_of(run.start)) is None:
                        break
                    by_round.append((round_, []))
                round_, its = by_round[-1]
                its.append(run[: round_.end - run.start])
                run = run[len(its[-1]) :]
        return by_round

    def record(
        self, replies: Sequence[Reply], now: float, *, from_file: bool = False, close: bool = True
    ) -> list[Outcome]:
        """Store replies, and say what became of each. Without `close`, more are about to come."""
        pulls = self.ids.numbers_of([reply.pull_id for reply in replies])
        with self.store.transaction():
            recording = Recording(self, now, from_file)
            outcomes = recording.apply(replies, pulls)
            for pull_id, reason in recording.notes:
                self.store.set_aside(pull_id, reason[:LONGEST_REASON], now)
                if self.emit:
                    self.emit(SetAside(now, pull_id, reason[:LONGEST_REASON]))
            latest = self.store.latest()
            if latest and latest.number in recording.with_withdrawals:
                closing.reopen_if_wanting(self, latest)
            if close:
                for round_ in recording.touched.values() if replies else self.store.open_rounds():
                    closing.close_if_due(self, round_, now)
        return outcomes

    def record_first_answers(self, pulls: list[int], values: list[float], now: float) -> bool:
        """A quick way to store valid rewards of pulls that have no answers. It closes no round.

        It does nothing, and returns False, if any of them needs judging.
        """
        return Recording(self, now, from_file=True).apply_first_answers(pulls, values)

    def name_answers(self, answers: Mapping[int, Answers]) -> None:
        """Store pulls' answers again, with other sources and nothing else changed."""
        self.store.put_answers(answers, answers)

    def zero_the_silent(self) -> int:
        """Count as zero all the pulls that went out and were not answered. Returns how many."""
        silent = {round_.number: round_.silent for round_ in self.all_rounds() if round_.silent}
        for round_ in map(self.store.round, silent):
            hand_outs.zero_all_shown(self, round_)
            round_.totals_at_close = None
            self.store.save_round(round_)
        return sum(silent.values())

    def close_round(self, now: float) -> Round | None:
        """Go on without the stragglers. Returns the round, or None if none was waited for."""
        with self.store.transaction():
            rounds = self.awaited_rounds()
            for round_ in self.store.open_rounds():
                if self.last_at_work(round_) is not None:
                    raise InputError(
                        "The study only waits for raters who are at work. It ends when they "
                        "finish, or have been away too long."
                    )
                closing.close(self, round_, "user", now)
            for round_ in self.store.rounds_with_redo():
                redoing.give_up_redo(self, round_, now)
            return rounds[-1] if rounds else None

    def add_pull(self, round_: Round, count: int = 1) -> int | None:
        """Take more pulls for an open round from the budget, if it has them. Returns the last."""
        is_last = round_ is self.store.latest() and round_.closed_at is None
        if not is_last or self.budget_left() < count or self.reason_to_stop:
            return None
        spec = self.spec
        for _ in range(count):
            while round_.arm_of(round_.grow(spec.seed), spec.seed) in spec.barred:
                closing.give_back(self, round_, spec.barred)
        self.store.save_round(round_)
        return round_.end - 1

    def draw_pull(self, round_: DrawnRound, arm: str, now: float) -> int:
        """Add a pull of this arm to a round that started empty, and hand it out."""
        pull = round_.draw(arm)
        hand_outs.hand_out(self, round_, [range(pull, pull + 1)], now)
        return pull

    def remove_pulls(self, pulls: Sequence[int], now: float) -> int:
        """Stop those of these pulls that have yet to go out. Returns how many never had."""
        store, seed = self.store, self.spec.seed
        store.expect(pulls)
        rounds = {pull: round_ for pull in pulls if (round_ := store.round_of(pull))}
        states = {pull: self.state_of(round_, pull) for pull, round_ in rounds.items()}
        unsent = [pull for pull, state in states.items() if state == "issued"]
        redone = [pull for pull, state in states.items() if state == "requeued"]
        if not self.policy.can_replan:  # Its stages count on these pulls, so they fail instead.
            self._give_up_on_withheld(redone + unsent, now)
            return len(unsent)
        store.put_answers({pull: [Answer("removed", None, None, now)] for pull in unsent}, ())
        for pull in unsent:
            rounds[pull].tally.apply("remove", "issued", rounds[pull].arm_of(pull, seed))
            rounds[pull].untouched_from = max(rounds[pull].untouched_from, pull + 1)
        for round_ in {rounds[pull] for pull in unsent}:
            store.save_round(round_)
        self._give_up_on_withheld(redone, now)
        return len(unsent)

    def close_due_rounds(self, now: float) -> None:
        for round_ in self.store.open_rounds():
            closing.close_if_due(self, round_, now)

    def open_winners_round(self, arm: str, size: int, why: str, now: float) -> None:
        """For pulls that were added to the horizon after the choice."""
        plan = RoundPlan(kind="winner", batch={arm: size}, why=why, committed=arm)
        open_round(self, plan, now, unseen(self), {})

    def record_counts(
        self,
        round_: Round,
        handed_out: Mapping[str, int],
        rewards: Mapping[str, Totals],
        silent: Mapping[str, int],
        now: float,
    ) -> None:
        counting.record_counts(self, round_, handed_out, rewards, silent, now)

    def start_clock(self, round_: Round, now: float) -> None:
        hand_outs.start_clock(self.rules, round_, now)

    def uneven_loss(self) -> Loss | None:
        return self.standing().data.loss if self.spec.pairs else loss_of(self, self.all_rounds())

    def extend_deadline(self, round_: Round, now: float) -> None:
        """Give a round another deadline, as its unanswered pulls go out again."""
        round_.deadline_at = self.rules.deadline_from(now)
        self.store.save_round(round_)

    def pull(self, round_: Round, number: int) -> Pull:
        spec = self.spec
        key = round_.arm_of(number, spec.seed)
        arm, fields = spec.arms_in(key)[0], spec.fields_of(key)
        if spec.items:
            fields = {**fields, **self.store.item(self.item_of(round_, number))}
        for person in self.audience.fields_of((number,)) or ():
            fields = {**fields, **person}
        return Pull(self.ids.remember((number,))[0], arm, round_.number, fields)

    def pulls(self, round_: Round, numbers: Sequence[int]) -> list[Pull]:
        """As `pull` for each, a column at a time."""
        spec = self.spec
        if len(numbers) < BULK or spec.items or spec.pairs:
            return [self.pull(round_, number) for number in numbers]
        ids, arms = self.ids.remember(numbers), round_.arms_of(numbers, spec.seed)
        fields: Iterable[Mapping[str, Any]] = map(spec.arms.__getitem__, arms)
        if (people := self.audience.fields_of(numbers)) is not None:
            fields = ({**own, **person} for own, person in zip(fields, people, strict=True))
        return many(Pull, ids, arms, repeat(round_.number), fields)
