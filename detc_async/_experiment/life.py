"""A pull's whole life, as one table. docs/architecture.md shows it, and a test compares the two.

A state is never stored: `state_of` derives it from the pull's answers, its hand-out and its round.
"""

from collections.abc import Mapping, Sequence
from typing import Literal

from .answers import Answer
from .rounds import Span

State = Literal[
    "issued", "handed_out", "answered", "zeroed", "dropped", "withdrawn", "failed", "requeued"
]
Step = Literal["hand_out", "hand_on", "answer", "fail", "withdraw", "silence", "close", "redo"]

_REPLIES: dict[Step, State] = {"answer": "answered", "fail": "failed", "withdraw": "withdrawn"}

LIFE: Mapping[State, Mapping[Step, State]] = {
    "issued": {"hand_out": "handed_out", **_REPLIES, "close": "dropped"},
    "handed_out": {"hand_on": "handed_out", **_REPLIES, "silence": "zeroed", "close": "dropped"},
    "answered": {"answer": "answered", "withdraw": "withdrawn"},
    "zeroed": _REPLIES,
    "dropped": {**_REPLIES, "silence": "zeroed"},
    "withdrawn": {"hand_on": "withdrawn", **_REPLIES},
    "failed": {"answer": "answered", "redo": "requeued"},
    "requeued": {"hand_out": "requeued", "answer": "answered", "fail": "failed"},
}

_TELLING: tuple[tuple[str, State], ...] = (
    ("counted", "answered"),
    ("requeued", "requeued"),
    ("failed", "failed"),
    ("withdrawn", "withdrawn"),
)


def state_of(answers: Sequence[Answer], span: Span | None, round_open: bool) -> State:
    if answers:
        kinds = [answer.state for answer in answers]
        for kind, state in _TELLING:
            if kind in kinds:
                return state
    if span is not None and span.zeroed:
        return "zeroed"
    if not round_open:
        return "dropped"
    return "issued" if span is None else "handed_out"


def states_that_allow(*steps: Step) -> frozenset[State]:
    return frozenset(state for state, moves in LIFE.items() if any(step in moves for step in steps))
