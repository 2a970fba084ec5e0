"""A round: one batch, and the wait for it."""

import functools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from .._values import NO_REWARDS, Totals
from .shuffle import ByItem, Shuffle

CloseReason = Literal["complete", "quorum", "deadline", "user"]


@functools.lru_cache(maxsize=16)
def _shuffle_of(batch: tuple[tuple[str, int], ...], key: str) -> Shuffle:
    return Shuffle(dict(batch), key)


class Span(NamedTuple):
    """Pulls from `first` up to `end`, first handed out together. Spans never overlap."""

    first: int
    end: int
    at: float
    zeroed: bool = False
    """Whether those of them that are silent count as zero."""


@dataclass(slots=True, eq=False)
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
    leave: int = 0
    """The next decision comes once at most this many pulls, of all rounds, are waited for."""
    first_item: int | None = None
    """With items: the place, in their order, of the first that it uses."""

    totals: dict[str, Totals] = field(default_factory=dict)
    handed: dict[str, int] = field(default_factory=dict)
    zeros: dict[str, int] = field(default_factory=dict)
    """The silent pulls that are in `totals`, by arm."""
    timely: dict[str, Totals] = field(default_factory=dict)
    """The totals when it closed, if it went on without some answers."""
    returned: dict[str, int] = field(default_factory=dict)
    """The pulls that never went out, and went back to the budget, by arm."""
    retired: list[str] = field(default_factory=list)
    """The arms that were retired while it was open. It waits for none of their pulls."""
    extra: dict[str, int] = field(default_factory=dict)
    """The pulls that were added for visitors who found it full. `batch` and `size` hold them."""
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
    excused: int = 0
    """Pulls of `retired` arms that `failed` or `withdrawn` has already taken out of the wait."""
    reopenings: int = 0
    """How often a pull came to need another answer. Whoever hands pulls out watches this."""
    started_at: float | None = None
    """When its first pull was handed out."""
    deadline_at: float | None = None
    """Under `zero`, the end of the earliest window that is still open."""
    cut_at: float | None = None
    """When its share of `within` is over. Until the clock starts: that share, negated."""
    closed_at: float | None = None
    close_reason: CloseReason | None = None
    _shuffle: Shuffle | ByItem | None = None

    @property
    def end(self) -> int:
        return self.first + self.size

    @property
    def ends_at(self) -> float:
        """When `within` ends it."""
        return math.inf if self.cut_at is None or self.cut_at < 0 else self.cut_at

    @property
    def heard(self) -> int:
        """The pulls that have a reward of their own."""
        return self.answered - sum(self.zeros.values()) if self.zeros else self.answered

    @property
    def silent(self) -> int:
        """The pulls that went out, less those that have come to an end."""
        return self.out - self.answered - self.failed - self.withdrawn - self.requeued

    def arm_of(self, pull: int, seed: int) -> str:
        if len(self.batch) == 1:
            (arm,) = self.batch
            return arm
        position = pull - self.first
        if self.extra and position >= self.wanted:  # The same mix again, in another order.
            turn, position = divmod(position, self.wanted)
            again = _shuffle_of(tuple(self._asked().items()), f"{seed}/{self.number}/{turn}")
            return again.arm_at(position)
        if self._shuffle is None:
            order = Shuffle if self.first_item is None else ByItem
            self._shuffle = order(self._asked(), f"{seed}/{self.number}")
        return self._shuffle.arm_at(position)

    def arms_of(self, pulls: Sequence[int], seed: int) -> list[str]:
        if len(self.batch) == 1:
            return [*self.batch] * len(pulls)
        if isinstance(self._shuffle, Shuffle) and not self.extra:
            return self._shuffle.arms_at([pull - self.first for pull in pulls])
        return [self.arm_of(pull, seed) for pull in pulls]

    @property
    def wanted(self) -> int:
        """How many pulls the policy asked for. That many answers complete it."""
        return self.size - sum(self.extra.values()) if self.extra else self.size

    def _asked(self) -> dict[str, int]:
        return {arm: count - self.extra.get(arm, 0) for arm, count in self.batch.items()}

    def grow(self, seed: int) -> int:
        """Add a pull from its own mix, and return its number."""
        self.extra = self.extra or dict.fromkeys(self.batch, 0)
        arm = self.arm_of(self.end, seed)
        self.batch = {**self.batch, arm: self.batch[arm] + 1}
        self.extra[arm] += 1
        self.size += 1
        return self.end - 1

    def item_of(self, pull: int) -> int:
        return (self.first_item or 0) + (pull - self.first) // len(self.batch)

    @property
    def next_item(self) -> int:
        return 0 if self.first_item is None else self.first_item + max(self.batch.values())

    @property
    def spent(self) -> dict[str, int]:
        """The pulls that it took from the budget, by arm."""
        if not self.returned:
            return self.batch
        return {arm: count - self.returned.get(arm, 0) for arm, count in self.batch.items()}

    def arms_between(self, first: int, end: int, seed: int) -> Mapping[str, int]:
        if end - first == self.size:
            return self.batch
        if len(self.batch) == 1 or end - first == 1:
            return {self.arm_of(first, seed): end - first}
        return Counter(self.arms_of(range(first, end), seed))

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
