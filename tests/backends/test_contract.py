"""The contract suite, on the backends that need no server."""

from contextlib import asynccontextmanager

import anyio
import pytest

from detc_async.backends import FunctionBackend, JobBackend, LeaseBackend, Reward
from detc_async.simulation import SimulatedBackend, gaussian
from detc_async.testing import BackendContract, MemoryBackend, _contract


@asynccontextmanager
async def in_background(job):
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(job, tasks)
        yield
        tasks.cancel_scope.cancel()


class TestFunction(BackendContract):
    @asynccontextmanager
    async def backend(self, answer):
        yield FunctionBackend(answer)


class TestFunctionOnTrio(TestFunction):
    event_loop = "trio"


class TestJobs(BackendContract):
    @asynccontextmanager
    async def backend(self, answer):
        jobs = {}

        async def work(key, pull):
            jobs[key][pull.id] = await answer(pull)

        async def submit(key, pulls):
            assert key not in jobs
            jobs[key] = dict.fromkeys(pull.id for pull in pulls)
            for pull in pulls:
                tasks.start_soon(work, key, pull)
            return key

        async def collect(key):
            return None if None in jobs[key].values() else jobs[key]

        async with anyio.create_task_group() as tasks:
            yield JobBackend(submit, collect, largest=1000, poll=0.01)
            tasks.cancel_scope.cancel()


class TestJobsOnTrio(TestJobs):
    event_loop = "trio"


class TestMemory(BackendContract):
    kind = MemoryBackend

    @asynccontextmanager
    async def backend(self, answer):
        backend = self.kind()

        async def reply(pull):
            backend.reply(Reward(pull.id, await answer(pull)))

        async def far_end(tasks):
            while True:
                for pull in await backend.next_pulls(timeout=60):
                    tasks.start_soon(reply, pull)

        async with in_background(far_end):
            yield backend


class TestLeases(BackendContract):
    @asynccontextmanager
    async def backend(self, answer):
        leases = LeaseBackend(repeat=True)

        async def person(name):
            while True:
                if (lease := await leases.take(name)) is None:
                    await anyio.sleep(0.01)
                else:
                    await leases.answer(lease.pull.id, await answer(lease.pull), participant=name)

        async def crowd(tasks):
            for number in range(10):
                tasks.start_soon(person, f"person {number}")

        async with in_background(crowd):
            yield leases


class TestLeasesOnTrio(TestLeases):
    event_loop = "trio"


class TestSimulator(BackendContract):
    @asynccontextmanager
    async def backend(self, answer):
        """The simulator makes its own rewards, so `answer` only witnesses the pulls."""

        class Witnessed(SimulatedBackend):
            async def send(self, pulls):
                for pull in pulls:
                    with anyio.move_on_after(0):
                        await answer(pull)
                await super().send(pulls)

        means = {arm: _contract._REWARDS[fields["text"]] for arm, fields in _contract._ARMS.items()}
        yield Witnessed(gaussian(means, sd=0), latency=0.3, workers=500)


def test_the_suite_catches_a_backend_that_changes_rewards():
    class Skewed(MemoryBackend):
        def reply(self, reward):
            super().reply(reward._replace(value=3))

    suite = TestMemory()
    suite.kind = Skewed
    with pytest.raises(AssertionError, match="not a count and sum"):
        suite.test_each_pull_is_answered_and_counts_once()
