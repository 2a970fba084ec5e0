"""The experiment in a ledger."""

from collections.abc import Mapping
from dataclasses import replace

from .._errors import InputError, quoted
from .._experiment.changes.closing import follow_retirement
from .._experiment.changes.decider import Decider
from .._experiment.changes.new_rules import follow_new_rules
from .._experiment.experiment import Experiment
from .._experiment.plan.amendments import Amendment
from .._experiment.rounds.audience import Audience
from .._experiment.rounds.rules import Rules
from ..policies._policy import Configured
from .ledger import Ledger
from .plan import RecordedPolicy


class LedgerExperiment(Experiment):
    """An experiment that lives in a ledger. It can decide only after `attach_policy`."""

    store: Ledger

    def __init__(self, ledger: Ledger, audience: Audience) -> None:
        with ledger.transaction(write=False):
            spec, rules, self.recorded = ledger.definition()
            rules = replace(rules, audience=audience)
            super().__init__(spec, rules, ledger, self.recorded.described())
            self.decider = None
            self._plan_version = ledger.plan_version()
        self.overturned_round = self._plan_version[1]
        self._stored_rules = rules
        ledger.on_foreign_write = self.refresh

    def refresh(self) -> None:
        """Processes that share a ledger follow the rules and the plan that were set last."""
        if (rules := self.store.rules()) != self._stored_rules:
            self.rules = self._stored_rules = replace(rules, audience=self.audience)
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
