"""Opens the experiment in a ledger, and checks that it is the one that the caller means."""

from collections.abc import Collection, Mapping

from .._errors import InputError, listed, quoted
from .._experiment.changes.closing import follow_retirement
from .._experiment.changes.decider import Decider
from .._experiment.changes.new_rules import follow_new_rules
from .._experiment.experiment import Experiment
from .._experiment.plan.amendments import Amendment, definitions
from .._experiment.plan.design import Design
from .._experiment.rounds.rules import Rules
from ..policies._policy import INFERRED, Configured
from .ledger import Ledger
from .location import LedgerName, locate
from .plan import RecordedPolicy


class LedgerExperiment(Experiment):
    """An experiment that lives in a ledger. It can decide only after `attach_policy`."""

    store: Ledger

    def __init__(self, ledger: Ledger) -> None:
        with ledger.transaction(write=False):
            spec, rules, self.recorded = ledger.definition()
            super().__init__(spec, rules, ledger, self.recorded.described())
            self.decider = None
            self._plan_version = ledger.plan_version()
        self.overturned_round = self._plan_version[1]
        self._stored_rules = rules
        ledger.on_foreign_write = self.refresh

    def refresh(self) -> None:
        """Processes that share a ledger follow the rules and the plan that were set last."""
        if (rules := self.store.rules()) != self._stored_rules:
            self.rules = self._stored_rules = rules
        if (plan_version := self.store.plan_version()) != self._plan_version:
            self._plan_version, self.overturned_round = plan_version, plan_version[1]
            self.spec, _, self.recorded = self.store.definition()
            self.policy = self.recorded.described()
            if self.decider is not None:
                self.decider.forget()
                self.decider = Decider(self.policy, self.spec, self.store)

    def retire(self, reasons: Mapping[str, str], now: float) -> None:
        latest = self.store.latest()
        done = latest.number if latest else 0
        changes = [Amendment(now, done, "retire", why, arm) for arm, why in reasons.items()]
        self.store.amend(changes, {})
        self.refresh()
        follow_retirement(self, now)
        for change in changes:
            self.notify(str(change), now)

    @property
    def policy_label(self) -> str:
        return repr(self.policy)

    def attach_policy(self, policy: Configured | None = None) -> None:
        """Let a policy decide from now on: by default, the built-in one that the ledger names."""
        recorded = self.recorded
        if recorded.version:
            policy = self.policy
        elif policy is None:
            raise InputError(
                f"{self.store.path} is run by a policy of your own, {quoted(recorded.name)}. "
                "Carry on from your program, with the same call to run(..., ledger=...)."
            )
        self.decider = Decider(policy, self.spec, self.store)
        with self.store.transaction(write=False):
            self.decider.catch_up()  # So that a changed policy is caught before anything is sent.
        if (current := RecordedPolicy.of(policy)) != recorded and recorded == self.recorded:
            self.store.save_policy(current)
            self.recorded, self.policy = current, current.described()

    def change_rules(self, rules: Rules) -> None:
        """Change the rules, and with them what the open round waits for."""
        if rules == self.rules:
            return
        store, before = self.store, self.rules
        with store.transaction():
            store.save_rules(rules)
            self.refresh()
            follow_new_rules(self, before, self.policy)

    def require_same(self, design: Design, given: Collection[str]) -> None:
        """Refuse to carry on as a different experiment. Of the settings, only `given` count."""
        spec, recorded, wanted, policy = self.spec, self.recorded, design.spec, design.policy
        with self.store.transaction(write=False):
            changes = self.store.amendments()
        arm_sets, horizons = definitions(spec, changes)
        rounds = [change.old for change in changes if change.kind == "rounds"]
        differences = []
        if set(wanted.arms) not in arm_sets:
            differences.append(f"its arms are {listed(spec.arms)}, not {listed(wanted.arms)}")
        elif edited := [arm for arm, to in wanted.arms.items() if to and to != spec.arms[arm]]:
            differences.append(f"its arms have other fields: {listed(edited)}")
        sizes = [change for change in changes if change.kind == "list"]
        if sizes:  # The list may be given as it was, or as it is now.
            given = {*given} - {"recipients"}
            horizons.add(wanted.recipients)
        if wanted.horizon not in horizons:
            differences.append(f"its horizon is {spec.horizon}, not {wanted.horizon}")
        if (policy.name, bool(policy.algorithm.version)) != (
            recorded.name,
            bool(recorded.version),
        ) or any(
            value is not INFERRED and value != recorded.parameters.get(key, value)
            for key, value in policy.parameters.items()
            if key != "minimize" and not (key == "rounds" and value in rounds)
        ):
            differences.append(f"its policy is {self.policy_label}, not {policy!r}")
        for name in ("seed", "rewards", "minimize", "combine", "items", "recipients"):
            if name in given and (own := getattr(spec, name)) != getattr(wanted, name):
                verb = "are" if name.endswith("s") else "is"
                differences.append(f"its {name} {verb} {own}, not {getattr(wanted, name)}")
        if missing := {g.name for g in wanted.guards} - {g.name for g in spec.guards}:
            differences.append(f"it has no guard {listed(sorted(missing))}")
        if not differences:
            if design.items and not self.store.items.are_given(design.items):
                differences.append("its items are not the ones given")
            keys = design.recipients and (key for key, _ in design.recipients.in_order())
            if keys and not self.store.recipients.are_given(keys, may_lack_some=bool(sizes)):
                differences.append("its recipients are not the ones given")
        if differences:
            raise InputError(
                f"{self.store.path} holds a different experiment: {'; '.join(differences)}. "
                "Give the same ones to carry on, or name a new ledger."
            )


def open_experiment(name: LedgerName) -> LedgerExperiment:
    """Close its store when done."""
    ledger = Ledger(locate(name))
    try:
        return LedgerExperiment(ledger)
    except BaseException:
        ledger.close()
        raise
