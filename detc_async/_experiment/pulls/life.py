"""A pull's whole life, as one table, and the tally that it drives.

No pull's state is stored: `state_of` reads it from the pull's answers and its hand-out. A round
keeps only how many of each arm's pulls are in each state. docs/architecture.md shows the table.
"""

from collections.abc import Container, Iterable, Mapping, Set
from typing import Literal

from .answers import Answers, needs_more_raters
from .spans import Span

State = Literal[
    "issued",
    "returned",
    "removed",
    "handed_out",
    "part_answered",
    "answered",
    "zeroed",
    "withdrawn",
    "failed",
    "requeued",
    "resent",
]
Step = Literal[
    "hand_out",
    "take_back",
    "give_back",
    "remove",
    "answer",
    "answer_in_part",
    "withdraw",
    "reinstate",
    "fail",
    "silence",
    "redo",
]

_ANSWERS: dict[Step, State] = {"answer": "answered", "answer_in_part": "part_answered"}
_REPLIES: dict[Step, State] = {**_ANSWERS, "withdraw": "withdrawn", "fail": "failed"}

LIFE: Mapping[State, Mapping[Step, State]] = {
    "issued": {"hand_out": "handed_out", "give_back": "returned", "remove": "removed"},
    "returned": {"hand_out": "handed_out"},
    "removed": {},
    "handed_out": {"take_back": "issued", **_REPLIES, "silence": "zeroed"},
    "part_answered": {**_ANSWERS, "withdraw": "withdrawn"},
    "answered": {**_ANSWERS, "withdraw": "withdrawn"},
    "zeroed": {"take_back": "issued", **_REPLIES},
    "withdrawn": {**_REPLIES, "reinstate": "handed_out"},
    "failed": {**_ANSWERS, "redo": "requeued"},
    "requeued": {"hand_out": "resent", **_ANSWERS, "fail": "failed"},
    "resent": {"take_back": "requeued", **_ANSWERS, "fail": "failed"},
}
STEP_OF_REPLY: Mapping[State, Step] = {state: step for step, state in _REPLIES.items()}
"""The step that a reply took, by the state that the pull's answers show after it."""

UNSENT: frozenset[State] = frozenset({"issued", "returned", "removed"})
SENT = frozenset(LIFE) - UNSENT
ANSWERED: frozenset[State] = frozenset({"part_answered", "answered"})
REWARDED: frozenset[State] = ANSWERED | {"zeroed"}
REDONE: frozenset[State] = frozenset({"requeued", "resent"})

_WITHOUT_A_REWARD: tuple[State, ...] = ("resent", "requeued", "failed", "withdrawn", "removed")


def state_by_answers(answers: Answers, raters: int = 1) -> State | None:
    """None if they say nothing, as there are none, or only one that came too late."""
    kinds: list[str] = [answer.state for answer in answers]
    if "counted" in kinds:
        return "part_answered" if raters > 1 and needs_more_raters(answers, raters) else "answered"
    return next((state for state in _WITHOUT_A_REWARD if state in kinds), None)


def state_of(answers: Answers, span: Span | None, raters: int, unsent: State = "issued") -> State:
    if answers and (state := state_by_answers(answers, raters)):
        return state
    if span is None:
        return unsent
    return "zeroed" if span.zeroed else "handed_out"


class Tally:
    """How many of a round's pulls are in each state, by arm or pair. Only `apply` moves one."""

    __slots__ = ("counts",)

    def __init__(self, counts: dict[State, dict[str, int]]) -> None:
        self.counts = counts
        """It holds no zeros, and no empty states."""

    def __contains__(self, state: State) -> bool:
        return state in self.counts

    def issue(self, arm: str) -> None:
        issued = self.counts.setdefault("issued", {})
        issued[arm] = issued.get(arm, 0) + 1

    def apply(self, step: Step, state: State, arm: str, count: int = 1) -> None:
        """Move `count` of an arm's pulls on from `state`, as the table says."""
        counts, after = self.counts, LIFE[state][step]
        source = counts[state]
        if (left := source[arm] - count) > 0:
            source[arm] = left
        else:
            assert not left, f"The tally has too few {state} pulls to {step} {count}."
            del source[arm]
            if not source:
                del counts[state]
        if after in counts:
            target = counts[after]
            target[arm] = target.get(arm, 0) + count
        else:
            counts[after] = {arm: count}

    def apply_to_all(self, step: Step, state: State, arms: Iterable[str] | None = None) -> None:
        counts = dict(self.of(state))
        for arm in counts if arms is None else filter(counts.__contains__, arms):
            self.apply(step, state, arm, counts[arm])

    def of(self, state: State) -> Mapping[str, int]:
        return self.counts.get(state, {})

    def are_all_answered(self) -> bool:
        return len(self.counts) == 1 and "answered" in self.counts

    def unsent_state(self, arm: str) -> State:
        """An arm's unsent pulls go back to the budget all together, so they share a state."""
        return "returned" if arm in self.counts.get("returned", ()) else "issued"

    def by_arm(self, states: Container[State]) -> dict[str, int]:
        found: dict[str, int] = {}
        for state, counts in self.counts.items():
            if state in states:
                for arm, count in counts.items():
                    found[arm] = found.get(arm, 0) + count
        return found

    def count(self, states: Container[State], without: Set[str] = frozenset()) -> int:
        total = 0
        for state, counts in self.counts.items():
            if state in states:
                total += sum(counts.values())
                if without:
                    total -= sum(map(counts.__getitem__, counts.keys() & without))
        return total
