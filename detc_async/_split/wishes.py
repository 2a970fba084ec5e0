"""The study that an app's code asks for, and what follows where its ledger holds another."""

import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

from .._bandit import PolicyFunction
from .._durations import Duration, spoken, to_seconds
from .._errors import InputError, listed, quoted
from .._experiment.plan import Arms, Share, definitions, require_fit
from .._ledger.database import Database
from .._ledger.experiment import LedgerExperiment
from .._ledger.in_memory import MemoryDatabase
from .._study.same_study import fixed_differences
from .._study.settings import Design, Settings
from .._tables.reader import Hints
from .._values import RewardRange
from ..policies._policy import as_policy, fitted, require_able

_NAMES_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class Wishes:
    design: Design
    fallback: str

    @classmethod
    def checked(
        cls,
        *,
        arms: Arms,
        horizon: int,
        window: Duration,
        rewards: str | tuple[float, float],
        policy: PolicyFunction | str,
        control: str | None,
        holdout: Share | None,
        fallback: str | None,
    ) -> Self:
        """It does no I/O."""
        chosen, declared = as_policy(policy), RewardRange.parse(rewards)
        require_able(chosen, "replan", "count those who come while a round is full")
        if declared.fault(0.0):
            raise InputError(
                f"A user who does nothing counts as 0, which is outside the rewards {declared}. "
                "Give binary, real, or a range that holds 0."
            )
        settings = Settings(
            arms=arms,
            horizon=horizon,
            rewards=declared,
            seed=None,
            minimize=None,
            combine="max" if declared.binary else "sum",
            items=None,
            recipients=None,
            key=None,
            control=control,
            holdout=holdout,
        )
        draft = settings.design(chosen, Hints())
        spec = draft.spec
        rules = draft.rules.changed(declared, None, to_seconds(window, "window"), "zero")
        ready = fitted(chosen, len(spec.arms), spec.horizon, declared.half, None)
        require_fit(spec, rules, ready)
        wishes = cls(
            design=draft._replace(rules=rules, policy=ready),
            fallback=(control or next(iter(spec.arms))) if fallback is None else fallback,
        )
        wishes.require_arm(wishes.fallback, "The fallback")
        return wishes

    def require_arm(self, arm: object, kind: str) -> None:
        if not isinstance(arm, str) or arm not in self.design.spec.arms:
            names = listed(self.design.spec.arms)
            raise InputError(f"{kind} {quoted(arm)} is no arm. Choose one of {names}.")

    def create(self, database: Database, warn: Callable[[str], None]) -> None:
        self.design.create_ledger(database)
        if not isinstance(database, MemoryDatabase):
            warn(
                f"There was no ledger at {database.location}, so a new test was begun. If one "
                "should have been there, its disk may not last: keep it in PostgreSQL."
            )

    def amend(self, experiment: LedgerExperiment, now: float) -> list[str]:
        """Add what the code has and the study lacks. Nothing is ever taken away."""
        wanted, spec, rules = self.design.spec, experiment.spec, experiment.rules
        is_bare = rules.deadline is None and experiment.store.latest() is None  # From `detc new`.
        if is_bare and not spec.rewards.fault(0.0):
            experiment.change_rules(
                rules.changed(spec.rewards, None, self.design.rules.deadline, "zero")
            )
        if not experiment.policy.can_replan or spec.arms.keys().isdisjoint(wanted.arms):
            return []
        add = {arm: fields for arm, fields in wanted.arms.items() if arm not in spec.arms}
        # Code that lacks an arm in play may only have renamed it, so its owner must decide.
        if not {*spec.active} <= {*wanted.arms} or "add" not in experiment.policy.algorithm.able:
            add = {}
        is_higher = spec.horizon and wanted.horizon and wanted.horizon > spec.horizon
        horizon = wanted.horizon if is_higher else None
        try:
            return experiment.amend(now, add=add, horizon=horizon)
        except InputError:  # It changed nothing, and what then differs is warned of.
            return []

    def differences(self, experiment: LedgerExperiment) -> Iterator[str]:
        """Each is a warning that names its fix."""
        ledger = experiment.store.path
        yield from self._of_arms(experiment, f"detc amend {shlex.quote(str(ledger))}")
        fixed = [*self._of_plan(experiment)]
        fixed += fixed_differences(experiment, self.design, ("rewards", "control", "holdout"))
        if fixed:
            yield (
                f"The code differs from {ledger}, whose plan goes on: {'; '.join(fixed)}. Give "
                "the same in code, or name a new ledger to start another test."
            )

    def _of_arms(self, experiment: LedgerExperiment, amend: str) -> Iterator[str]:
        spec, wanted = experiment.spec, self.design.spec.arms
        if unknown := [arm for arm in spec.active if arm not in wanted]:
            retire = shlex.join(word for arm in unknown for word in ("--retire-arm", arm))
            yield (
                f"The study has {listed(unknown, _NAMES_SHOWN)}, which this code lacks. While a "
                f"round tries that, newcomers here get {quoted(self.fallback)}, uncounted. Deploy "
                f"code with every arm, or run: {amend} {retire}"
            )
        if new := [arm for arm in wanted if arm not in spec.arms]:
            fix = "Name a new ledger to test it."
            if "add" in experiment.policy.algorithm.able:
                add = shlex.join(word for arm in new for word in ("--add-arm", arm))
                fix = f"Name a new ledger, or run: {amend} {add}"
            yield f"The study has no arm {listed(new, _NAMES_SHOWN)}, so nobody gets that. {fix}"

    def _of_plan(self, experiment: LedgerExperiment) -> Iterator[str]:
        spec, rules, wanted = experiment.spec, experiment.rules, self.design
        if wanted.spec.horizon not in definitions(spec, experiment.store.amendments())[1]:
            yield f"its horizon is {spec.horizon}, not {wanted.spec.horizon}"
        if rules.on_timeout != "zero" or rules.deadline is None:
            yield "it has no window, so users who do nothing are not counted as 0"
        elif rules.deadline != wanted.rules.deadline:
            yield f"its window is {spoken(rules.deadline)}, not {spoken(wanted.rules.window)}"
        if spec.combine not in (("first", "max") if spec.rewards.binary else ("sum",)):
            yield f"it combines a user's events by {quoted(spec.combine)}"
