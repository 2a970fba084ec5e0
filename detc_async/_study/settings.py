"""Turns the settings that `run` and `Study.create` share into a design."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError
from .._experiment.plan import (
    Arms,
    Share,
    Spec,
    checked_margin,
    with_control,
    with_limits,
    with_pairs,
)
from .._experiment.pulls import Combine
from .._experiment.rounds import ANYONE, Rules
from .._guards.limits import parse_guards
from .._ledger.database import Database
from .._ledger.items import fill_items
from .._ledger.ledger import database_at
from .._ledger.location import Location
from .._ledger.plan import fill_plan
from .._ledger.recipients import fill_recipients
from .._ledger.samples import fill_samples
from .._ledger.statements import Statements
from .._recipients.audience import usual_rules
from .._recipients.reading import RecipientList, read_recipients
from .._sets.audience import SetAudience
from .._sets.samples.sampling import Sampling
from .._tables.arms_file import read_arms
from .._tables.reader import Hints
from .._tables.rosters import Roster
from .._values import RewardRange
from ..policies._policy import Configured, minimizing, require_able
from .items import read_items


class Design(NamedTuple):
    """All that makes a study, before anything is created."""

    spec: Spec
    rules: Rules
    policy: Configured
    items: Sequence[Mapping[str, Any]]
    recipients: RecipientList | None
    sampling: Sampling | None

    def create_ledger(self, location: Location | Database) -> None:
        """Raises FileExistsError if anything has that name."""

        def fill(db: Statements) -> None:
            fill_plan(db, self.spec, self.rules, self.policy)
            fill_items(db, self.items)
            if self.recipients:
                fill_recipients(db, self.recipients.columns, self.recipients.in_order())
            if self.sampling:
                fill_samples(db, self.sampling.page, self.sampling.samples, self.spec.seed)

        database_at(location).create(fill)


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    arms: Arms | PathLike[str] | None
    horizon: int | None
    rewards: RewardRange
    seed: int | None
    minimize: bool | None
    combine: Combine | None
    items: Roster | None
    recipients: Roster | None
    key: str | None
    guards: Iterable[str] = ()
    sampling: Sampling | None = None
    control: str | None = None
    holdout: Share | None = None
    margin: Share | None = None
    pairs: bool = False

    def design(self, policy: Configured, hints: Hints) -> Design:
        """Its policy is not fitted yet, and its rules are the defaults."""
        arms = self._arms(hints)
        if self.sampling:
            require_able(policy, "raters", "run a rating page, as it does not allow for raters")
            if self.horizon is None:
                raise InputError("Say how many ratings you will buy, as in --horizon 900.")
        minimize = minimizing(policy, self.minimize)
        spec = Spec.new(arms, self.horizon, self.rewards, self.seed, minimize, self.combine)
        spec = with_pairs(spec) if self.pairs else spec
        margin = checked_margin(self.margin, spec)
        spec = replace(spec, guards=parse_guards(self.guards), margin=margin)
        spec = with_control(spec, self.control, self.holdout)
        items = [] if self.items is None else read_items(self.items, spec, hints)
        people, rules = None, Rules(audience=SetAudience() if self.sampling else ANYONE)
        if self.recipients is not None:
            people = read_recipients(
                self.recipients, self.key, spec, items[0] if items else (), hints
            )
            rules = usual_rules(spec, people)
        elif self.key is not None:
            raise InputError("--key names a column of the recipients. Add --recipients FILE.")
        spec = with_limits(spec, len(items), people.count if people else 0)
        return Design(spec, rules, policy, items, people, self.sampling)

    def _arms(self, hints: Hints) -> Arms:
        if self.sampling is None:
            if self.arms is None:
                raise InputError("Give the arms, or the samples to rate.")
            return (
                read_arms(Path(self.arms), hints) if isinstance(self.arms, PathLike) else self.arms
            )
        others = (self.arms, self.items, self.recipients)
        if any(other is not None for other in others) or self.combine not in (None, "first"):
            raise InputError(
                "The samples give the arms and the items, and each pull has one rater. Leave out "
                "--arms, --arms-file, --items, --recipients and --combine."
            )
        return list(dict.fromkeys(one.arm for one in self.sampling.samples if one.arm is not None))
