"""Chooses the quickest way to do a job's runs."""

from dataclasses import replace

from .._errors import InputError
from .._statistics.winner import gap_of
from ..policies._baselines._index import INDICES
from ..policies._policy import Configured, fitted
from . import _few_rounds, _indices
from ._job import Job, Runs
from ._one_by_one import one_by_one
from ._problems import Model
from ._scheduled import scheduled

MOST_WAITS = 5_000_000
MOST_RATINGS = 100_000
# Fixed sizes, so that how the runs are split never depends on who does them.
_RUNS_AT_ONCE = 1000
_RUNS_ON_ONE_TIMING = 250
_CELLS_AT_ONCE = 100_000
_SINGLE_RUNS = 50


def is_too_slow(policy: Configured, horizon: int) -> bool:
    """Whether the policy decides for every pull, or every few, more often than we will simulate."""
    if policy.name not in (*INDICES, "delta-ucb") or policy.parameters.get("rounds"):
        return False
    return bool(horizon > MOST_WAITS * policy.parameters.get("batch", 1))


def fitted_to(problem: Model, policy: Configured, horizon: int, minimize: bool) -> Configured:
    """Check that the policy can be simulated on the problem, and tell it the true sd and gap."""
    if is_too_slow(policy, horizon):
        raise InputError(
            f"{policy!r} would need over {MOST_WAITS:,} rounds for a horizon of {horizon:,}, "
            "which is the most that is simulated. Lower the horizon, or leave this policy out."
        )
    gap = gap_of(problem.means, minimize)
    return fitted(policy, len(problem.arms), horizon, problem.scale, gap)


def is_long(job: Job) -> bool:
    return _indices.suits(job)


def parts_of(job: Job) -> list[Job]:
    step = _SINGLE_RUNS
    if job.needs_the_scheduler:
        if job.horizon > MOST_RATINGS and (job.has_raters or job.problem.pairs):
            raise InputError(
                f"Raters and pairs are simulated for at most {MOST_RATINGS:,} pulls. "
                "Lower the horizon."
            )
    elif _indices.suits(job) or _few_rounds.suits(job):
        is_timed = not job.waits_for_all or job.policy.parameters.get("in_flight", 1) > 1
        most = _RUNS_ON_ONE_TIMING if is_timed else _RUNS_AT_ONCE
        step = max(1, min(most, _CELLS_AT_ONCE // len(job.problem.arms)))
    return [replace(job, runs=job.runs[n : n + step]) for n in range(0, len(job.runs), step)]


def do(job: Job) -> Runs:
    if job.needs_the_scheduler:
        return scheduled(job)
    if _indices.suits(job):
        return _indices.indices(job)
    return _few_rounds.few_rounds(job) if _few_rounds.suits(job) else one_by_one(job)
