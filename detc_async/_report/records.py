"""The figures and sentences that a status holds."""

from dataclasses import dataclass, field
from typing import Literal

from .._sets.status import SetsStatus
from .._statistics.lead import Lead
from .guards import GuardStatus


@dataclass(frozen=True, slots=True)
class ArmStatus:
    """An arm's pulls and mean. `low` and `high` are its 95% range, None while unknown.

    While a study runs, the arms' ranges hold together at every look. Once it has ended, each holds
    by itself, and is narrower. If rewards drifted, the mean is of all rounds alike.
    """

    name: str
    issued: int
    answered: int
    mean: float | None
    low: float | None
    high: float | None
    handed_out: int
    chance_best: float | None
    retired: bool
    rank: int = 1
    """One more than the number of arms that are shown to be better. They hold together at 95%."""


@dataclass(frozen=True, slots=True)
class RoundStatus:
    """A round. `answered` pulls have a reward of their own, and `zeroed` ones count as zero."""

    number: int
    size: int
    answered: int
    zeroed: int
    outstanding: int
    closed: bool
    deadline_at: float | None
    why: str
    committed: str | None
    ends_at: float | None
    """When its time is up, by its deadline or by `within`."""
    listable: bool = False
    """Whether `next` is the way to get its pulls: not if visitors take them, or all are sent."""
    warnings: tuple[str, ...] = ()
    """What to see to before the next decision."""
    unit: str = "trial"
    """The word for one pull in this study's messages, such as "rating" or "person"."""
    stopped: bool = False
    """Whether every arm is probably over a guard's limit, so that the owner must amend the plan."""


@dataclass(frozen=True, slots=True)
class Findings:
    """The fields of a `Status`, which can also show itself."""

    state: Literal["waiting", "committed", "finished"]
    round: int
    outstanding: int
    """The pulls that the open round still waits for."""
    winner: str | None
    """The policy's choice. Only `shown_better` says that it is the best."""
    arms: list[ArmStatus]
    lead: Lead | None
    shown_better: bool
    verdict: str
    gain: float | None
    """The estimated total reward over an even split. None if its interval holds 0."""
    why: str
    policy: str
    horizon: int | None
    failed: int
    """The pulls that were given up on."""
    set_aside: list[dict[str, str]]
    """The latest replies that did not count, each with its `pull_id` and `reason`."""
    minimize: bool
    tied: list[str]
    """The arms whose mean is exactly that of the one in the lead."""
    failures: dict[str, int]
    """How many pulls were given up on, for each of the commonest reasons."""
    warnings: list[str]
    shortfall: float | None
    """How far the mean of the arm in the lead is expected to be from the best."""
    pulls_to_settle: int | None
    """About how many more would show a winner. None if that is out of reach, or unknown."""
    gain_low: float | None
    gain_high: float | None
    advice: str
    suggested_horizon: int | None
    """The horizon to amend to, for a good chance of choosing the best, or else for proof."""
    unspent: int
    """The pulls of the horizon that no round has taken."""
    come_back_at: float | None
    """When the open round's time is up."""
    decide_by: float | None
    changes: list[str]
    rewards: str
    about: str | None
    """With items: what the verdict is about."""
    raters: int = 0
    """How many people the answers that count name."""
    sets: SetsStatus | None = None
    """With a rating page: how its raters are getting on."""
    calls: int | None = None
    """The calls of functions and the requests in jobs, with retries. None if none was counted."""
    guards: list[GuardStatus] = field(default_factory=list)
    unit: str = "trial"
    """The word for one pull in this study's messages, such as "rating" or "person"."""
    differences: list[Lead] = field(default_factory=list)
    """Each other arm's lead over the one asked for, or the control. They hold together at 95%."""
    first_chosen: float | None = None
    """With pairs: the share of wins for the side that was shown first. A tie counts half."""
