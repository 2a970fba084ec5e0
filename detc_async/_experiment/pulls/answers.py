"""What a reply does to a pull's answers, and how they make its reward."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from ..._values import Approval, Outcome, Score, Withdrawal

MOST_ANSWERS = 1000

Combine = Literal["first", "mean", "max", "sum"]
AnswerState = Literal[
    "counted",
    "withdrawn",
    "replaced",
    "conflicting",
    "late",
    "failed",
    "requeued",
    "resent",
    "skipped",
    "removed",
]


class Answer(NamedTuple):
    """A `backends.Answer`, with its rater. That one must keep its released fields."""

    state: AnswerState
    value: float | None
    source: str | None
    at: float
    reason: str | None = None
    rater: str | None = None

    @property
    def work(self) -> tuple[float | None, str | None]:
        """What tells it from another answer to the same pull."""
        return self.value, self.source


Answers = Sequence[Answer]
Verdict = tuple[Outcome, Answers]
"""The outcome, and the pull's answers after it: the very same object if they did not change."""

_STAND_INS = ("failed", "requeued", "resent")
_TAKEN_BACK = ("withdrawn", "replaced")
_LIVE = ("counted", "conflicting", "late")


def counted_values(answers: Answers) -> list[float]:
    return [a.value for a in answers if a.state == "counted" and a.value is not None]


def reward_of(answers: Answers, combine: Combine) -> float | None:
    if not (values := counted_values(answers)):
        return None
    if combine == "first":
        return values[0]
    if combine == "max":
        return max(values)
    if combine == "sum":
        return math.fsum(values)
    # Rounding must not carry a mean past the rewards' range.
    return min(max(values), max(min(values), math.fsum(values) / len(values)))


def needs_more_raters(answers: Answers, raters: int) -> bool:
    waiting = 0 < len(counted_values(answers)) < raters
    return waiting and all(answer.state != "skipped" for answer in answers)


def judge_reward(
    answers: Answers, reply: Score, combine: Combine, round_open: bool, now: float
) -> Verdict:
    """A valid reward that came in time."""
    same_work = (old.rater for old in answers if old.source and old.source == reply.source)
    new = Answer(
        "counted", float(reply.value), reply.source, now, None, reply.rater or next(same_work, None)
    )
    reward = reward_of(answers, combine)
    twin = next((a for a in answers if a.state == "counted" and _is_twin(a, new, combine)), None)
    if twin is None and _is_withdrawn_work(answers, reply, round_open and reward is None):
        values = {a.value for a in answers if a.source == new.source and a.state in _TAKEN_BACK}
        if new.source and values and not values & {None, new.value}:
            return "conflicting", kept_aside(answers, new._replace(state="conflicting"))
        return "repeated", _with_withdrawn_value(answers, new)
    if reply.revise and reward is not None:
        return _revised(answers, new, twin, combine)
    agrees = combine != "first" or reward == new.value
    if twin is not None:
        if twin.value != new.value:
            return "conflicting", kept_aside(answers, new._replace(state="conflicting"))
        named = twin._replace(source=twin.source or new.source, rater=twin.rater or new.rater)
        if named != twin:
            answers = [named if a is twin else a for a in answers]
        return "repeated" if agrees else "conflicting", answers
    if reward is not None and any(a.state == "replaced" and a.work == new.work for a in answers):
        return "conflicting", answers
    answers = [*_making_way(answers, new), new]
    if reward is None or combine != "first":
        return "new", answers
    return "repeated" if agrees else "conflicting", answers


def _revised(answers: Answers, new: Answer, twin: Answer | None, combine: Combine) -> Verdict:
    """A revision replaces its source's answer. One that names no source replaces any."""
    unchanged = reward_of(answers, combine) == new.value
    if twin is not None and twin.value == new.value and (unchanged or combine != "first"):
        return "repeated", answers
    if combine == "first" and unchanged and twin is None:
        return "repeated", [*_making_way(answers, new), new] if new.source else answers

    def gives_way(old: Answer) -> bool:
        is_another_source = old.source and new.source and old.source != new.source
        return old.state == "counted" and not is_another_source

    others = [a for a in _making_way(answers, new) if a is not twin or a.value != new.value]
    replaces = combine == "first" or any(map(gives_way, others))
    others = [a._replace(state="replaced", at=new.at) if gives_way(a) else a for a in others]
    return "revised" if replaces else "new", [new, *others]


def _making_way(answers: Answers, new: Answer) -> list[Answer]:
    """The answers, less those that only stood in for the new one, or were an earlier form of it."""
    return [
        a
        for a in answers
        if a.state not in _STAND_INS
        and not (
            a.state != "counted" and a.work == new.work and (a.source or a.state != "withdrawn")
        )
        and not (a.state == "withdrawn" and new.source and a.source == new.source)
    ]


def _is_twin(old: Answer, new: Answer, combine: Combine) -> bool:
    """Whether two answers are one piece of work. Under `max`, one source may have many events."""
    if old.source and new.source:
        return old.source == new.source and (combine != "max" or old.value == new.value)
    return old.value == new.value


def _is_withdrawn_work(answers: Answers, reward: Score, out_again: bool) -> bool:
    """Whether this is a withdrawn answer again, from an older export or a second delivery."""
    if reward.approved or reward.revise:
        return False
    return any(
        old.source == reward.source
        if old.source and reward.source
        # With no names to go by: an equal value is new only if the pull went to someone else.
        else old.value == reward.value and not out_again
        for old in answers
        if old.state == "withdrawn"
    )


def _with_withdrawn_value(answers: Answers, new: Answer) -> Answers:
    """Work may be withdrawn before its answer comes. Keep the answer, in case it is approved."""
    for old in answers:
        if old.state == "withdrawn" and old.work == (None, new.source) and new.source:
            filled = old._replace(value=new.value, rater=new.rater)
            return [filled if other is old else other for other in answers]
    return answers


def judge_approval(answers: Answers, reply: Approval) -> Answer | Answers:
    """The answer that is to count again, or else the pull's answers with the withdrawal undone."""
    theirs = [a for a in answers if a.state == "withdrawn" and reply.source in (None, a.source)]
    if known := [answer for answer in theirs if answer.value is not None]:
        return known[0]
    return [a for a in answers if a not in theirs] if theirs and reply.source else answers


def kept_aside(answers: Answers, new: Answer) -> Answers:
    """Keep an answer that does not count, once."""
    return answers if any(old.work == new.work for old in answers) else [*answers, new]


def judge_withdrawal(answers: Answers, reply: Withdrawal, now: float) -> Verdict:
    def matches(old: Answer) -> bool:
        if old.source and reply.source:
            return old.source == reply.source
        return reply.value is None or reply.value == old.value

    if any(old.state in _LIVE and matches(old) for old in answers):
        return "withdrawn", [
            Answer("withdrawn", old.value, old.source or reply.source, now, rater=old.rater)
            if old.state in _LIVE and matches(old)
            else old
            for old in answers
        ]
    if answers and (not reply.source or any(old.source == reply.source for old in answers)):
        return "repeated", answers
    # Remembered, so that the work does not count when an older export brings it.
    value = reply.value if isinstance(reply.value, int | float) else None
    kept = value if value is not None and abs(value) < 1e300 else None
    return "withdrawn", [*answers, Answer("withdrawn", kept, reply.source, now)]
