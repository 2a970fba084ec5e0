"""Some runs of one policy on one problem, and what each came to."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._experiment.plan import (
    Share,
    Spec,
    checked_margin,
    require_fit,
    with_control,
    with_limits,
    with_pairs,
)
from .._experiment.rounds import Rules
from .._statistics.estimates import Floats
from .._statistics.winner import gap_of
from ..policies._policy import Configured
from ._latency import Crowd
from ._problems import Model, Panel
from ._waits import Waits


class Runs(NamedTuple):
    """An array of each figure, with an entry for each run."""

    regret: Floats
    rounds: Floats
    wrong: Floats
    elapsed_seconds: Floats
    decided_seconds: Floats
    pulls: Floats
    shortfall: Floats


class RunFigures(NamedTuple):
    pulls: list[int]
    winner: str | None
    rounds: int
    decided_seconds: float
    elapsed_seconds: float


@dataclass(frozen=True)
class Job:
    """The policy is fitted. The results depend on nothing but these fields."""

    problem: Model
    policy: Configured
    horizon: int
    crowd: Crowd
    rules: Rules
    seed: int
    runs: range
    minimize: bool = False
    control: str | None = None
    holdout: Share | None = None
    margin: Share | None = None

    def new_spec(self, seed: int) -> Spec:
        """For a run through the scheduler. It refuses what a real study would."""
        problem = self.problem
        spec = Spec.new(problem.arms, self.horizon, problem.rewards, seed, self.minimize)
        spec = with_pairs(spec) if problem.pairs else spec
        spec = replace(spec, margin=checked_margin(self.margin, spec))
        spec = with_limits(with_control(spec, self.control, self.holdout), len(self.items or ()), 0)
        require_fit(spec, self.rules, self.policy)
        return spec

    @property
    def gap(self) -> float:
        return gap_of(self.problem.means, self.minimize)

    @property
    def gaps(self) -> Floats:
        means = np.array(list(self.problem.means.values())) * (-1 if self.minimize else 1)
        return np.asarray(means.max() - means)

    @property
    def items(self) -> tuple[str, ...] | None:
        return self.problem.items if "items" in self.policy.algorithm.able else None

    @property
    def has_raters(self) -> bool:
        return isinstance(self.problem, Panel)

    @property
    def needs_the_scheduler(self) -> bool:
        """The quick engines know nothing of raters, pairs, a holdout, or stopping at a margin."""
        stops_at_a_margin = self.margin is not None and self.policy.parameters.get("stop_early")
        has_holdout = self.control is not None and self.new_spec(0).holdout
        return bool(self.has_raters or self.problem.pairs or has_holdout or stops_at_a_margin)

    @property
    def waits_for_all(self) -> bool:
        """Whether every decision sees every earlier pull's reward, so that time changes nothing."""
        rules = self.rules
        return rules.quorum == 1 and rules.deadline is None and rules.within is None

    def is_worse(self, gaps: Floats) -> NDArray[np.bool_]:
        """Whether arms this far behind the best are behind by more than rounding or the margin."""
        margin = 0.0 if self.margin is None else self.new_spec(0).margin or 0.0
        return np.asarray(gaps > margin + 1e-12 * self.gaps.max())

    def waits(self, rng: np.random.Generator) -> Waits:
        return Waits(self.crowd, self.rules, max(1, self.policy.waits), rng)

    def gathered(self, runs: list[RunFigures]) -> Runs:
        pulls, winners, *others = zip(*runs, strict=True)
        places = [-1 if arm is None else self.problem.arms.index(arm) for arm in winners]
        return self.summed_up(*(np.array(column, float) for column in (pulls, places, *others)))

    def summed_up(
        self, pulls: Floats, winners: Floats, rounds: Floats, decided: Floats, elapsed: Floats
    ) -> Runs:
        """`pulls` has a row for each run. A winner of -1 is none, which is as good as a guess."""
        gaps = self.gaps
        # An even split has no most pulled arm, rounding aside: then its winner stands for it.
        favourite = (pulls + 1.5 * (np.arange(len(gaps)) == winners[:, None])).argmax(axis=1)
        shortfall = np.where(winners < 0, gaps.mean(), gaps[winners.astype(np.intp)])
        wrong = self.is_worse(gaps[favourite]).astype(float)
        return Runs(pulls @ gaps, rounds, wrong, elapsed, decided, pulls.sum(axis=1), shortfall)


def share_of(rng: np.random.Generator, pool: Floats, count: Floats) -> Floats:
    """Which arms `count` pulls belong to, if they are picked at random from each row of `pool`."""
    left, count = pool.sum(axis=1), np.minimum(count, pool.sum(axis=1))
    if ((count == left) | (count == 0)).all():
        return np.where((count > 0)[:, None], pool, 0.0)
    picked = np.zeros_like(pool)
    for arm, own in enumerate(pool.T):
        left = left - own
        if max(own.max(), left.max()) < 1e9:
            picked[:, arm] = rng.hypergeometric(*(n.astype(np.int64) for n in (own, left, count)))
        else:
            picked[:, arm] = np.round(count * own / np.maximum(own + left, 1))
        count = count - picked[:, arm]
    return picked


def fair_share(rng: np.random.Generator, batch: Floats, count: Floats) -> Floats:
    """The arms of the first `count` pulls of each row, in an order that is fair to each arm."""
    sizes = batch.sum(axis=1, keepdims=True)
    if (count[:, None] == sizes).all():
        return batch
    ends = batch.cumsum(axis=1) * (count[:, None] / np.maximum(sizes, 1))
    whole: Floats = np.floor(ends + 0.001 + 0.998 * rng.random(sizes.shape))
    return np.diff(whole, axis=1, prepend=0)
