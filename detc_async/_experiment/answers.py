"""What a reply does to a pull. Files, queues and HTTP all come down to `judge`."""

from typing import Literal, NamedTuple

from .._values import Failure, Reply, Reward

State = Literal["counted", "withdrawn", "failed"]
Outcome = Literal[
    "new", "revised", "repeated", "conflicting", "withdrawn", "failed", "invalid", "unknown"
]


class Answer(NamedTuple):
    """Where a pull stands. A withdrawn one keeps its value, in case the rejection is overturned."""

    state: State
    value: float | None
    source: str | None
    at: float


def judge(
    standing: Answer | None, reply: Reply, round_open: bool, now: float
) -> tuple[Outcome, Answer | None]:
    """The outcome of a valid reply, and the pull's new answer if it changes."""
    if isinstance(reply, Reward):
        answer = Answer("counted", float(reply.value), reply.source, now)
        if standing is None or standing.state == "failed":
            return "new", answer
        if standing.state == "withdrawn":
            if _is_withdrawn_work(standing, reply, round_open):
                return "repeated", None
            return "new", answer
        if standing.value == answer.value:
            return "repeated", None
        return ("revised", answer) if reply.revise else ("conflicting", None)

    if isinstance(reply, Failure):
        if standing is None or (standing.state == "withdrawn" and round_open):
            return "failed", Answer("failed", None, None, now)
        return "repeated", None

    if standing is None:
        return "withdrawn", Answer("withdrawn", None, reply.source, now)
    if standing.source and reply.source:
        same_work = standing.source == reply.source
    else:
        same_work = reply.value is None or reply.value == standing.value
    if standing.state == "counted" and same_work:
        source = standing.source or reply.source
        return "withdrawn", Answer("withdrawn", standing.value, source, now)
    return "repeated", None


def _is_withdrawn_work(standing: Answer, reward: Reward, round_open: bool) -> bool:
    """Whether this is the withdrawn answer again, from an older export or a second delivery."""
    if reward.approved or reward.revise:
        return False
    if standing.source and reward.source:
        return standing.source == reward.source
    # With no names to go by: only in an open round can the pull have gone to someone else.
    return not round_open and standing.value == reward.value
