"""No call is thrown away, and none is made twice, on any backend that calls a function."""

import asyncio
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import asynccontextmanager, suppress
from itertools import count
from pathlib import Path

import anyio
import httpx
import pytest

import detc_async
from detc_async import BackendError, InputError, Pull, Study
from detc_async.backends import FunctionBackend, GiveUp, TryLater, work
from detc_async.backends._calls.blame import Blame, Job

from support import answered, running, text_of, wait_until
from support.brokers import broker_queue

pytestmark = pytest.mark.asyncio


class Harness:
    """Runs study.db on a function: in this process, or through a broker and a worker."""

    def __init__(self, broker):
        self.broker, self.stop = broker, asyncio.Event()

    @asynccontextmanager
    async def backend(self, function, **options):
        if self.broker is None:
            yield FunctionBackend(function, **options)
            return
        url, queue, leave = self.broker.url, self.broker.queue, asyncio.Event()
        self.stop.clear()  # An earlier worker's end has set it.
        self.worker = asyncio.create_task(work(url, function, queue=queue, stop=leave, **options))
        self.worker.add_done_callback(lambda _: self.stop.set())
        try:
            yield self.broker.backend()
        finally:
            leave.set()
            await self.worker
            self.stop.clear()

    async def run(self, function, horizon=40, rules=(), **options):
        setup = {"arms": ["a", "b"], "horizon": horizon, "ledger": "study.db", **dict(rules)}
        async with self.backend(function, **options) as backend:
            result = await detc_async.run("uniform", backend, stop=self.stop, **setup)
        self.stop.clear()
        return result


@pytest.fixture(params=["function", "redis", "amqp"])
def harness(request):
    if request.param == "function":
        yield Harness(None)
        return
    with broker_queue(request.param) as broker:
        yield Harness(broker)


def status():
    return detc_async.status("study.db")


def refusal(**headers):
    request = httpx.Request("POST", "https://vendor.invalid/v1?key=s3cr3t")
    try:
        httpx.Response(429, headers=headers, request=request).raise_for_status()
    except httpx.HTTPStatusError as error:
        return error


async def test_stops_throw_no_call_away(harness):
    calls = []

    async def slow(pull):
        calls.append(pull.id)
        if len(calls) in (30, 110, 170):
            harness.stop.set()
        await asyncio.sleep(0.3)
        return 1

    for _ in range(4):
        await harness.run(slow, 200, concurrency=50)
    assert len(calls) == answered(status()) == 200


async def test_a_run_that_ends_on_a_quorum_stores_the_calls_in_hand(harness):
    calls = count()

    async def half_are_slow(pull):
        await asyncio.sleep(0.05 if next(calls) % 2 else 1.5)
        return 1

    result = await harness.run(half_are_slow, 100, {"quorum": 0.5}, concurrency=100)
    assert next(calls) == sum(totals.count for totals in result.totals.values()) == 100


@pytest.mark.parametrize("error", [TryLater("slow down"), refusal(), OSError("the model is down")])
async def test_a_rate_limit_or_an_outage_fails_no_pull(harness, error, caplog):
    paid, refused, since = [], [], []

    async def limited(pull):
        if (
            len(paid) >= 50
            and time.monotonic() < (since.append(time.monotonic()) or since[0]) + 1.5
        ):
            refused.append(pull.id)
            raise error
        paid.append(pull.id)
        await asyncio.sleep(0.002)
        return 1

    await harness.run(limited, 300, retries=1)
    assert (len(paid), answered(status()), status().failed) == (300, 300, 0)
    assert len(refused) < 30
    assert caplog.text.count("Paused all calls") == caplog.text.count("Calls work again") == 1
    assert "s3cr3t" not in caplog.text


async def test_retry_after_is_honoured(harness):
    times = []

    async def once(pull):
        times.append(time.monotonic())
        if len(times) == 1:
            raise RuntimeError("wrapped by an SDK") from refusal(**{"Retry-After": "1"})
        return 1

    await harness.run(once, concurrency=1, retries=0)
    assert times[1] - times[0] >= 1


async def test_the_rate_is_kept(harness):
    times = []
    await harness.run(lambda pull: times.append(time.monotonic()) or 1, rate="50/s")
    assert max(times) - min(times) >= 38 / 50


@pytest.mark.parametrize("error", [TryLater("quota spent"), OSError("quota spent")])
async def test_an_outage_that_lasts_ends_with_its_cause_and_leaves_the_pulls(harness, error):
    calls = count()

    async def spent(pull):
        if next(calls) >= 15:
            raise error
        return 1

    with pytest.raises((BackendError, OSError), match="quota spent"):
        await harness.run(spent, patience=1)
    assert status().failed == 0
    again = []
    await harness.run(lambda pull: again.append(pull) or 1)
    assert (len(again), answered(status())) == (25, 40)


async def test_a_pull_can_be_given_up_and_redone(harness, caplog):
    broken = {"a"}

    async def picky(pull):
        if pull.arm in broken:
            raise GiveUp("no such image")
        return 1

    async with harness.backend(picky) as backend:
        setup = {"arms": ["a", "b"], "horizon": 10, "ledger": "study.db"}
        result = await detc_async.run("uniform", backend, **setup)
        assert result.failures == status().failures == {"no such image": 5}
        assert "Gave up on 5 pulls: 5 for 'no such image'" in caplog.text
        broken.clear()
        with Study.open("study.db") as study:
            study.amend(redo_failed=True)
        assert (await detc_async.run("uniform", backend, **setup)).failures == {}
    assert answered(status()) == 10


async def test_an_invalid_reward_is_not_repeated_from_a_workers_memory(harness):
    values = iter([99, *[1] * 10])
    await harness.run(lambda pull: next(values), 10, {"rewards": "0:1"}, concurrency=1)
    assert (answered(status()), status().failed) == (10, 0)


@pytest.mark.parametrize("leak", [asyncio.CancelledError(), SystemExit(0)])
@pytest.mark.parametrize("plain", [False, True])
async def test_a_leaked_cancellation_or_exit_is_a_failed_call(harness, leak, plain):
    calls = count()

    def leaky(pull):
        if next(calls) == 7:
            raise leak
        return 1

    async def leaky_async(pull):
        return leaky(pull)

    await harness.run(leaky if plain else leaky_async)
    assert (next(calls), answered(status())) == (41, 40)


async def test_reissue_pays_nothing_twice_while_the_calls_live(harness):
    calls = []

    async def slow(pull):
        calls.append(pull.id)
        await asyncio.sleep(1.2)
        return 1

    async with harness.backend(slow, concurrency=5):  # A second worker, where there are workers.
        await harness.run(slow, 20, {"deadline": 0.2, "on_timeout": "reissue"}, concurrency=5)
    assert len(calls) == answered(status()) == 20


async def test_timed_out_threads_keep_their_slots_and_their_results_count(harness):
    active, most, calls = Counter(), [], []

    def slow(pull):
        calls.append(pull.id)
        active[pull.id] += 1
        most.append(active.total())
        time.sleep(0.3)
        active[pull.id] -= 1
        return 1

    await harness.run(slow, 8, concurrency=2, timeout=0.1)
    assert (max(most), len(calls), answered(status())) == (2, 8, 8)


async def test_a_function_that_only_ever_hangs_ends_the_run():
    release = threading.Event()
    try:
        with pytest.raises(TimeoutError, match="every slot"):
            await Harness(None).run(
                lambda pull: release.wait(), concurrency=2, timeout=0.05, grace=0.3
            )
    finally:
        release.set()


async def test_a_broken_arm_is_no_outage():
    async def half(pull):
        await asyncio.sleep(0.001)
        if pull.arm == "a":
            raise ValueError("bad template")
        return 1

    with broker_queue("redis") as broker:
        async with asyncio.timeout(40):
            await Harness(broker).run(half, 120, {"seed": 1}, retries=1)
    assert (answered(status()), status().failed) == (60, 60)


@pytest.mark.parametrize(("arm", "verdict"), [("broken", "retry"), ("sound", "outage")])
async def test_a_broken_arm_is_taken_for_an_outage_only_once(arm, verdict):
    blame, jobs = Blame(retries=1, patience=300), [Job(Pull(str(n), arm, 1, {})) for n in range(3)]

    def works_and_then_all_fail():
        blame.worked(Job(Pull("other", "sound", 1, {})), time.monotonic())
        return [blame.judge(job, ValueError(), False, False) for job in jobs][-1]

    assert works_and_then_all_fail() == "outage"
    for job in jobs:
        blame.pardon(job)
    assert works_and_then_all_fail() == verdict


async def test_a_function_backend_is_not_shared():
    backend = FunctionBackend(lambda pull: time.sleep(0.01) or 1)
    runs = [detc_async.run("uniform", backend, arms=["a", "b"], horizon=20) for _ in range(2)]
    first, second = await asyncio.gather(*runs, return_exceptions=True)
    assert first.pulls == {"a": 10, "b": 10}
    assert isinstance(second, InputError)


@pytest.mark.parametrize("library", ["asyncio", "trio"])
async def test_a_cancel_scope_lets_the_calls_in_hand_finish(library):
    calls = []

    async def main():
        async def slow(pull):
            calls.append(pull)
            if len(calls) == 10:
                scope.cancel()
            await anyio.sleep(0.2)
            return 1

        with anyio.CancelScope() as scope:
            setup = {"arms": ["a", "b"], "horizon": 40, "ledger": "study.db"}
            await detc_async.run("uniform", FunctionBackend(slow), **setup)

    await asyncio.to_thread(anyio.run, main, backend=library)
    assert len(calls) == answered(status()) == 10


PROGRAM = """
import asyncio, itertools, signal, time, detc_async
from detc_async.backends import FunctionBackend
calls = itertools.count()
# A shell starts its background jobs with Ctrl-C ignored, and their children inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

def rate(pull):
    call = next(calls)
    print("called", flush=True)
    time.sleep(1 if call < 8 else 1000)
    return 1

backend = FunctionBackend(rate, grace=60)
asyncio.run(detc_async.run("uniform", backend, arms=["a", "b"], horizon=40, ledger="study.db"))
"""


async def test_ctrl_c_stores_what_comes_back_and_a_second_abandons_the_rest():
    Path("program.py").write_text(PROGRAM)  # noqa: ASYNC240
    with running(sys.executable, "program.py") as process:
        wait_until(lambda: text_of("process.log").count("called") == 10)
        process.send_signal(signal.SIGINT)
        wait_until(lambda: answered(status()) == 8)
        process.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        assert process.returncode is not None
    assert text_of("process.log").count("called") == 10
    assert "Abandoned 2 calls" in text_of("process.log")
