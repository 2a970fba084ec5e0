"""Opens the experiment in a ledger, and checks that it is the one that the caller means."""

from collections.abc import Container
from pathlib import Path

from .._errors import InputError, listed, quoted
from .._experiment.answers import is_short
from .._experiment.decider import Decider
from .._experiment.experiment import Experiment
from .._experiment.hand_outs import deadline_of
from .._experiment.spec import Rules, Spec
from ..policies._policy import INFERRED, Configured, named_policy
from .ledger import Ledger, RecordedPolicy


class LedgerExperiment(Experiment):
    """An experiment that lives in a ledger. It can decide only after `adopt`."""

    store: Ledger

    def __init__(self, ledger: Ledger) -> None:
        spec, rules, self.recorded = ledger.definition()
        super().__init__(spec, rules, ledger, None)
        self._stored_rules = rules
        ledger.on_foreign_write = self._take_up_new_rules

    def _take_up_new_rules(self) -> None:
        """Processes that share a ledger follow the rules of the one that set them last."""
        if (rules := self.store.rules()) != self._stored_rules:
            self.rules = self._stored_rules = rules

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
        """Change the rules, and with them what the open round waits for."""
        if rules == self.rules:
            return
        store = self.store
        with store.transaction():
            store.save_rules(rules)
            if (latest := store.latest()) and latest.closed_at is None:
                latest.deadline_at = deadline_of(store, rules, latest)
                if rules.raters != self.rules.raters:
                    found = store.answers_between(latest.first, latest.end)
                    latest.short = sum(is_short(answers, rules.raters) for _, answers in found)
                store.save_round(latest)
        self.rules = self._stored_rules = rules

    def require_same(self, wanted: Spec, policy: Configured, given: Container[str]) -> None:
        """Refuse to carry on as a different experiment. Of the settings, only `given` count."""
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
            if key != "minimize"
        ):
            differences.append(f"its policy is {self.policy_label}, not {policy!r}")
        for name in ("seed", "rewards", "minimize", "combine"):
            if name in given and (own := getattr(spec, name)) != getattr(wanted, name):
                verb = "are" if name == "rewards" else "is"
                differences.append(f"its {name} {verb} {own}, not {getattr(wanted, name)}")
        if differences:
            raise InputError(
                f"{self.store.path} holds a different experiment: {'; '.join(differences)}. "
                "Give the same ones to carry on, or name a new ledger."
            )


def open_experiment(path: Path) -> LedgerExperiment:
    """Close its store when done."""
    ledger = Ledger(path)
    try:
        return LedgerExperiment(ledger)
    except BaseException:
        ledger.close()
        raise
