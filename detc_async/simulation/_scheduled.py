"""Runs through the real scheduler, as `simulate` does. It is the slowest way, and the true one."""

from concurrent.futures import ThreadPoolExecutor

import anyio
import numpy as np

from .._experiment import Experiment, MemoryStore
from .._scheduler.scheduler import Scheduler
from ._backend import SimulatedBackend
from ._job import Job, RunFigures, Runs


def scheduled(job: Job) -> Runs:
    async def play_all() -> list[RunFigures]:
        return [await _play(job, np.random.default_rng([job.seed, run])) for run in job.runs]

    with ThreadPoolExecutor(1) as thread:  # The caller's may have an event loop already.
        return job.gathered(thread.submit(anyio.run, play_all).result())


async def _play(job: Job, rng: np.random.Generator) -> RunFigures:
    problem, crowd = job.problem, job.crowd
    items = [{"item": name} for name in rng.permutation(job.items or []).tolist()]
    spec = job.new_spec(int(rng.integers(2**62)))
    experiment = Experiment(
        spec, job.rules, MemoryStore(job.rules.hands_out_once, items), job.policy
    )
    backend = SimulatedBackend(
        problem, latency=crowd.latency, workers=crowd.workers, dropout=crowd.dropout
    )
    result = await Scheduler(experiment, backend, lambda _: None, None, False).run()
    pulls, times = list(result.pulls.values()), (result.decided_seconds, result.elapsed_seconds)
    return RunFigures(pulls, result.winner, result.rounds, *times)
