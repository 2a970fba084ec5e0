"""The experiment in a ledger."""

from .._errors import InputError, quoted
from .._experiment import AmendableExperiment
from .._experiment.rounds import Audience
from ..policies._policy import Configured
from .ledger import Ledger


class LedgerExperiment(AmendableExperiment):
    """An experiment that lives in a ledger. It can decide only after `attach_policy`."""

    store: Ledger

    def __init__(self, ledger: Ledger, audience: Audience) -> None:
        super().__init__(ledger, audience)
        ledger.on_foreign_write = self.refresh

    def attach_policy(self, policy: Configured | None = None) -> None:
        """Let a policy decide from now on: by default, the built-in one that the ledger names."""
        if not self.policy.is_own:
            policy = self.policy
        elif policy is None:
            raise InputError(
                f"{self.store.path} is run by a policy of your own, {quoted(self.policy.name)}. "
                "Carry on from your program, with the same call to run(..., ledger=...)."
            )
        self.decide_with(policy)
