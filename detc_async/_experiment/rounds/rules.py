"""The rules by which a round goes on without its stragglers."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Literal, get_args

from ..._durations import Duration, spoken, to_seconds
from ..._errors import InputError, quoted
from ..._values import RewardRange
from .audience import ANYONE, Audience

OnTimeout = Literal["reissue", "drop", "zero"]
FATES = {"reissue": "go out again", "drop": "are dropped", "zero": "count as zero"}


@dataclass(frozen=True, slots=True)
class Rules:
    """When a round goes on without its stragglers, and what becomes of them."""

    quorum: float = 1.0
    deadline: float | None = None
    on_timeout: OnTimeout = "drop"
    raters: int = 1
    """How many answers a round waits for, for each pull."""
    within: float | None = None
    """The time in which to decide, from the first hand-out of the round `within_from`."""
    within_from: int = 1
    audience: Audience = field(default=ANYONE, compare=False)

    @property
    def hands_out_once(self) -> bool:
        """Whether no pull goes out a second time: silence is its answer, or it is someone's own."""
        return self.on_timeout == "zero" or not self.audience.may_resend

    @property
    def window(self) -> float:
        """How long a pull must be waited for before its silence can count."""
        return self.deadline or 0.0 if self.on_timeout == "zero" else 0.0

    def deadline_from(self, start: float) -> float | None:
        return None if self.deadline is None else start + self.deadline

    def for_dropout(self, deadline: float, on_timeout: OnTimeout | None) -> "Rules":
        """Where pulls are lost in silence, a round with no deadline would never end."""
        usual = "reissue" if self.audience.may_resend else self.on_timeout
        return replace(self, deadline=deadline, on_timeout=on_timeout or usual)

    def require_deadline_of(self, shortest_reissue: float) -> None:
        if self.on_timeout == "reissue" and self.deadline and self.deadline < shortest_reissue:
            raise InputError(
                "That deadline is so far below the latency that each pull would be reissued again "
                f"and again. Give at least {spoken(shortest_reissue)}."
            )

    def changed(
        self,
        rewards: RewardRange,
        quorum: float | None,
        deadline: Duration | None,
        on_timeout: str | None,
        within: Duration | None = None,
    ) -> "Rules":
        """These rules, with those that a user gave checked and put in."""
        if quorum is not None and not (isinstance(quorum, Real) and 0 < quorum <= 1):
            raise InputError(
                f"The quorum is a share above 0 and at most 1, such as 0.9, not {quoted(quorum)}."
            )
        choices: dict[str | None, OnTimeout] = {name: name for name in get_args(OnTimeout)}
        if on_timeout is not None and on_timeout not in choices:
            raise InputError(f"On timeout, choose reissue, drop or zero, not {quoted(on_timeout)}.")
        if (fate := choices.get(on_timeout, "drop")) != "drop":
            self.audience.require(fate)
        if on_timeout == "zero" and rewards.fault(0.0):
            raise InputError(
                f"Unanswered pulls can't count as zero, as rewards are {rewards}. "
                "Choose drop or reissue."
            )
        rules = replace(
            self,
            quorum=self.quorum if quorum is None else float(quorum),
            deadline=self.deadline if deadline is None else to_seconds(deadline, "deadline"),
            on_timeout=choices.get(on_timeout, self.on_timeout),
            within=self.within if within is None else to_seconds(within, "time to decide"),
        )
        if rules.within and rules.on_timeout == "zero" and not 0 < rules.window <= rules.within:
            raise InputError(
                "Under zero, each pull has the whole deadline, and that can't be cut short. To "
                f"decide within {spoken(rules.within)}, give a --deadline of at most that."
            )
        return rules
