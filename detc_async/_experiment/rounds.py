"""A round: one batch, and the wait for it."""

from dataclasses import dataclass, field
from typing import Literal

from .._values import NO_REWARDS, Totals
from .shuffle import Shuffle

CloseReason = Literal["complete", "quorum", "deadline", "user"]


@dataclass(slots=True)
class Round:
    """Its pulls are numbered from `first` up to `end`."""

    number: int
    first: int
    size: int
    batch: dict[str, int]
    opened_at: float = 0.0
    deadline_at: float | None = None
    stage: str | None = None
    why: str = ""
    committed: str | None = None
    totals: dict[str, Totals] = field(default_factory=dict)
    answered: int = 0
    failed: int = 0
    """Pulls that were set aside, and that the round no longer waits for."""
    withdrawals: int = 0
    """How often an answer was withdrawn. A scheduler watches this to hand the pull out again."""
    closed_at: float | None = None
    close_reason: CloseReason | None = None
    zeroed: bool = False
    """Whether the pulls with no answer of their own count as zero."""
    _shuffle: Shuffle | None = None

    @property
    def end(self) -> int:
        return self.first + self.size

    @property
    def outstanding(self) -> int:
        """The pulls that it still waits for."""
        return self.size - self.answered - self.failed if self.closed_at is None else 0

    def arm_of(self, pull: int, seed: int) -> str:
        if len(self.batch) == 1:
            (arm,) = self.batch
            return arm
        if self._shuffle is None:
            self._shuffle = Shuffle(self.batch, f"{seed}/{self.number}")
        return self._shuffle.arm_at(pull - self.first)

    def add(self, arm: str, totals: Totals) -> None:
        self.totals[arm] = self.totals.get(arm, NO_REWARDS).plus(totals)
        self.answered += totals.count

    def unanswered_by_arm(self) -> dict[str, int]:
        return {arm: n - self.totals.get(arm, NO_REWARDS).count for arm, n in self.batch.items()}
