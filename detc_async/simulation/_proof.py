"""How often a study would end with its winner shown to be better."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from .._statistics.bar import Progress, leeway_of
from .._statistics.differences import within_rounds_of_runs
from . import _few_rounds
from ._job import Job
from ._monte_carlo import parts_of
from ._scheduled import standings

_QUICK_RUNS, _SLOW_RUNS = 1000, 200


def chance_shown(job: Job, executor: Executor | None) -> float:
    """With a margin, it is enough that the winner is shown to be within it of the best."""
    is_quick = _few_rounds.suits(job) and not job.needs_the_scheduler
    runs = _QUICK_RUNS if is_quick else _SLOW_RUNS
    parts = parts_of(replace(job, runs=range(runs)))
    each = executor.map if executor else map
    return sum(each(_shown_quickly if is_quick else _shown_slowly, parts)) / runs


def _shown_slowly(job: Job) -> int:
    return sum(one.is_within(one.spec.margin or 0.0) for one in standings(job))


def _shown_quickly(job: Job) -> int:
    """All runs get the bar of an average one, as they differ little in what time leaves out."""
    cells, winners, pulls = _few_rounds.compared_in(job)
    arms, answered = len(job.problem.arms), cells.counts.sum(axis=(1, 2))
    progress = Progress(in_time=float(answered.sum() / max(1.0, pulls.sum())))
    if job.policy.only_measures:
        progress = progress._replace(issued=float(pulls.mean() / job.horizon))
    else:
        first_round = round(cells.counts[:, 0].sum(axis=1).mean()) or 1
        progress = progress._replace(leeway=leeway_of(first_round, job.horizon, job.policy.waits))
    found = within_rounds_of_runs(cells, np.maximum(winners, 0), job.problem.rewards)
    margin, is_winner = job.new_spec(0).margin or 0.0, np.arange(arms) == winners[:, None]

    def passes(claims: int, least: float) -> np.ndarray:
        low = found.estimate - progress.bar.reach(found, claims)
        return np.asarray(((low > least) | is_winner).all(axis=1) & (winners >= 0))

    return int((passes(2, 0.0) | passes(max(2, arms - 1), -margin)).sum())
