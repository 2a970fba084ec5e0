"""The experiment in a ledger."""

import shlex
from dataclasses import replace
from functools import partial

from .._errors import InputError, quoted
from .._experiment import AmendableExperiment
from .._experiment.rounds import Audience
from ..policies._policy import INFERRED, Configured
from .ledger import Ledger


class LedgerExperiment(AmendableExperiment):
    """An experiment that lives in a ledger. It can decide only after `attach_policy`."""

    store: Ledger

    def __init__(self, ledger: Ledger, audience: Audience) -> None:
        super().__init__(ledger, audience)
        ledger.on_foreign_write = self.refresh

    def attach_policy(self, policy: Configured | None = None) -> None:
        """Let a policy decide from now on: by default, the built-in one that the ledger names."""
        own = self.policy
        if own.is_own and policy is None:
            how = "Carry on from your program, with the same call to run(..., ledger=...), or name "
            how += "it with --policy MODULE:FUNCTION."
            if ":" in own.name:
                how = (
                    f"A ledger never imports it, so give it again: --policy {shlex.quote(own.name)}"
                )
            raise InputError(
                f"{self.store.path} is run by a policy of your own, {quoted(own.name)}. {how}"
            )
        if policy is None or not own.is_own:
            self.decide_with(own)
        elif ":" not in own.name and ":" not in policy.name:
            self.decide_with(policy)  # It may have been renamed, and its replay will tell.
        else:
            self.require_policy(policy)
            self.decide_with(Configured(own.parameters, replace(policy.algorithm, name=own.name)))

    def require_policy(self, policy: Configured) -> None:
        """Parameters that are left out are the ledger's."""
        own, function = self.policy, policy.algorithm.function
        given = function.keywords if isinstance(function, partial) else policy.parameters
        if not policy.is_own:
            given = {
                k: v
                for k, v in given.items()
                if v != policy.algorithm.defaults[k] and v is not INFERRED
            }
        usual = policy.algorithm.defaults | {**own.parameters}
        differs = any(usual.get(key) != value for key, value in given.items())
        if differs or not self.recorded_policy.is_named_like(policy):
            raise InputError(
                f"{self.store.path} is run by {own!r}, not {policy!r}. "
                "Give that, or make a new study."
            )
