"""Who a study's pulls go to. The core asks its audience, and never which one that is."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from collections.abc import Set as Arms
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from ..._errors import InputError
from .round import Round, RoundPlan

Use = Literal["list", "send", "serve", "lend", "reissue", "zero", "redo"]
"""Pulls go out as a `list`, by a backend that will `send` them, or by one that will `serve` whoever
arrives, as when it is to `lend` one. The last three are things that may become of a pull."""


@dataclass(frozen=True, slots=True, kw_only=True)
class PolicyEnd:
    """How things stand when the policy has nothing more to ask for."""

    latest: Round
    budget_left: int
    active: Sequence[str]
    """The arms in play, or their pairs."""
    chosen: str | None
    is_deliberate: bool
    """Whether it means to leave budget unspent, as with `stop_early`, or when the time is up."""
    leader: Callable[[], str | None]


class Audience:
    """It answers questions, and keeps its own books. It never changes a round.

    These answers are those for anyone. `_recipients` and `_sets` have the other two audiences.
    """

    unit: ClassVar[str | None] = None
    """The owner's word for one pull, if the audience settles that."""
    refusals: ClassVar[Mapping[Use, str]] = {}
    round_type: ClassVar[type[Round]] = Round
    outbox_type: ClassVar[type[Any] | None] = None
    """An `Outbox` of its own."""
    may_resend: ClassVar[bool] = True
    """Whether a pull may go out a second time."""
    is_owed_the_budget: ClassVar[bool] = False
    """Whether pulls that never went out must be made up for, even after a commit."""

    def require(self, use: Use) -> None:
        if use in self.refusals:
            raise InputError(self.refusals[use])

    def lacking(self, round_: Round, retired: Arms[str]) -> int | None:
        """How many answers an open round still lacks, where its own pulls don't tell."""
        return None

    def last_at_work(self, round_: Round, budget_left: Callable[[], float]) -> int | None:
        """If a round can only wait for the people who are at work on it: how many they are."""
        return None

    def next_round(self, end: PolicyEnd) -> RoundPlan | None:
        """What follows a commit, or the policy's last round."""
        return None

    def fields_of(self, pulls: Iterable[int]) -> Iterable[Mapping[str, Any]] | None:
        """What each pull carries of its person, if pulls have them."""
        return None

    def release(self, pulls: Iterable[range]) -> None:
        """These pulls never went out, and have gone back to the budget."""

    def withheld_between(self, first: int, end: int) -> Sequence[int]:
        """Those of these pulls that must not go out, as their people have left."""
        return ()

    def items_shown(self) -> Mapping[int, int] | None:
        """Each pull's item by its place, if the audience chooses them as it goes."""
        return None

    def warnings(self, unsent_at_the_end: int) -> Iterable[str]:
        """What its owner must know, for the status."""
        return ()


ANYONE = Audience()
