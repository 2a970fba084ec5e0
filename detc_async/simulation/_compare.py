"""Compares policies over many seeded runs, on all cores or on any executor."""

import logging
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .._bandit import PolicyFunction
from .._durations import Duration
from .._errors import InputError, require_count
from .._experiment.plan import Share, checked_horizon, checked_seed, require_matrix
from .._experiment.rounds import OnTimeout, Rules
from .._logging import log
from .._statistics.estimates import Floats
from ..policies._policy import Configured, as_policy, minimizing, warning_for
from ._fairness import shortcomings, unspent_warning
from ._job import Job, Runs
from ._latency import Crowd, LatencySpec
from ._monte_carlo import fitted_to, parts_of
from ._pairs import as_pairs
from ._problems import Model, Problem, model_of
from ._processes import cores, execute

MOST_RUNS = 10_000_000


@dataclass(frozen=True, slots=True)
class Comparison:
    """One policy's figures on one problem and horizon.

    `wrong_share` is the share of runs whose most pulled arm was not a best one. Wrong commits
    rarer than 1/`runs` go unseen, and at a huge horizon they can carry real regret.
    `pandas.DataFrame` takes a list of these, and makes a column of each field.
    """

    policy: str
    horizon: int
    gap: float
    runs: int
    regret_mean: float
    regret_se: float
    regret_p90: float
    regret_p99: float
    rounds_mean: float
    rounds_max: int
    wrong_share: float
    elapsed_seconds_mean: float
    warning: str | None
    decided_seconds_mean: float = math.nan
    pulls_mean: float = math.nan
    shortfall_mean: float = math.nan
    """The best mean less the winner's."""
    shortfall_se: float = math.nan
    miss_share: float = math.nan
    """The share of runs whose winner was not a best arm."""


class _Case(NamedTuple):
    """One policy on one problem and horizon, with its runs split into jobs."""

    label: str
    warning: str | None
    parts: list[Job]


def compare(
    policies: Sequence[PolicyFunction | str],
    problem: Problem | Sequence[Problem],
    *,
    horizon: int | Sequence[int],
    runs: int = 1000,
    seed: int = 1,
    minimize: bool | None = None,
    control: str | None = None,
    holdout: Share | None = None,
    margin: Share | None = None,
    pairs: bool = False,
    latency: LatencySpec = 0,
    workers: int | None = None,
    dropout: float = 0.0,
    quorum: float | None = None,
    deadline: Duration | None = None,
    on_timeout: OnTimeout | None = None,
    within: Duration | None = None,
    executor: Executor | None = None,
    processes: int | None = None,
    on_progress: Callable[[int, int], object] | None = None,
) -> list[Comparison]:
    """Run each policy `runs` times on each problem and horizon: one result for each, in order.

    `control`, `holdout`, `margin` and `pairs` are as for `run`. A winner within the margin is no
    miss, and with `pairs`, Gaussian means are strengths in log-odds.

    With `minimize`, lower is better. `latency`, `workers` and `dropout` are as for
    `SimulatedBackend`, and the next four as for `run`. The runs go to `executor`, or to `processes`
    processes (by default, one for each core). `on_progress` gets the runs done and the runs in all.
    """
    require_count("The number of runs", runs)
    if runs > MOST_RUNS:
        raise InputError(f"At most {MOST_RUNS:,} runs can be compared. Ask for fewer.")
    if processes is not None:
        require_count("The number of processes", processes)
    crowd, seed = Crowd.of(latency, workers, dropout), checked_seed(seed)
    cases: list[_Case] = []
    for one, length, given in product(
        map(
            as_pairs if pairs else model_of, [problem] if isinstance(problem, Problem) else problem
        ),
        horizon if isinstance(horizon, Sequence) else [horizon],
        map(as_policy, [policies] if isinstance(policies, str) else policies),
    ):
        length = checked_horizon(length, len(one.arms))
        lowest = minimizing(given, minimize)
        policy = fitted_to(one, given, length, lowest)
        rules = rules_for(one, policy, crowd, quorum, deadline, on_timeout, within)
        job = Job(one, policy, length, crowd, rules, seed, range(runs), lowest)
        job = replace(job, control=control, holdout=holdout, margin=margin)
        if one.pairs or (control, holdout, margin) != (None, None, None):
            job.new_spec(seed)  # So that a refusal comes before any run.
        require_matrix(length, len(one.arms) * len(job.items or ()))
        warning = shortcomings(policy, within is not None, one)
        cases.append(_Case(repr(given), warning, parts_of(job)))

    jobs = [job for case in cases for job in case.parts]
    results: dict[int, Runs] = {}
    done = 0
    for job, outcome in execute(jobs, executor, processes or cores()):
        results[id(job)] = outcome
        done += len(job.runs)
        if on_progress:
            on_progress(done, runs * len(cases))
    rows = [_summary(case, [results[id(job)] for job in case.parts]) for case in cases]
    # Whoever tries a policy of their own may look at nothing but its regret.
    own = {case.label for case in cases if case.parts[0].policy.is_own}
    log_warnings([row for row in rows if row.policy in own])
    return rows


def rules_for(
    problem: Model,
    policy: Configured,
    crowd: Crowd,
    quorum: float | None,
    deadline: Duration | None,
    on_timeout: OnTimeout | None,
    within: Duration | None,
) -> Rules:
    rules = Rules().changed(problem.rewards, quorum, deadline, on_timeout, within)
    if "within" not in policy.algorithm.able:
        rules = replace(rules, within=None)
    if crowd.dropout and rules.deadline is None:
        rules = rules.for_dropout(crowd.patience, on_timeout)
    rules.require_deadline_of(crowd.shortest_reissue)
    return rules


def log_warnings(rows: Sequence[Comparison]) -> None:
    """One for each policy, however long the sweep."""
    for warning in {row.policy: row.warning for row in rows if row.warning}.values():
        log(logging.WARNING, warning)


def _summary(case: _Case, outcomes: list[Runs]) -> Comparison:
    job, runs = case.parts[0], Runs(*np.hstack(outcomes))
    unspent = unspent_warning(job.policy, case.label, job.horizon, runs.pulls)
    warnings = filter(None, (warning_for(job.policy, job.horizon, job.gap), case.warning, unspent))
    return Comparison(
        policy=case.label,
        horizon=job.horizon,
        gap=job.gap,
        runs=len(runs.regret),
        regret_mean=float(runs.regret.mean()),
        regret_se=_standard_error(runs.regret),
        regret_p90=float(np.quantile(runs.regret, 0.9)),
        regret_p99=float(np.quantile(runs.regret, 0.99)),
        rounds_mean=float(runs.rounds.mean()),
        rounds_max=int(runs.rounds.max()),
        wrong_share=float(runs.wrong.mean()),
        elapsed_seconds_mean=float(runs.elapsed_seconds.mean()),
        warning=" ".join(warnings) or None,
        decided_seconds_mean=float(runs.decided_seconds.mean()),
        pulls_mean=float(runs.pulls.mean()),
        shortfall_mean=float(runs.shortfall.mean()),
        shortfall_se=_standard_error(runs.shortfall),
        miss_share=float(job.is_worse(runs.shortfall).mean()),
    )


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1)) / math.sqrt(len(values)) if np.ptp(values) else 0.0
