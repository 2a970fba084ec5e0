"""A plain model of a study, for the state machine test. It keeps a state for every pull."""

import math
from collections import Counter
from dataclasses import dataclass, field

REDONE = ("requeued", "resent")


@dataclass(eq=False)
class ModelPull:
    number: int
    pull: object
    is_extra: bool = False
    sent_at: float | None = None
    window_ended: bool = False
    zeroed: bool = False
    returned: bool = False
    removed: bool = False
    withdrawn: bool = False
    gave_up_on_raters: bool = False
    failure: str | None = None
    counted: dict = field(default_factory=dict)
    late: dict = field(default_factory=dict)

    @property
    def arms(self):
        return {self.pull.arm, self.pull.rival} - {None}


@dataclass(eq=False)
class ModelRound:
    number: int
    pulls: list
    leave: int
    committed: str | None
    time_share: float | None
    started_at: float | None = None
    ends_at: float = math.inf
    closed: str | None = None
    is_overturned: bool = False


class Model:
    """It is told what the policy decides: each batch, its share of the time, and its choice.

    All that follows from those, and from the owner's steps, it works out by itself.
    """

    def __init__(self, rules, combine, horizon, is_a_list):
        self.rules, self.combine, self.horizon = rules, combine, horizon
        self.is_a_list, self.arms, self.winner, self.clock_from = is_a_list, [*"abc"], None, 1
        self.limit, self.harmed, self.covered = 0.2, Counter(), Counter()
        self.zero = rules.on_timeout == "zero"
        self.once = self.zero or is_a_list
        self.now = 1e9
        self.rounds, self.retired, self.is_final = [], set(), False

    @property
    def pulls(self):
        return [one for round_ in self.rounds for one in round_.pulls]

    @property
    def budget_left(self):
        return self.horizon - sum(not one.returned for one in self.pulls)

    @property
    def in_play(self):
        return [arm for arm in self.arms if arm not in self.retired]

    @property
    def chosen(self):
        latest = self.rounds[-1]
        return self.winner or (None if latest.is_overturned else latest.committed)

    @property
    def decide_by(self):
        starts = [r.started_at for r in self.rounds[self.clock_from - 1 :] if r.started_at]
        return min(starts) + self.rules.within if starts and self.rules.within else None

    def over_the_limit(self, sureness):
        """The arms for which, at the limit, fewer events would be this likely. A tie is half."""

        def chance_of_fewer(events, people):
            terms = (
                math.comb(people, k) * self.limit**k * (1 - self.limit) ** (people - k)
                for k in range(events + 1)
            )
            *fewer, as_many = terms
            return sum(fewer) + as_many / 2 if events else 0

        return {
            a for a in self.in_play if chance_of_fewer(self.harmed[a], self.covered[a]) > sureness
        }

    @property
    def is_stopped(self):
        return bool(self.harmed) and self.over_the_limit(0.75) == set(self.in_play)

    def open(self, round_):
        if round_.time_share is not None:
            time_left = self.rules.within if self.decide_by is None else self.decide_by - self.now
            assert 0 < round_.time_share <= time_left + 1e-6
            if self.decide_by is not None:
                round_.ends_at = self.now + round_.time_share
        self.rounds.append(round_)

    def is_due_a_decision(self):
        waiting, leave = self.awaited_rounds(), self.rounds[-1].leave
        if not self.open_rounds():  # A redo is always waited for.
            return not waiting
        return len(waiting) <= leave and sum(map(self.outstanding, waiting)) <= leave

    def change_the_plan(self, retire=(), add=(), more=0):
        chosen, latest = self.chosen, self.rounds[-1]
        self.retired |= {*retire}
        self.arms, self.horizon = [*self.arms, *add], self.horizon + more
        if add:
            self.call_off_the_commit()
        for round_ in self.open_rounds():
            self.give_back_retired(round_)
            if len(self.active(round_)) < len(round_.pulls) and (reason := self.enough(round_)):
                self.close(round_, reason)
        if chosen in retire:
            self.call_off_the_commit()
        is_open_again = add or more or chosen in retire
        latest.is_overturned |= bool(is_open_again and latest.committed)
        if is_open_again or (self.budget_left and not chosen):
            self.is_final, self.winner = False, None

    def call_off_the_commit(self):
        for round_ in self.open_rounds():
            if round_.committed:
                self.give_back(round_.pulls)
                self.close(round_, "user")

    def round_of(self, one):
        return self.rounds[one.pull.round - 1]

    def state(self, one):
        if one.counted:
            enough = len(one.counted) >= self.rules.raters or one.gave_up_on_raters
            return "answered" if enough else "part_answered"
        if one.failure or one.withdrawn:
            return one.failure or "withdrawn"
        if one.sent_at is None:
            return "removed" if one.removed else "returned" if one.returned else "issued"
        return "zeroed" if one.zeroed else "handed_out"

    def reward(self, one):
        if not (values := list(one.counted.values())):
            return 0 if self.state(one) == "zeroed" else None
        return {"first": values[0], "max": max(values), "mean": sum(values) / len(values)}[
            self.combine
        ]

    def active(self, round_):
        return [one for one in round_.pulls if not one.arms & self.retired]

    def having(self, round_, *states):
        return [one for one in self.active(round_) if self.state(one) in states]

    def unfinished(self, round_):
        pulls = self.having(round_, "issued", "handed_out", "part_answered", *REDONE)
        return pulls if self.once else pulls + self.having(round_, "withdrawn")

    def awaited(self, round_):
        return self.having(round_, *REDONE) if round_.closed else self.unfinished(round_)

    def is_in_first_window(self, round_):
        """Only for a round with extra pulls, whose clicks can't complete it yet."""
        has_zeros = any(self.state(one) == "zeroed" for one in round_.pulls)
        return self.rules.window and not has_zeros and any(one.is_extra for one in round_.pulls)

    def lacking(self, round_):
        extra = sum(one.is_extra for one in self.active(round_))
        if self.is_in_first_window(round_):
            return min(len(self.unfinished(round_)), len(self.active(round_)) - extra)
        return max(0, len(self.unfinished(round_)) - extra)

    def outstanding(self, round_):
        return len(self.awaited(round_)) if round_.closed else self.lacking(round_)

    def open_rounds(self):
        return [round_ for round_ in self.rounds if not round_.closed]

    def awaited_rounds(self):
        return self.open_rounds() or [r for r in self.rounds if self.awaited(r)][:1]

    def is_past_last_call(self, round_):
        return not round_.closed and self.now > round_.ends_at - self.rules.window

    def sendable(self):
        states = ("issued", "requeued")
        if not self.once:
            states += ("handed_out", "withdrawn", "resent")
        if self.is_stopped:
            return []
        rounds = [r for r in self.awaited_rounds() if not self.is_past_last_call(r)]
        return [one for r in rounds for one in self.awaited(r) if self.state(one) in states]

    def enough(self, round_):
        asked = sum(not (one.is_extra or one.removed) for one in self.active(round_))
        if not self.lacking(round_):
            return "complete"
        if self.is_in_first_window(round_):
            return None
        done = len(self.having(round_, "answered", "zeroed"))
        return "quorum" if self.rules.quorum < 1 and done >= self.rules.quorum * asked else None

    def settle(self, round_):
        """Close a round if its time has come."""
        if round_.closed:
            return None
        if reason := self.enough(round_):
            return self.close(round_, reason)
        deadline, sent = self.rules.deadline, [p for p in round_.pulls if p.sent_at is not None]
        is_up = self.now >= round_.ends_at
        if deadline and sent and self.zero:
            for one in sent:
                if self.now >= one.sent_at + deadline:
                    one.window_ended = True
                    one.zeroed |= self.state(one) == "handed_out"
            if self.is_past_last_call(round_):
                is_up |= not self.having(round_, "handed_out", "resent")
            else:
                is_up |= all(one.window_ended for one in sent) and not self.having(round_, "issued")
        elif deadline and sent and self.rules.on_timeout == "drop":
            is_up |= self.now >= round_.started_at + deadline
        return self.close(round_, "deadline") if is_up or self.enough(round_) else None

    def close(self, round_, reason):
        round_.closed = reason
        for one in round_.pulls:
            one.zeroed |= self.zero and self.state(one) == "handed_out"
        if round_.time_share is not None or self.is_a_list:
            self.give_back(round_.pulls)

    def give_back(self, pulls):
        for one in pulls:
            one.returned |= one.sent_at is None

    def give_back_retired(self, round_):
        self.give_back(one for one in round_.pulls if one.arms & self.retired)

    def hand_out(self, one):
        round_ = self.round_of(one)
        if one.sent_at is None:
            one.sent_at = self.now
            if round_.started_at is None:
                round_.started_at = self.now
                if round_.time_share is not None and round_.ends_at == math.inf:
                    round_.ends_at = self.now + round_.time_share
        if one.failure == "requeued":
            one.failure = "resent"

    def is_late(self, one):
        round_ = self.round_of(one)
        if not self.zero or self.reward(one) is None or not (one.window_ended or round_.closed):
            return False
        if self.rules.deadline:
            return self.now > one.sent_at + self.rules.deadline
        return self.is_final or round_ is not self.rounds[-1]

    def answer(self, one, source, value):
        """Returns the outcomes that the real study may give."""
        if one.sent_at is None:
            self.hand_out(one)
        is_spare = self.combine == "first" and bool(one.counted)
        is_late = self.is_late(one) and not is_spare
        if is_late:
            one.late[source] = value
        else:
            one.counted[source], one.failure = value, None
        if one.counted:
            self.settle(self.round_of(one))
        return ("repeated", "conflicting") if is_late or is_spare else ("new",)

    def withdraw(self, one, source):
        """With no source, all of its work. Returns the outcome."""
        has_work = one.counted or one.late
        if (one.failure and not one.counted) or (not has_work and one.withdrawn):
            return "repeated"
        for answers in (one.counted, one.late):
            for name in [name for name in answers if source in (None, name)]:
                del answers[name]
        one.withdrawn, round_ = True, self.round_of(one)
        may_reopen = round_ is self.rounds[-1] and not (self.once or self.is_final)
        may_reopen = may_reopen and not round_.is_overturned
        closed_itself = round_.closed in ("complete", "quorum")
        if may_reopen and closed_itself and not self.having(round_, "returned"):
            round_.closed = round_.closed if self.enough(round_) else None
            if not round_.closed:
                self.give_back_retired(round_)
        self.settle(round_)
        return "withdrawn"

    def fail(self, one):
        state, round_ = self.state(one), self.round_of(one)
        if state == "part_answered":
            one.gave_up_on_raters = True
            self.settle(round_)
            return "repeated"
        is_settled = state in ("answered", "failed") or (state == "withdrawn" and round_.closed)
        if is_settled or self.is_late(one):
            return "repeated"
        one.failure = "failed"
        self.settle(round_)
        return "failed"

    def give_up_redo(self, round_):
        for one in round_.pulls:
            one.failure = one.failure and "failed"
