"""Thousands of runs of `detc-auto`, `best-arm` or `uniform` at once, from the rules that ship."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._statistics.beliefs import beliefs_of
from .._statistics.estimates import Cells, Floats, estimate
from .._statistics.winner import winners_of
from ..policies._auto._rule import filled, next_round, opening
from ..policies._best_arm._rule import even_share, round_size, shares, whole_pulls
from ._job import Job, Runs, fair_share, share_of

# Floats count pulls exactly up to here.
_LONGEST_HORIZON = 10**15
_MOST_ROUNDS = 64

Indices = NDArray[np.intp]
Step = Callable[[Cells, Floats, int, Floats], tuple[Floats, Floats]]
"""From the cells, the pulls and rounds left, and luck: a batch, all zero to end, and the leader."""


def suits(job: Job) -> bool:
    policy = job.policy
    return (
        not policy.is_own
        and policy.name in ("detc-auto", "best-arm", "uniform")
        and not policy.parameters.get("stop_early")
        and policy.waits <= _MOST_ROUNDS
        and job.items is None
        and job.horizon <= _LONGEST_HORIZON
    )


def few_rounds(job: Job) -> Runs:
    rng = np.random.default_rng([job.seed, job.runs.start, 2])
    world, winners = _until_decided(job, rng)
    decided = world.seconds()
    if job.policy.algorithm.commits:
        guesses = rng.integers(len(job.problem.arms), size=len(winners))
        world.commit(np.where(winners < 0, guesses, winners).astype(np.intp))
    return job.summed_up(world.pulls, winners, world.rounds, decided, world.seconds())


def compared_in(job: Job) -> tuple[Cells, Indices, Floats]:
    """Up to each run's decision: the rewards, with higher the better, its winner and its pulls."""
    seen = np.zeros((3, len(job.runs), job.policy.waits, len(job.problem.arms)))
    rng = np.random.default_rng([job.seed, job.runs.start, 2])
    world, winners = _until_decided(job, rng, seen)
    return Cells(*seen), winners.astype(np.intp), world.pulls.sum(axis=1)


def _until_decided(
    job: Job, rng: np.random.Generator, last_seen: Floats | None = None
) -> tuple["_World", Floats]:
    runs, arms, planned = len(job.runs), len(job.problem.arms), job.policy.waits
    each, step = _rule(job)
    world = _World(job, rng)
    size = float(min(job.horizon, each * arms))
    batch = whole_pulls(np.ones((runs, arms)), np.array(size), rng.random((runs, 1)))
    going, winners = np.arange(runs), np.zeros(runs)
    for done in range(1, planned + 1):
        world.play(going, batch)
        cells, remaining = world.seen(going), job.horizon - world.pulls[going].sum(axis=1)
        if last_seen is not None:
            last_seen[:, going, :done] = cells
        left, luck = world.rounds_left(going, planned - done), rng.random((len(going), arms))
        batch = np.zeros((len(going), arms))
        for count in np.unique(left).tolist():
            alike = left == count
            part = Cells(*(array[alike] for array in cells))
            batch[alike], leaders = step(part, remaining[alike, None], count, luck[alike])
            winners[going[alike]] = np.where(part.counts.any(axis=(1, 2)), leaders, -1)
        more = batch.any(axis=1)
        if not len(going := going[more]):
            break
        batch = batch[more]
    return world, winners


def _rule(job: Job) -> tuple[int, Step]:
    """Each arm's pulls in the first round, and the rule for the others."""
    parameters, arms, horizon = job.policy.parameters, len(job.problem.arms), job.horizon
    rounds, least = parameters.get("rounds", 1), parameters.get("min_batch", 1)

    def auto(cells: Cells, remaining: Floats, left: int, luck: Floats) -> tuple[Floats, Floats]:
        plan = next_round(estimate(*cells), remaining, left, luck)
        return filled(plan, remaining, least), plan.leader[:, 0].astype(float)

    def measure(cells: Cells, remaining: Floats, left: int, luck: Floats) -> tuple[Floats, Floats]:
        batch = np.zeros_like(luck)
        if left:
            sizes = [[round_size(int(pulls), left, least)] for pulls in remaining[:, 0].tolist()]
            share = shares(beliefs_of(cells), np.maximum(remaining, 1))
            batch = whole_pulls(share, np.array(sizes, dtype=float), luck)
        return batch, winners_of(cells, luck)

    if job.policy.algorithm.commits:
        return opening(arms, horizon, rounds, least), auto
    return even_share(arms, horizon, round_size(horizon, rounds, least), least), measure


class _World:
    """The rewards and the clocks of all the runs."""

    def __init__(self, job: Job, rng: np.random.Generator) -> None:
        self._job, self._rng = job, rng
        runs, arms = len(job.runs), len(job.problem.arms)
        self.pulls, self.rounds = np.zeros((runs, arms)), np.zeros(runs)
        self._cells: list[Floats] = []
        """By round: the count, sum and squares of each run's arms, and their silent pulls."""
        self._shifts: list[Floats] = []
        self._waits = None if job.waits_for_all else [job.waits(rng) for _ in job.runs]
        self._seconds = np.zeros(runs)

    def seconds(self) -> Floats:
        if self._waits is None:
            return self._seconds.copy()
        return np.array([waits.now for waits in self._waits])

    def rounds_left(self, going: Indices, planned: int) -> Indices:
        if self._waits is None or not self._job.rules.within:
            return np.full(len(going), planned)
        return np.array([self._waits[run].waits_left for run in going.tolist()])

    def play(self, going: Indices, batch: Floats) -> None:
        rng, runs = self._rng, len(self.pulls)
        out, spent = batch, self._wait(going, batch.sum(axis=1), commit=False)
        if self._waits is not None:
            handed = [self._waits[run].handed(len(self._cells)) for run in going.tolist()]
            out = fair_share(rng, batch, np.array(handed, dtype=float))
        self.pulls[going] += np.where((spent < batch.sum(axis=1))[:, None], out, batch)
        self._cells.append(np.zeros((4, *self.pulls.shape)))
        self._cells[-1][3, going] = out
        self._shifts.append(self._job.problem.drift * rng.standard_normal((runs, 1)))

    def commit(self, winners: Indices) -> None:
        rest = self._job.horizon - self.pulls.sum(axis=1)
        going = np.flatnonzero(rest)
        self._wait(going, rest[going], commit=True)
        self.pulls[np.arange(len(rest)), winners] += rest

    def _wait(self, going: Indices, sizes: Floats, commit: bool) -> Floats:
        self.rounds[going] += 1
        pairs = zip(going.tolist(), map(int, sizes.tolist()), strict=True)
        if self._waits is not None:
            return np.array([self._waits[run].play(size, commit) for run, size in pairs], float)
        self._seconds[going] += self._job.crowd.times_for(self._rng, sizes)
        return sizes

    def seen(self, going: Indices) -> Cells:
        """What these runs' policies see now, with higher the better."""
        rounds = [self._take_answers(index, going) for index in range(len(self._cells))]
        return Cells(*np.stack(rounds, axis=2)).turned(self._job.minimize)

    def _take_answers(self, index: int, going: Indices) -> Floats:
        rng, cells = self._rng, self._cells[index][:, going]
        new, zeros = cells[3].copy(), None
        if self._waits is not None:
            waits = [self._waits[run] for run in going.tolist()]
            answered = np.array([one.answered(index) for one in waits]) - cells[0].sum(axis=1)
            new = share_of(rng, cells[3], answered)
            if self._job.rules.on_timeout == "zero":
                zeroed = np.array([one.zeroed(index) for one in waits], dtype=float)
                zeros = share_of(rng, cells[3] - new, zeroed)
        if new.any():
            sums, squares = self._job.problem.draw_cells(rng, new)
            cells[:3] = _pooled(cells[:3], new, sums + new * self._shifts[index][going], squares)
            cells[3] -= new
            self._cells[index][:, going] = cells
        return cells[:3] if zeros is None else _pooled(cells[:3], zeros, 0 * zeros, 0 * zeros)


def _pooled(cells: Floats, counts: Floats, sums: Floats, squares: Floats) -> Floats:
    """`Totals.plus`, for arrays."""
    step = sums / np.maximum(counts, 1) - cells[1] / np.maximum(cells[0], 1)
    between = step**2 * cells[0] * counts / np.maximum(cells[0] + counts, 1)
    return cells + np.array([counts, sums, squares + between])
