"""A round: one batch, the tally of its pulls, their rewards, and its clock."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from ..._values import NO_REWARDS, Totals
from ..pulls.life import ANSWERED, LIFE, REWARDED, SENT, Tally
from .batches import Batch

CloseReason = Literal["complete", "quorum", "deadline", "user"]

Kind = Literal["policy", "catch_up", "top_up", "finishing", "winner"]
"""Who asked for a round, and why. Only the first is the policy's.

A `catch_up` scores some arms on old items, and a `top_up` makes up for ratings that were lost.
`finishing` lets raters end their sets, and `winner` gives the chosen arm to those who are left.
"""

_SPENT = frozenset(LIFE) - {"returned", "removed"}
_STANDING = _SPENT - {"withdrawn", "failed"}


@dataclass(slots=True, kw_only=True)
class RoundPlan:
    """A round that is about to open, and that no policy asked for."""

    kind: Kind
    batch: dict[str, int]
    why: str
    stage: str | None = None
    committed: str | None = None
    leave: int = 0
    first_item: int | None = None


@dataclass(slots=True, eq=False, kw_only=True)
class Round(Batch):
    """It holds facts alone. `waiting.py` says what follows from them."""

    starts_empty: ClassVar[bool] = False

    tally: Tally
    opened_at: float = 0.0
    kind: Kind = "policy"
    stage: str | None = None
    """A label for people. Nothing depends on it."""
    why: str = ""
    committed: str | None = None
    leave: int = 0
    """The next decision comes once at most this many pulls, of all rounds, are waited for."""
    items_used: int = 0
    """By this round and those before it."""

    answer_totals: dict[str, Totals] = field(default_factory=dict)
    totals_at_close: Mapping[str, Totals] | None = None
    """Kept if it went on without some answers."""
    untouched_from: int = 0
    """No pull from this number on was handed out, or removed."""
    reopenings: int = 0
    """How often a pull came to need handing out again. Whoever hands pulls out watches this."""

    started_at: float | None = None
    """When its first pull was handed out."""
    deadline_at: float | None = None
    """Under `zero`, the end of the earliest window that is still open."""
    time_share: float | None = None
    """Its part of `within`, in seconds."""
    ends_at: float = math.inf
    """When that part is over, once the clock has started."""
    redo_until: float = math.inf
    """Once it is closed: when `within` stops the wait for the pulls that are redone."""
    closed_at: float | None = None
    close_reason: CloseReason | None = None

    @property
    def catches_up(self) -> bool:
        """Whether it scores some arms on items that earlier rounds used."""
        return self.kind == "catch_up"

    @property
    def totals(self) -> dict[str, Totals]:
        """Its rewards by arm: the answers, and the silent pulls that count as zero."""
        totals = dict(self.answer_totals)
        if zeroed := self.tally.counts.get("zeroed"):
            for arm, count in zeroed.items():
                totals[arm] = totals.get(arm, NO_REWARDS).plus(Totals(count))
        return totals

    def add_answers(self, arm: str, totals: Totals) -> None:
        before = self.answer_totals.get(arm)
        self.answer_totals[arm] = totals if before is None else before.plus(totals)

    def asked_without(self, arms: Set[str]) -> int:
        if not arms:
            return self.asked_size
        return sum(count for arm, count in self.asked.items() if arm not in arms)

    @property
    def sent(self) -> int:
        return self.tally.count(SENT)

    @property
    def has_gaps(self) -> bool:
        """Whether a pull has not gone out, though a later one has."""
        return self.sent < self.untouched_from - self.first

    @property
    def answered(self) -> int:
        return self.size if self.tally.are_all_answered() else self.tally.count(ANSWERED)

    @property
    def rewarded(self) -> int:
        return self.tally.count(REWARDED)

    @property
    def silent(self) -> int:
        """The pulls that went out, and of which nothing is known."""
        return self.tally.count(("handed_out",))

    @property
    def failed(self) -> int:
        return self.tally.count(("failed",))

    @property
    def spent(self) -> dict[str, int]:
        """The pulls that it took from the budget, by arm."""
        return dict.fromkeys(self.asked, 0) | self.tally.by_arm(_SPENT)

    @property
    def is_resized(self) -> bool:
        counts = self.tally.counts
        return self.size != self.asked_size or "returned" in counts or "removed" in counts

    @property
    def budget_change(self) -> dict[str, int]:
        """What it spent beyond what the policy asked for, by arm. Returned pulls are below 0."""
        if not self.is_resized:
            return {}
        return {arm: n - self.asked[arm] for arm, n in self.spent.items() if n != self.asked[arm]}

    def allow_time(self, seconds: float, since: float | None) -> None:
        """With no `since`, the time runs from its first hand-out."""
        self.time_share = seconds
        self.ends_at = math.inf if since is None else since + seconds

    def grow(self, seed: int) -> int:
        """Add an extra pull, and return its number."""
        self.tally.issue(self.arm_of(self.end, seed))
        self.size += 1
        return self.end - 1


@dataclass(slots=True, eq=False, kw_only=True)
class DrawnRound(Round):
    """For the rating page. It starts empty, and a pull is added for each screen that is shown.

    The policy's batch is then only the mix to aim at. A pull with no rating costs no budget.
    """

    starts_empty: ClassVar[bool] = True

    drawn: list[int] = field(default_factory=list)
    """Each pull's arm, by its place in `asked`."""

    def draw(self, arm: str) -> int:
        self.drawn.append([*self.asked].index(arm))
        self.tally.issue(arm)
        self.size += 1
        return self.end - 1

    def arm_of(self, pull: int, seed: int) -> str:
        return self.arms_of([pull], seed)[0]

    def arms_of(self, pulls: Sequence[int], seed: int) -> list[str]:
        arms = [*self.asked]
        return [arms[self.drawn[pull - self.first]] for pull in pulls]

    def places_of(self, pulls: NDArray[np.intp], seed: int) -> NDArray[np.intp]:
        return np.array(self.drawn, np.intp)[pulls - self.first]

    def arms_between(self, first: int, end: int, seed: int) -> Mapping[str, int]:
        return Counter(self.arms_of(range(first, end), seed))

    @property
    def spent(self) -> dict[str, int]:
        return dict.fromkeys(self.asked, 0) | self.tally.by_arm(_STANDING)

    @property
    def is_resized(self) -> bool:
        return True
