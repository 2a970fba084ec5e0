"""Compares policies over many seeded runs, on all cores or on any executor."""

import math
import multiprocessing
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from .._bandit import PolicyFunction
from .._errors import InputError, require_count
from .._experiment.spec import checked_horizon, checked_seed
from .._statistics.winner import gap_of
from ..policies._policy import as_policy, fitted, minimizing, warning_for
from ._latency import Crowd, LatencySpec
from ._monte_carlo import Job, Run, require_tractable, runs_in_lockstep
from ._problems import Problem, model_of

MOST_RUNS = 10_000_000
# Fixed sizes, so that how the runs are split never depends on who does them.
_LOCKSTEP_RUNS = 1000
_LOCKSTEP_CELLS = 100_000
_SINGLE_RUNS = 50


@dataclass(frozen=True, slots=True)
class Comparison:
    """One policy's figures on one problem and horizon.

    `wrong_share` is the share of runs whose most pulled arm was not a best one. Wrong commits
    rarer than 1/`runs` go unseen, and at a huge horizon they can carry real regret.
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


def compare(
    policies: Sequence[PolicyFunction | str],
    problem: Problem | Sequence[Problem],
    *,
    horizon: int | Sequence[int],
    runs: int = 1000,
    seed: int = 1,
    minimize: bool | None = None,
    latency: LatencySpec = 0,
    workers: int | None = None,
    dropout: float = 0.0,
    executor: Executor | None = None,
    processes: int | None = None,
    on_progress: Callable[[int, int], object] | None = None,
) -> list[Comparison]:
    """Run each policy `runs` times on each problem and horizon: one result for each, in order.

    With `minimize`, lower is better. `latency`, `workers` and `dropout` are as for
    `SimulatedBackend`; a dropped pull goes out again. The runs go to `executor`, or to `processes`
    processes (by default, one for each core). `on_progress` gets the runs done and the runs in all.
    """
    require_count("The number of runs", runs)
    if runs > MOST_RUNS:
        raise InputError(f"At most {MOST_RUNS:,} runs can be compared. Ask for fewer.")
    if processes is not None:
        require_count("The number of processes", processes)
    crowd, seed = Crowd.of(latency, workers, dropout), checked_seed(seed)
    cases = []
    for one, length, given in product(
        map(model_of, [problem] if isinstance(problem, Problem) else problem),
        horizon if isinstance(horizon, Sequence) else [horizon],
        map(as_policy, [policies] if isinstance(policies, str) else policies),
    ):
        length = checked_horizon(length, len(one.arms))
        lowest = minimizing(given, minimize)
        policy = fitted(given, len(one.arms), length, one.scale, gap_of(one.means, lowest))
        require_tractable(policy, length)
        step = _SINGLE_RUNS
        if runs_in_lockstep(policy):
            step = max(1, min(_LOCKSTEP_RUNS, _LOCKSTEP_CELLS // len(one.arms)))
        parts = [range(start, min(runs, start + step)) for start in range(0, runs, step)]
        its_jobs = [Job(one, policy, length, crowd, seed, part, lowest) for part in parts]
        cases.append((repr(given), its_jobs))

    jobs = [job for _, parts_of_case in cases for job in parts_of_case]
    results: dict[int, list[Run]] = {}
    done = 0
    for job, outcome in _execute(jobs, executor, processes or _cores()):
        results[id(job)] = outcome
        done += len(outcome)
        if on_progress:
            on_progress(done, runs * len(cases))
    return [
        _summary(label, its_jobs[0], [run for job in its_jobs for run in results[id(job)]])
        for label, its_jobs in cases
    ]


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _execute(
    jobs: list[Job], executor: Executor | None, processes: int
) -> Iterator[tuple[Job, list[Run]]]:
    with ExitStack() as stack:
        if executor is None:
            processes = min(processes, len(jobs))
            if processes <= 1 or not _can_travel(jobs):
                yield from ((job, job()) for job in jobs)
                return
            executor = stack.enter_context(ProcessPoolExecutor(processes))
        # The long jobs go first, so that no core is left with one at the end.
        ordered = sorted(jobs, key=lambda job: (not runs_in_lockstep(job.policy), -job.horizon))
        futures = {executor.submit(Job.__call__, job): job for job in ordered}
        for future in futures:
            stack.callback(future.cancel)
        yield from ((futures[future], future.result()) for future in as_completed(futures))


def _can_travel(jobs: list[Job]) -> bool:
    """A function's inner policy can't reach another process, nor a notebook's a spawned one."""
    try:
        pickled = pickle.dumps([job.policy for job in jobs])
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    method = multiprocessing.get_start_method(allow_none=True)
    forks = (method or multiprocessing.get_all_start_methods()[0]) == "fork"
    script = getattr(sys.modules["__main__"], "__file__", None)
    if script is not None and not Path(script).is_file():  # As for a program on standard input.
        return forks
    return forks or script is not None or b"__main__" not in pickled


def _summary(label: str, job: Job, runs: list[Run]) -> Comparison:
    regret, rounds, wrong, elapsed = np.array(runs, dtype=float).T
    return Comparison(
        policy=label,
        horizon=job.horizon,
        gap=job.gap,
        runs=len(runs),
        regret_mean=float(regret.mean()),
        regret_se=float(regret.std(ddof=1)) / math.sqrt(len(runs)) if np.ptp(regret) else 0.0,
        regret_p90=float(np.quantile(regret, 0.9)),
        regret_p99=float(np.quantile(regret, 0.99)),
        rounds_mean=float(rounds.mean()),
        rounds_max=int(rounds.max()),
        wrong_share=float(wrong.mean()),
        elapsed_seconds_mean=float(elapsed.mean()),
        warning=warning_for(job.policy, job.horizon, job.gap),
    )
