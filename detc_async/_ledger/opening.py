"""Opens the experiment in a ledger, and checks that it is the one that the caller means."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._errors import InputError, listed, quoted
from .._experiment.decider import Decider
from .._experiment.experiment import Experiment
from .._experiment.spec import Rules, Spec
from .._values import RewardRange
from ..policies._policy import INFERRED, Configured, named_policy
from .ledger import Ledger, RecordedPolicy


class Study(Experiment):
    """An experiment that lives in a ledger. It can decide only after `adopt`."""

    store: Ledger

    def __init__(self, ledger: Ledger) -> None:
        spec, rules, self.recorded = ledger.definition()
        super().__init__(spec, rules, ledger, None)

    @property
    def policy_label(self) -> str:
        if not self.recorded.version:
            return self.recorded.name
        return repr(named_policy(self.recorded.name, self.recorded.parameters))

    def adopt(self, policy: Configured | None = None) -> None:
        """Let a policy decide from now on: by default, the built-in one that the ledger names."""
        recorded = self.recorded
        if recorded.version:
            policy = named_policy(recorded.name, recorded.parameters)
        elif policy is None:
            raise InputError(
                f"{self.store.path} is run by a policy of your own, {quoted(recorded.name)}. "
                "Carry on from your program, with the same call to run(..., ledger=...)."
            )
        self.decider = Decider(policy, self.spec, self.store)
        with self.store.transaction(write=False):
            self.decider.catch_up()  # So that a changed policy is caught before anything is sent.
        if (current := RecordedPolicy.of(policy)) != recorded:
            self.store.save_policy(current)
            self.recorded = current

    def follow(self, rules: Rules) -> None:
        if rules != self.rules:
            self.store.save_rules(rules)
            self.rules = rules

    def require_same(
        self, wanted: Spec, policy: Configured, seed: int | None, rewards: RewardRange | None
    ) -> None:
        """Refuse to carry on as a different experiment. What was left out is not compared."""
        spec, recorded = self.spec, self.recorded
        differences = []
        if set(wanted.arms) != set(spec.arms):
            differences.append(f"its arms are {listed(spec.arms)}, not {listed(wanted.arms)}")
        elif edited := [arm for arm, to in wanted.arms.items() if to and to != spec.arms[arm]]:
            differences.append(f"its arms have other fields: {listed(edited)}")
        if wanted.horizon != spec.horizon:
            differences.append(f"its horizon is {spec.horizon}, not {wanted.horizon}")
        if (policy.name, bool(policy.algorithm.version)) != (
            recorded.name,
            bool(recorded.version),
        ) or any(
            value is not INFERRED and value != recorded.parameters.get(key, value)
            for key, value in policy.parameters.items()
        ):
            differences.append(f"its policy is {self.policy_label}, not {policy!r}")
        if seed not in (None, spec.seed):
            differences.append(f"its seed is {spec.seed}, not {seed}")
        if rewards not in (None, spec.rewards):
            differences.append(f"its rewards are {spec.rewards}, not {rewards}")
        if differences:
            raise InputError(
                f"{self.store.path} holds a different experiment: {'; '.join(differences)}. "
                "Give the same ones to carry on, or name a new ledger."
            )


@contextmanager
def open_study(path: Path) -> Iterator[Study]:
    ledger = Ledger(path)
    try:
        yield Study(ledger)
    finally:
        ledger.close()
