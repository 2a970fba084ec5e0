"""Runs through the real scheduler, as `simulate` does. It is the slowest way, and the true one."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import anyio
import numpy as np

from .._experiment import Experiment, MemoryStore, Standing
from .._scheduler.scheduler import Scheduler
from .._values import Result, T
from ._backend import SimulatedBackend
from ._job import Job, RunFigures, Runs


def scheduled(job: Job) -> Runs:
    def figures(_: Experiment, result: Result) -> RunFigures:
        times = (result.decided_seconds, result.elapsed_seconds)
        return RunFigures(list(result.pulls.values()), result.winner, result.rounds, *times)

    return job.gathered(_each_run(job, figures))


def standings(job: Job) -> list[Standing]:
    return _each_run(job, lambda experiment, _: experiment.standing())


def _each_run(job: Job, keep: Callable[[Experiment, Result], T]) -> list[T]:
    async def play_all() -> list[T]:
        seeded = (np.random.default_rng([job.seed, run]) for run in job.runs)
        return [keep(*await _play(job, rng)) for rng in seeded]

    with ThreadPoolExecutor(1) as thread:  # The caller's may have an event loop already.
        return thread.submit(anyio.run, play_all).result()


async def _play(job: Job, rng: np.random.Generator) -> tuple[Experiment, Result]:
    problem, crowd = job.problem, job.crowd
    items = [{"item": name} for name in rng.permutation(job.items or []).tolist()]
    spec = job.new_spec(int(rng.integers(2**62)))
    experiment = Experiment(
        spec, job.rules, MemoryStore(job.rules.hands_out_once, items), job.policy
    )
    backend = SimulatedBackend(
        problem, latency=crowd.latency, workers=crowd.workers, dropout=crowd.dropout
    )
    return experiment, await Scheduler(experiment, backend, lambda _: None, None, False).run()
