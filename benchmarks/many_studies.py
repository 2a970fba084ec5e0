"""Plays thousands of studies at once, by the rules and the test that ship, under a prying owner."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from detc_async._statistics.bar import UNPLANNED, Bar, Progress, leeway_of, z_at_the_end
from detc_async._statistics.beliefs import beliefs_of
from detc_async._statistics.differences import Differences, within_rounds_of_runs
from detc_async._statistics.estimates import Cells, estimate
from detc_async._statistics.winner import winners_of
from detc_async.policies._auto._rule import filled, next_round, opening
from detc_async.policies._best_arm._rule import FITTED, Constants, shares, whole_pulls
from detc_async.simulation import Problem
from detc_async.simulation._few_rounds import _pooled


@dataclass(frozen=True)
class Owner:
    looks: int = 1
    """In each round."""
    cuts: bool = False
    """Whether they close every round as soon as that would show a winner."""
    extensions: int = 0
    growth: float | None = 2.0
    """With None, each extension has the size that is likeliest to show the leader."""
    dropout: float = 0.0
    """The share of answers that a deadline leaves behind."""
    stops_early: bool = False


class Studies:
    def __init__(self, problem: Problem, runs: int, constants: Constants = FITTED) -> None:
        self.problem, self.runs, self.constants = problem, runs, constants
        self.rng, self.arms = np.random.default_rng(0), len(problem.arms)
        self.rounds: list[np.ndarray] = []
        self.leader, self.spent = np.zeros(runs, np.intp), np.zeros((runs, 1))
        self.bar = UNPLANNED

    @property
    def cells(self) -> Cells:
        return Cells(*np.stack(self.rounds, axis=2))

    def ahead(self, firsts: np.ndarray) -> Differences:
        return within_rounds_of_runs(self.cells, firsts, self.problem.rewards)

    def least(self, by_arm: np.ndarray) -> np.ndarray:
        """Over the leader's rivals."""
        return np.where(np.arange(self.arms) == self.leader[:, None], np.inf, by_arm).min(axis=1)

    def shown(self, bar: Bar) -> np.ndarray:
        """Whether each study's leader is shown to be better."""
        self.bar, found = bar, self.ahead(self.leader)
        return self.least(found.estimate - bar.reach(found, 2 if bar.has_a_plan else self.arms)) > 0

    def play(self, batch: np.ndarray, owner: Owner) -> Iterator[float]:
        """Yields the share of the round that is in."""
        self.spent = self.spent + batch.sum(axis=1, keepdims=True)
        batch = self.rng.binomial(batch.astype(np.int64), 1 - owner.dropout)
        self.rounds.append(np.zeros((3, *batch.shape)))
        shift = self.problem.drift * self.rng.standard_normal((self.runs, 1))
        for look in range(1, owner.looks + 1):
            new = batch * look // owner.looks - self.rounds[-1][0]
            sums, squares = self.problem.draw_cells(self.rng, new)
            self.rounds[-1] = _pooled(self.rounds[-1], new, sums + new * shift, squares)
            yield look / owner.looks

    def luck(self) -> np.ndarray:
        return self.rng.random((self.runs, self.arms))

    def looks(self, policy: str, horizon: int, owner: Owner) -> Iterator[np.ndarray]:
        """At each look, the studies that show their leader to be better."""
        name, _, rounds = policy.partition(":rounds=")
        if name == "detc-auto":
            return self._of_auto(horizon, int(rounds or 8) - 1, owner)
        if name == "greedy":
            return self._of_greedy(horizon, owner)
        return self._of_measuring(horizon, 1 if name == "uniform" else int(rounds or 4), owner)

    def _of_measuring(self, horizon: int, rounds: int, owner: Owner) -> Iterator[np.ndarray]:
        end, evenly = np.full((self.runs, 1), float(horizon)), rounds == 1
        for replans in range(owner.extensions + 1):
            for left in range(rounds, 0, -1):
                share, before = np.ones((self.runs, self.arms)), self.spent
                if self.rounds and not evenly:
                    share = shares(beliefs_of(self.cells), end - before, self.constants)
                size = np.ceil((end - before) / left)
                for part in self.play(whole_pulls(share, size, self.luck()), owner):
                    self.leader = winners_of(self.cells, self.luck()).astype(np.intp)
                    # Where studies differ in size, all get the lowest bar that any has.
                    issued = float((self.spent / end).max())
                    progress = Progress(
                        issued=issued,
                        settled=float(((before + part * size) / self.spent).max()),
                        in_time=1 - owner.dropout,
                        replans=replans,
                        has_ended=owner.cuts or (left == part == 1),
                        may_stop=owner.stops_early and part == 1,
                    )
                    yield self.shown(progress.bar)
            end, rounds = np.ceil(end * self._growth(owner, replans + 1)) + 1, min(rounds, 2)

    def _growth(self, owner: Owner, replans: int) -> np.ndarray | float:
        if owner.growth:
            return owner.growth
        found = self.ahead(self.leader)
        z = np.maximum(self.least(found.estimate / np.sqrt(found.variance)), 0.1)
        return np.clip((z_at_the_end(replans) / z[:, None]) ** 2, 1.2, 30)

    def _of_auto(self, horizon: int, waits: int, owner: Owner) -> Iterator[np.ndarray]:
        each = opening(self.arms, horizon, waits + 1, 1)
        batch, leeway = (
            np.full((self.runs, self.arms), each),
            leeway_of(each * self.arms, horizon, waits),
        )
        for left in range(waits - 1, -1, -1):
            going = batch.any(axis=1)
            for _ in self.play(batch, owner):
                plan = next_round(estimate(*self.cells), horizon - self.spent, left, self.luck())
                self.leader = np.where(going, plan.leader[:, 0], self.leader)
                yield self.shown(Progress(issued=0.0, has_ended=False).bar)
            batch = filled(plan, horizon - self.spent, 1) * going[:, None]
        yield self.shown(Progress(in_time=1 - owner.dropout, leeway=leeway).bar)

    def _of_greedy(self, horizon: int, owner: Owner, rounds: int = 40) -> Iterator[np.ndarray]:
        """A user's own: after a first round, only the two that look best are pulled."""
        batch = np.full((self.runs, self.arms), max(2, horizon // rounds // self.arms))
        for _ in range(rounds):
            for _ in self.play(batch, owner):
                counts, sums, _ = (part.sum(axis=1) for part in self.cells)
                order = (-sums / np.maximum(counts, 1) - 1e-9 * self.luck()).argsort(axis=1)
                self.leader = order[:, 0]
                yield self.shown(UNPLANNED)
            batch = np.array([2, 1, *[0] * (self.arms - 2)])[order.argsort(axis=1)]
            batch = batch * max(1, horizon // rounds // 3)
