"""A policy as a ledger keeps it."""

from typing import Any, NamedTuple

from ...policies._policy import Configured, absent_policy, named_policy


class RecordedPolicy(NamedTuple):
    name: str
    version: int
    parameters: dict[str, Any]
    constants: dict[str, float]

    @classmethod
    def of(cls, policy: Configured) -> "RecordedPolicy":
        algorithm = policy.algorithm
        return cls(policy.name, algorithm.version, {**policy.parameters}, {**algorithm.constants})

    def described(self) -> Configured:
        """A user's own policy is only described: it can't be called."""
        return (
            named_policy(self.name, self.parameters)
            if self.version
            else absent_policy(self.name, self.parameters)
        )

    def is_named_like(self, policy: Configured) -> bool:
        """A command knows a user's own as module:function, and a program by the function alone."""
        names = (self.name, policy.name)
        if not (policy.is_own and all(":" in name for name in names)):
            names = (self.name.rpartition(":")[2], policy.name.rpartition(":")[2])
        return policy.is_own == (not self.version) and names[0] == names[1]
