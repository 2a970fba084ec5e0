import asyncio
import threading
from collections import Counter

import anyio
import pytest

import detc_async
from detc_async.backends import FunctionBackend

from support import answered


async def run(function, horizon=40, ledger=None, **options):
    backend = FunctionBackend(function, **options)
    return await detc_async.run("uniform", backend, arms=["a", "b"], horizon=horizon, ledger=ledger)


@pytest.mark.anyio
async def test_concurrency_is_reached_and_never_passed():
    active = most = 0

    async def rate(pull):
        nonlocal active, most
        active += 1
        most = max(most, active)
        await anyio.sleep(0.01)
        active -= 1
        return 1

    await run(rate, concurrency=7)
    assert most == 7


@pytest.mark.anyio
async def test_plain_functions_run_side_by_side_in_threads():
    everyone = threading.Barrier(50, timeout=20)
    result = await run(lambda pull: everyone.wait() >= 0, horizon=50, concurrency=50)
    assert result.totals["a"].sum == 25


@pytest.mark.anyio
async def test_errors_and_timeouts_are_retried():
    tries = Counter()

    async def flaky(pull):
        tries[pull.id] += 1
        if tries[pull.id] == 1:
            raise ConnectionError
        if tries[pull.id] == 2:
            await anyio.sleep_forever()
        return 1

    result = await run(flaky, horizon=4, retries=2, timeout=0.05)
    assert set(tries.values()) == {3}
    assert result.totals["a"].count == 2


@pytest.mark.anyio
async def test_a_function_that_always_fails_stops_the_run_with_its_own_error():
    tries = Counter()

    async def broken(pull):
        tries[pull.id] += 1
        raise KeyError("quota")

    with pytest.raises(KeyError, match="quota"):
        await run(broken, horizon=1000, concurrency=5, retries=1)
    assert list(tries.values()) == [2] * 5


@pytest.mark.anyio
async def test_answers_in_progress_are_kept_when_another_pull_fails():
    calls = 0

    async def one_fails(pull):
        nonlocal calls
        calls += 1
        if calls == 5:
            raise KeyError("quota")
        await anyio.sleep(0.05)
        return 1

    with pytest.raises(KeyError):
        await run(one_fails, ledger="study.db", concurrency=5, retries=0)
    assert answered(detc_async.status("study.db")) == 4
    await run(one_fails, ledger="study.db")
    assert calls == 41


@pytest.mark.anyio
async def test_a_forgotten_return_is_explained():
    with pytest.raises(detc_async.InputError, match="returned None"):
        await run(lambda pull: None)


@pytest.mark.asyncio
async def test_asyncios_own_cancellation_keeps_finished_answers_and_leaves_no_task():
    calls = 0

    async def rate(pull):
        nonlocal calls
        calls += 1
        if calls > 3:
            task.cancel()
            await asyncio.Event().wait()
        return 1

    task = asyncio.create_task(run(rate, ledger="study.db", concurrency=1, grace=0.1))
    with pytest.raises(asyncio.CancelledError):
        await task
    assert asyncio.all_tasks() == {asyncio.current_task()}
    assert answered(detc_async.status("study.db")) == 3
