"""Many runs of a policy, with no event loop: one by one, or thousands in lockstep."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._bandit import Player
from .._errors import InputError
from .._statistics.winner import gap_of, winner_of
from ..policies._baselines._index import INDICES, Setting
from ..policies._policy import Configured
from ._latency import Crowd
from ._problems import Floats, Model

MOST_WAITS = 5_000_000
# Past this batch, Thompson sampling has so few rounds that runs are quicker one by one.
_LARGEST_LOCKSTEP_BATCH = 50


class Run(NamedTuple):
    regret: float
    rounds: int
    wrong: bool
    elapsed_seconds: float


def is_too_slow(policy: Configured, horizon: int) -> bool:
    """Whether the policy waits for every pull, or every few, more often than we will simulate."""
    if policy.name not in (*INDICES, "delta-ucb") or policy.parameters.get("rounds"):
        return False
    return bool(horizon > MOST_WAITS * policy.parameters.get("batch", 1))


def require_tractable(policy: Configured, horizon: int) -> None:
    if is_too_slow(policy, horizon):
        raise InputError(
            f"{policy!r} would need over {MOST_WAITS:,} rounds for a horizon of {horizon:,}, "
            "which is the most that is simulated. Lower the horizon, or leave this policy out."
        )


def runs_in_lockstep(policy: Configured) -> bool:
    parameters = policy.parameters
    return (
        policy.algorithm.version > 0
        and policy.name in INDICES
        and not parameters.get("rounds")
        and parameters.get("batch", 1) <= _LARGEST_LOCKSTEP_BATCH
    )


@dataclass(frozen=True)
class Job:
    """Some runs of one fitted policy. Its results depend on nothing but its fields."""

    problem: Model
    policy: Configured
    horizon: int
    crowd: Crowd
    seed: int
    runs: range
    minimize: bool = False

    @property
    def gap(self) -> float:
        return gap_of(self.problem.means, self.minimize)

    def __call__(self) -> list[Run]:
        return self.in_lockstep() if runs_in_lockstep(self.policy) else self.one_by_one()

    def one_by_one(self) -> list[Run]:
        return [self._play(np.random.default_rng([self.seed, run])) for run in self.runs]

    def _play(self, rng: np.random.Generator) -> Run:
        problem, minimize = self.problem, self.minimize
        seed = int(rng.integers(2**62))
        flip = minimize and not self.policy.minimizes
        player = Player(self.policy, problem.arms, self.horizon, problem.rewards, seed, flip)
        bandit = player.bandit
        sizes: Counter[int] = Counter()
        draw, winner = problem.draw_totals, None
        while winner is None and (request := player.decide()):
            batch, winner = request.batch, request.committed
            if batch:
                player.issue(batch)
                sizes[sum(batch.values())] += 1
                shift = problem.round_shift(rng)
                seen = {arm: draw(rng, arm, count, shift) for arm, count in batch.items()}
                player.observe([(len(bandit.history), seen)])
        player.rewind()

        winner = winner_of(player.totals, winner, minimize, seed)
        # An even split has no most pulled arm, rounding aside: then its winner stands for it.
        favourite = max(problem.arms, key=lambda arm: bandit.pulls[arm] + 1.5 * (arm == winner))
        return Run(
            problem.regret(bandit.pulls, minimize=minimize),
            len(bandit.history),
            problem.regret({favourite: 1}, minimize=minimize) > 0,
            self.crowd.time_for_rounds(rng, sizes),
        )

    def in_lockstep(self) -> list[Run]:
        """An index policy, with one row of each array for an arm and one column for a run."""
        problem, horizon, sd = self.problem, self.horizon, self.policy.parameters["sd"]
        arms, runs = len(problem.arms), len(self.runs)
        batch = self.policy.parameters.get("batch", 1)
        rng = np.random.default_rng([self.seed, self.runs.start, 1])
        index = INDICES[self.policy.name]
        setting = Setting.for_arrays(horizon, arms, sd, problem.rewards.binary, rng)
        counts, sums = np.zeros((arms, runs)), np.zeros((arms, runs))
        flat_counts, flat_sums, columns = counts.ravel(), sums.ravel(), np.arange(runs)
        tie_breaks = rng.random((arms, runs)) * 1e-12

        sizes: Counter[int] = Counter()
        t = 0
        while t < horizon:
            size = min(batch if t else arms * -(-batch // arms), horizon - t)
            shift = problem.drift and problem.drift * rng.standard_normal(runs)
            if t:
                n = counts.copy() if batch > 1 else counts
                mean = (problem.rewards.binary * n - sums if self.minimize else sums) / (n * sd)
            for step in range(size):
                if t:
                    chosen = _top_rows(index(setting, mean, n, t) + tie_breaks)
                else:
                    chosen = np.full(runs, step % arms)
                cells = chosen * runs + columns
                flat_counts[cells] += 1
                flat_sums[cells] += problem.draw_each(rng, chosen) + shift
            sizes[size] += 1
            t += size

        gaps = np.array([problem.regret({arm: 1}, minimize=self.minimize) for arm in problem.arms])
        wrong = gaps[_top_rows(counts + rng.random(counts.shape) / 2)] > 0
        elapsed = float(np.mean([self.crowd.time_for_rounds(rng, sizes) for _ in range(20)]))
        return [
            Run(regret, sizes.total(), is_wrong, elapsed)
            for regret, is_wrong in zip((gaps @ counts).tolist(), wrong.tolist(), strict=True)
        ]


def _top_rows(scores: Floats) -> NDArray[np.intp]:
    # For two rows, a comparison is far quicker than argmax.
    return np.asarray(scores[1] > scores[0] if len(scores) == 2 else scores.argmax(axis=0), np.intp)
