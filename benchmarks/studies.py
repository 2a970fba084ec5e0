"""Plays one study with no ledger, and yields the evidence at each look."""

from collections.abc import Iterator

import numpy as np

from detc_async._bandit import Player, apportion
from detc_async._experiment.plan.spec import Spec
from detc_async._experiment.standing import Standing
from detc_async._statistics.bar import Progress, leeway_of
from detc_async._statistics.evidence import Data
from detc_async._statistics.pairing import Compared
from detc_async._values import NO_REWARDS, RewardRange, Totals
from detc_async.policies._policy import as_policy, fitted
from detc_async.simulation import Problem


class Played:
    def __init__(
        self, policy: str, problem: Problem, horizon: int, seed: int, rewards: str = "real"
    ) -> None:
        self.problem, self.seed, self.rng = problem, seed, np.random.default_rng(seed)
        self.spec = Spec.new(problem.arms, horizon, RewardRange.parse(rewards), seed)
        self.policy = fitted(as_policy(policy), len(problem.arms), horizon, problem.sd, None)
        self.horizon, self.chosen, self.has_ended = horizon, None, False
        self.batches: list[dict[str, int]] = []
        self.rounds: list[dict[str, Totals]] = []

    def looks(self, each_round: int = 1) -> Iterator[None]:
        """Go on to the horizon, pausing so many times in each round, and once at the end."""
        player = Player(self.policy, self.problem.arms, self.horizon, self.spec.rewards, self.seed)
        while self.chosen is None and (request := player.decide()):
            player.issue(left := dict(request.batch))
            self.chosen, shift = request.committed, self.problem.round_shift(self.rng)
            self.batches.append(request.batch)
            self.rounds.append(seen := {})
            for parts in range(each_round, 0, -1):
                for arm, n in (
                    apportion(left, -(-sum(left.values()) // parts)).items() if left else ()
                ):
                    drawn = self.problem.draw_totals(self.rng, arm, n, shift)
                    seen[arm] = seen.get(arm, NO_REWARDS).plus(drawn)
                    left[arm] -= n
                left = {arm: n for arm, n in left.items() if n}
                yield
            player.observe([(len(self.rounds), seen)])
        player.rewind()
        self.has_ended = True
        yield

    def finish(self) -> "Played":
        for _ in self.looks():
            pass
        return self

    def standing(self) -> Standing:
        arms, policy = self.problem.arms, self.policy
        issued = sum(sum(batch.values()) for batch in self.batches)
        is_decided = self.has_ended or self.chosen is not None
        answered = sum(seen.count for totals in self.rounds for seen in totals.values())
        progress = Progress(issued=answered / self.horizon, has_ended=is_decided)
        if not policy.only_measures:
            leeway = leeway_of(sum(self.batches[0].values()), self.horizon, policy.waits)
            progress = progress._replace(issued=float(is_decided), leeway=leeway)
        return Standing(
            spec=self.spec,
            policy=policy,
            data=Data(arms, arms, self.rounds, Compared(self.rounds), issued=issued),
            chosen=self.chosen,
            is_decided=is_decided,
            is_finished=self.has_ended,
            progress=progress if policy.can_replan else None,
        )
