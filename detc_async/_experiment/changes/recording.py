"""Applies replies to the store, so that each pull counts once and in its own round."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ..._errors import quoted
from ..._values import (
    BULK,
    Approval,
    Failure,
    Outcome,
    Rating,
    Reply,
    Reward,
    Score,
    Totals,
    Withdrawal,
    id_text,
    totals_of,
    totals_without,
    with_plain_ids,
)
from ..pulls.answers import (
    MOST_ANSWERS,
    Answer,
    Answers,
    Verdict,
    judge_approval,
    judge_reward,
    judge_withdrawal,
    kept_aside,
    reward_of,
)
from ..pulls.life import (
    LIFE,
    REDONE,
    REWARDED,
    STEP_OF_REPLY,
    State,
    Step,
    state_by_answers,
    state_of,
)
from ..pulls.spans import Span, runs_of
from ..rounds.round import Round
from ..view import ExperimentView
from .hand_outs import note_first_hand_outs

LONGEST_REASON = 500
_CHUNK = 10_000
_BULK_KINDS = ({Reward}, {Rating})
# Taking a reward out of totals that it dwarfs, as a wild typo does, leaves only rounding error.
_LEAST_REMAINDER = 1e-6


class Recording:
    """One batch of changes to pulls' answers. It keeps their rounds' tallies and totals in step."""

    def __init__(self, view: ExperimentView, now: float, from_file: bool) -> None:
        self._view, self._now, self._from_file = view, now, from_file
        self._store, self._spec, self._rules = view.store, view.spec, view.rules
        self.notes: list[tuple[str | None, str]] = []
        """Pulls' ids, each with why a reply about it was set aside."""
        self.touched: dict[int, Round] = {}
        self.with_withdrawals: set[int] = set()
        self._first_answer: Step = "answer" if view.rules.raters == 1 else "answer_in_part"
        self._before: dict[int, Answers] = {}
        self._changed: dict[int, Answers] = {}
        self._added: dict[tuple[int, str], list[float]] = defaultdict(list)
        self._removed: dict[tuple[int, str], list[float]] = {}
        self._stale: set[int] = set()
        """The rounds whose totals must be counted afresh."""
        self._span: Span | None = None

    def apply(self, replies: Sequence[Reply], pulls: Sequence[int | None]) -> list[Outcome]:
        """Judge each reply in turn. `pulls` holds their pulls' numbers, None for an unknown id."""
        known = [pull for pull in pulls if pull is not None]
        self._before = self._store.answers(known)
        is_bulk = len(known) == len(pulls) >= BULK and not self._before
        if is_bulk and self._take_as_new(replies, known):
            outcomes: list[Outcome] = ["new"] * len(replies)
        else:
            self._store.expect(known)
            outcomes = self._judge_in_turn(replies, pulls)
        self._save()
        return outcomes

    def _judge_in_turn(
        self, replies: Sequence[Reply], pulls: Sequence[int | None]
    ) -> list[Outcome]:
        outcomes: list[Outcome] = []
        valid: list[tuple[int, Round, int]] = []
        unanswered: dict[Round, list[int]] = {}
        round_: Round | None = None
        for reply, pull in zip(replies, pulls, strict=True):
            if pull is not None and (round_ is None or not 0 <= pull - round_.first < round_.size):
                round_ = self._store.round_of(pull)
            if pull is None or round_ is None:
                outcomes.append("unknown")
                reason = f"{quoted(reply.pull_id)} is not a pull of this experiment"
                self.notes.append((None, reply.reason if isinstance(reply, Failure) else reason))
            elif isinstance(reply, Score) and (fault := self._spec.rewards.fault(reply.value)):
                outcomes.append("invalid")
                self.notes.append((reply.pull_id, f"invalid reward: {fault}"))
            else:
                valid.append((len(outcomes), round_, pull))
                outcomes.append("new")
                if pull not in self._before:
                    unanswered.setdefault(round_, []).append(pull)
        for round_, numbers in unanswered.items():
            self._note_shown(round_, numbers)
        for place, round_, pull in valid:
            outcomes[place] = self._judge(round_, pull, replies[place])
        return outcomes

    def _note_shown(self, round_: Round, pulls: list[int]) -> None:
        """Whoever replies was shown the pull, even if word of that has not come yet."""
        has_unsent = "issued" in round_.tally or "returned" in round_.tally
        if has_unsent and (max(pulls) >= round_.untouched_from or round_.has_gaps):
            note_first_hand_outs(self._view, round_, runs_of(sorted(pulls)), self._now)

    def _take_as_new(self, replies: Sequence[Reply], pulls: list[int]) -> bool:
        """Store first answers a column at a time, unless any of them needs judging."""
        if len(set(pulls)) < len(pulls) or (kinds := {*map(type, replies)}) not in _BULK_KINDS:
            return False
        _, values, sources, *_ = zip(*replies, strict=True)
        raters: Sequence[str | None] = ()
        if kinds == {Rating}:
            _, _, sources, _, _, raters = zip(*map(with_plain_ids, replies), strict=True)
        elif sources.count(None) < len(sources):
            sources = tuple(map(id_text, sources))
        is_valid = not any(map(self._spec.rewards.fault, values))
        return is_valid and self._take_columns(pulls, values, sources, raters)

    def apply_first_answers(self, pulls: list[int], values: list[float]) -> bool:
        if is_taken := self._take_columns(pulls, values, (), ()):
            self._save()
        return is_taken

    def _take_columns(
        self,
        pulls: list[int],
        values: Sequence[float],
        sources: Sequence[str | None],
        raters: Sequence[str | None],
    ) -> bool:
        round_ = self._store.round_of(min(pulls))
        if round_ is None or "zeroed" in round_.tally or max(pulls) >= round_.end:
            return False
        self.touched[round_.number] = round_
        self._note_shown(round_, pulls)
        rewards, arms = list(map(float, values)), round_.arms_of(pulls, self._spec.seed)
        self._store.put_first_answers(pulls, rewards, sources, raters, self._now)
        by_arm: defaultdict[str, list[float]] = defaultdict(list)
        for arm, reward in zip(arms, rewards, strict=True):
            by_arm[arm].append(reward)
        for arm, its in by_arm.items():
            self._added[round_.number, arm] += its
            round_.tally.apply(self._first_answer, "handed_out", arm, len(its))
        return True

    def _judge(self, round_: Round, pull: int, reply: Reply) -> Outcome:
        answers = self._changed.get(pull, self._before.get(pull, ()))
        reply, has_zeros = with_plain_ids(reply), "zeroed" in round_.tally
        if not answers and not has_zeros and isinstance(reply, Score):  # Nearly every reply.
            value, arm = float(reply.value), round_.arm_of(pull, self._spec.seed)
            self.touched[round_.number] = round_
            self._changed[pull] = (
                Answer("counted", value, reply.source, self._now, None, reply.rater),
            )
            self._added[round_.number, arm].append(value)
            round_.tally.apply(self._first_answer, "handed_out", arm)
            return "new"

        span = self._span_of(pull) if has_zeros or self._rules.on_timeout == "zero" else None
        state = state_of(answers, span, self._rules.raters, unsent="handed_out")
        if state == "removed":
            self.notes.append((reply.pull_id, "no recipient: they were removed before it went out"))
            return "conflicting"
        late = state in REWARDED and self._is_late(round_, span)
        if isinstance(reply, Approval):
            if not isinstance(found := judge_approval(answers, reply), Answer):
                return self._reinstate(round_, pull, answers, found)
            reply = Reward(reply.pull_id, found.value or 0.0, found.source, approved=True)
        if isinstance(reply, Score):
            outcome, after = self._reward(round_, answers, reply, late)
        elif isinstance(reply, Withdrawal):
            allowed = "withdraw" in LIFE[state] and len(answers) <= MOST_ANSWERS
            outcome, after = judge_withdrawal(answers, reply, self._now)
            outcome, after = (outcome, after) if allowed else ("repeated", answers)
            if outcome == "withdrawn":
                self.with_withdrawals.add(round_.number)
        else:
            reply = reply._replace(reason=self._anonymous(reply.reason, pull))
            outcome, after = self._failure(round_, state, answers, reply, late)
        if after is not answers:
            self._change(round_, pull, state, answers, after)
        return outcome

    def _reinstate(self, round_: Round, pull: int, before: Answers, after: Answers) -> Outcome:
        """The pull waits for its answer again, as if its work had never been withdrawn."""
        if after is before:
            return "repeated"
        self._changed[pull] = after
        self.touched[round_.number] = round_
        if state_by_answers(after) is None:
            arm = round_.arm_of(pull, self._spec.seed)
            round_.tally.apply("reinstate", "withdrawn", arm)
            if (span := self._span_of(pull)) and span.zeroed:
                round_.tally.apply("silence", "handed_out", arm)
        return "revised"

    def _reward(self, round_: Round, answers: Answers, reply: Score, late: bool) -> Verdict:
        value, combine = float(reply.value), self._spec.combine
        standing = reward_of(answers, combine)
        if self._from_file and self._stays_out(answers, reply):
            return "repeated", answers
        if standing is not None and self._is_a_later_report(answers, reply):
            if standing and not value:
                return "repeated", answers
            reply = reply._replace(revise=True) if value and not standing and not late else reply
        outcome, after = judge_reward(answers, reply, combine, round_.closed_at is None, self._now)
        reason = f"a second answer, {value:g}; the first, {standing or 0:g}, stands"
        if combine != "first":
            reason = f"a second answer from one source, {value:g}; its first stands"
        if standing is None:
            reason = f"a new answer, {value:g}, from a source whose work was withdrawn"
        if len(after) > max(len(answers), MOST_ANSWERS - 1):
            outcome, after = "conflicting", answers
            reason = f"as many answers as a pull may have, so {value:g} was not kept"
        elif late and outcome == "new" and not reply.revise:
            outcome = "repeated" if standing is None and not value else "conflicting"
            after = kept_aside(
                answers, Answer("late", value, reply.source, self._now, None, reply.rater)
            )
            reason = f"an answer, {value:g}, after its window; {standing or 0:g} stands"
        elif late and outcome == "new" and standing is None:
            outcome = "revised"
        if outcome == "conflicting":
            self.notes.append((reply.pull_id, reason))
        return outcome, after

    def _stays_out(self, answers: Answers, reply: Score) -> bool:
        """A report on everyone also lists the withdrawn, whose pulls nobody else has had."""
        is_meant = reply.approved or (reply.revise and reply.value)
        is_out = not self._view.audience.may_resend and state_by_answers(answers) == "withdrawn"
        return is_out and not is_meant

    def _is_a_later_report(self, answers: Answers, reply: Score) -> bool:
        """Where silence is zero, a file's zero only says that nothing had happened yet."""
        if not self._from_file or self._rules.on_timeout != "zero" or reply.revise:
            return False
        is_same_work = not reply.source or all(a.source in (None, reply.source) for a in answers)
        return self._spec.combine == "first" and is_same_work

    def _failure(
        self, round_: Round, state: State, answers: Answers, reply: Failure, late: bool
    ) -> Verdict:
        reason = reply.reason[:LONGEST_REASON].encode(errors="replace").decode()
        if state == "part_answered":  # No more raters will come.
            return "repeated", [*answers, Answer("skipped", None, None, self._now, reason)]
        if "fail" not in LIFE[state] or late:
            return "repeated", answers
        if state == "withdrawn" and round_.closed_at is not None:
            return "repeated", answers
        self.notes.append((reply.pull_id, f"failed: {reply.reason}"))
        others = [answer for answer in answers if answer.state not in REDONE]
        return "failed", [*others, Answer("failed", None, None, self._now, reason)]

    def _anonymous(self, reason: str, pull: int) -> str:
        """A reason goes to the log and the report, so it must not name its person."""
        people = self._view.audience.fields_of([pull]) or ()
        cells = (cell for person in people for cell in person.values())
        for cell in sorted((str(cell) for cell in cells if cell), key=len, reverse=True):
            reason = re.sub(rf"(?<!\w){re.escape(cell)}(?!\w)", "…", reason, flags=re.IGNORECASE)
        return reason

    def _span_of(self, pull: int) -> Span | None:
        if self._span is None or not self._span.first <= pull < self._span.end:
            self._span = next(iter(self._store.spans_between(pull, pull + 1)), None)
        return self._span

    def _is_late(self, round_: Round, span: Span | None) -> bool:
        if span is None or (not span.zeroed and round_.closed_at is None):
            return False
        window = self._rules.deadline
        if window is not None and self._now <= span.at + window:
            return False
        if window is not None and not self._from_file:
            return True
        # A file does not say when its rows came, so they count until a decision has used the zero.
        latest = self._store.latest()
        return latest is None or latest.number != round_.number or self._store.ending().is_final

    def _change(
        self, round_: Round, pull: int, was: State, before: Answers, after: Answers
    ) -> None:
        self._changed[pull] = after
        if (state := state_by_answers(after, self._rules.raters)) is None:
            return  # It gained only an answer that came too late.
        self.touched[round_.number] = round_
        arm = round_.arm_of(pull, self._spec.seed)
        round_.tally.apply(STEP_OF_REPLY[state], was, arm)
        if state == "withdrawn":
            round_.reopenings += 1
        old, new = reward_of(before, self._spec.combine), reward_of(after, self._spec.combine)
        for value, values in ((old, self._removed), (new, self._added)):
            if value is not None and old != new:
                values.setdefault((round_.number, arm), []).append(value)

    def _save(self) -> None:
        touched, stale = self.touched, self._stale
        self._store.put_answers(self._changed, self._before)
        for (number, arm), values in self._added.items():
            touched[number].add_answers(arm, totals_of(values))
        for (number, arm), values in self._removed.items():
            if number not in stale and not _take_out(touched[number], arm, totals_of(values)):
                stale.add(number)
        for number, round_ in touched.items():
            if number in stale:
                self._recount(round_)
            self._store.save_round(round_)

    def _recount(self, round_: Round) -> None:
        round_.answer_totals = {}
        values: defaultdict[str, list[float]] = defaultdict(list)
        for pull, answers in self._store.answers_between(round_.first, round_.end):
            if (reward := reward_of(answers, self._spec.combine)) is not None:
                values[arm := round_.arm_of(pull, self._spec.seed)].append(reward)
                if len(values[arm]) == _CHUNK:
                    round_.add_answers(arm, totals_of(values.pop(arm)))
        for arm, rest in values.items():
            round_.add_answers(arm, totals_of(rest))


def _take_out(round_: Round, arm: str, part: Totals) -> bool:
    """Remove rewards from a round's totals, and say whether what is left is still accurate."""
    whole = round_.answer_totals.pop(arm)
    if not (rest := totals_without(whole, part)).count:
        return True
    round_.answer_totals[arm] = rest
    lost_spread = rest.squares < _LEAST_REMAINDER * whole.squares
    return not lost_spread and abs(rest.sum) >= _LEAST_REMAINDER * abs(part.sum)
