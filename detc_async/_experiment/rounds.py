"""A round: one batch, and the wait for it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from .._values import NO_REWARDS, Totals
from .shuffle import Shuffle

CloseReason = Literal["complete", "quorum", "deadline", "user"]


class Span(NamedTuple):
    """Pulls from `first` up to `end`, first handed out together. Spans never overlap."""

    first: int
    end: int
    at: float
    zeroed: bool = False
    """Whether those of them that are silent count as zero."""


@dataclass(slots=True)
class Round:
    """Its pulls are numbered from `first` up to `end`."""

    number: int
    first: int
    size: int
    batch: dict[str, int]
    opened_at: float = 0.0
    stage: str | None = None
    why: str = ""
    committed: str | None = None

    totals: dict[str, Totals] = field(default_factory=dict)
    handed: dict[str, int] = field(default_factory=dict)
    zeros: dict[str, int] = field(default_factory=dict)
    """The silent pulls that are in `totals`, by arm."""
    out: int = 0
    """How many pulls were handed out."""
    out_to: int = 0
    """No pull from this number on was handed out."""
    answered: int = 0
    """The pulls that have a reward, zeros included."""
    failed: int = 0
    withdrawn: int = 0
    requeued: int = 0
    short: int = 0
    """Answered pulls that still wait for more raters."""
    reopenings: int = 0
    """How often a pull came to need another answer. Whoever hands pulls out watches this."""
    started_at: float | None = None
    """When its first pull was handed out."""
    deadline_at: float | None = None
    """Under `zero`, the end of the earliest window that is still open."""
    closed_at: float | None = None
    close_reason: CloseReason | None = None
    _shuffle: Shuffle | None = None

    @property
    def end(self) -> int:
        return self.first + self.size

    @property
    def heard(self) -> int:
        """The pulls that have a reward of their own."""
        return self.answered - sum(self.zeros.values()) if self.zeros else self.answered

    def arm_of(self, pull: int, seed: int) -> str:
        if len(self.batch) == 1:
            (arm,) = self.batch
            return arm
        if self._shuffle is None:
            self._shuffle = Shuffle(self.batch, f"{seed}/{self.number}")
        return self._shuffle.arm_at(pull - self.first)

    def arms_between(self, first: int, end: int, seed: int) -> Mapping[str, int]:
        if end - first == self.size:
            return self.batch
        if len(self.batch) == 1 or end - first == 1:
            return {self.arm_of(first, seed): end - first}
        return Counter(self.arm_of(pull, seed) for pull in range(first, end))

    def add(self, arm: str, totals: Totals) -> None:
        self.totals[arm] = self.totals.get(arm, NO_REWARDS).plus(totals)
        self.answered += totals.count

    def add_zeros(self, counts: Mapping[str, int]) -> None:
        for arm, count in counts.items():
            if count > 0:
                self.zeros[arm] = self.zeros.get(arm, 0) + count
                self.add(arm, Totals(count))

    def without_reward(self, counts: Mapping[str, int]) -> dict[str, int]:
        """Pulls by arm, less those that have a reward."""
        return {arm: n - self.totals.get(arm, NO_REWARDS).count for arm, n in counts.items()}
