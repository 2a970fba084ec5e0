"""Keeps a policy in step with the recorded history, and asks it for the next batch."""

from collections import Counter
from collections.abc import Mapping, Sequence

from ..._bandit import Limits, Observation, Player, Request
from ..._errors import PolicyError, quoted
from ...policies._pairs import for_pairs
from ...policies._policy import Configured
from ..plan.spec import Spec
from ..store import Store


class Decider:
    """After a restart, or when another process has decided, it catches up by replay."""

    _budget_changes: Counter[str]

    def __init__(self, policy: Configured, spec: Spec, store: Store) -> None:
        self.policy = policy
        self._spec = spec
        self._store = store
        self.player = self._new_player()

    def prepare(
        self, rounds: int, seen: Sequence[Observation], pending: Mapping[str, int], limits: Limits
    ) -> None:
        """Make the player ready to decide after `rounds` recorded ones, with what has changed."""
        if len(self.player.bandit.history) < rounds:
            self.catch_up()
        player = self.player
        self._update_budget()
        player.observe(seen)
        player.set_pending(pending)
        player.bandit.limits = limits

    def _update_budget(self) -> None:
        """Pulls may have gone back to the budget, or been added, since their round was decided."""
        if (changes := self._store.budget_changes()) or self._budget_changes:
            if not self.policy.can_replan:  # Its stages must replay, so the audience makes up.
                return
            total: Counter[str] = Counter()
            for counts in changes:
                total.update(counts)
            before, self._budget_changes = self._budget_changes, total
            self.player.take_back({arm: before[arm] - total[arm] for arm in {*before, *total}})

    def forget(self) -> None:
        """Start again from the store, after a decision that did not get recorded."""
        self.player.rewind()
        self.player = self._new_player()

    def _new_player(self) -> Player:
        spec, flip = self._spec, self._spec.minimize and not self.policy.minimizes
        self._budget_changes = Counter()
        rule = for_pairs(self.policy) if spec.pairs else self.policy
        player = Player(rule, spec.keys_of(spec.arms), spec.horizon, spec.values, spec.seed, flip)
        player.bandit.arms, player.bandit.first_plan = tuple(spec.active), spec.first_plan
        return player

    def catch_up(self) -> None:
        """Replay the decisions that the policy has not made itself."""
        player = self.player
        for seen, batch, pending, kind in self._store.decisions(after=len(player.bandit.history)):
            player.observe(seen)
            if self.policy.algorithm.from_history or kind != "policy":
                player.rewind()
            else:
                player.set_pending(pending)
                self._require_same(player.decide(), batch)
            player.issue(batch)
        self._update_budget()

    def _require_same(self, request: Request | None, batch: dict[str, int]) -> None:
        asked = request and request.batch
        # Nothing follows a commit, and versions of a built-in policy may break its ties otherwise.
        is_our_commit = request and request.committed and self.policy.algorithm.version
        if asked != batch and not (is_our_commit and len(batch) == 1):
            raise PolicyError(
                f"The policy {self.policy.name} no longer replays this ledger: in round "
                f"{len(self.player.bandit.history) + 1} it asked for {quoted(batch, 200)}, and now "
                f"asks for {quoted(asked or 'nothing', 200)}. Nothing was sent. "
                "Restore the policy as it was, or start a new ledger."
            )
