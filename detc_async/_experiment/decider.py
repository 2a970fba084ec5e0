"""Keeps a policy in step with the recorded history, and asks it for the next batch."""

from collections.abc import Mapping, Sequence

from .._bandit import Observation, Player, Request
from .._errors import PolicyError, quoted
from .._values import Totals
from ..policies._policy import Configured, Parameters
from .spec import Spec
from .store import Store


class Decider:
    """After a restart, or when another process has decided, it catches up by replay."""

    def __init__(self, policy: Configured, spec: Spec, store: Store) -> None:
        self.policy = policy
        self._spec = spec
        self._store = store
        self.player = self._new_player()

    def decide(self, rounds: int, seen: Sequence[Observation]) -> Request | None:
        """The batch after `rounds` recorded ones, given what changed since the last decision."""
        if len(self.player.bandit.history) < rounds:
            self.catch_up()
        self.player.observe(seen)
        return self.player.decide()

    def forget(self) -> None:
        """Start again from the store, after a decision that did not get recorded."""
        self.player.rewind()
        self.player = self._new_player()

    def _new_player(self) -> Player:
        spec = self._spec
        return Player(self.policy, list(spec.arms), spec.horizon, spec.rewards, spec.seed)

    def catch_up(self) -> None:
        """Replay the decisions that the policy has not made itself."""
        player = self.player
        for seen, batch in self._store.decisions(after=len(player.bandit.history)):
            player.observe(seen)
            if self.policy.algorithm.from_history:
                player.rewind()
            elif (asked := (request := player.decide()) and request.batch) != batch:
                raise PolicyError(
                    f"The policy {self.policy.name} no longer replays this ledger: in round "
                    f"{len(player.bandit.history) + 1} it asked for {quoted(batch, 200)}, and now "
                    f"asks for {quoted(asked or 'nothing', 200)}. Nothing was sent. "
                    "Restore the policy as it was, or start a new ledger."
                )
            player.issue(batch)


def apparent_winner(totals: Mapping[str, Totals], parameters: Parameters) -> str | None:
    """The winner when no commit names one: the best of the arms that were measured most."""
    most = max(seen.count for seen in totals.values())
    contenders = [arm for arm, seen in totals.items() if seen.count and 2 * seen.count >= most]
    sign = -1 if parameters.get("minimize") else 1
    return max(contenders, key=lambda arm: sign * totals[arm].mean, default=None)
