"""Both queue backends and the worker, in one process, against the real servers."""

import asyncio
import json
import math
import random
import threading
from collections import Counter
from contextlib import asynccontextmanager

import aiormq
import pytest
import redis

import detc_async
from detc_async import events
from detc_async.backends import RedisBackend, work
from detc_async.backends._queues.drivers import broker_for
from detc_async.testing import BackendContract

from support import answered
from support.brokers import Proxy, broker_queue
from support.studies import create


@asynccontextmanager
async def worker(broker, function, **options):
    stop = threading.Event()
    task = asyncio.create_task(work(broker.url, function, queue=broker.queue, stop=stop, **options))
    try:
        yield
    finally:
        stop.set()
        await asyncio.wait_for(task, 30)


class TestRedisContract(BackendContract):
    scheme = "redis"

    @asynccontextmanager
    async def backend(self, answer):
        with broker_queue(self.scheme) as broker:
            async with worker(broker, answer, concurrency=100):
                yield broker.backend(backlog=500)


class TestAmqpContract(TestRedisContract):
    scheme = "amqp"


async def run(backend, horizon, seen=None, policy="uniform", **options):
    on_event = None if seen is None else seen.append
    return await detc_async.run(
        policy, backend, arms=["a", "b"], horizon=horizon, on_event=on_event, **options
    )


def counted(result):
    return sum(t.count for t in result.totals.values()), sum(t.sum for t in result.totals.values())


async def one(pull):
    return 1


async def until(condition):
    async with asyncio.timeout(40):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@pytest.mark.asyncio
async def test_junk_is_set_aside_and_the_run_goes_on(broker):
    def reply(**fields):
        return json.dumps({"v": 1, **fields}).encode()

    seen, injected = [], []

    async def meddle(pull):
        await asyncio.sleep(random.Random(pull.id).random() / 20)  # Out of order.
        if not injected:
            injected.append(pull)
            await broker.inject(
                broker.name("pulls"),
                b"junk",
                reply(id="x", arm="a", round=1, fields={}, reply_to="elsewhere"),
            )
            await broker.inject(
                broker.name("rewards", pull.id.partition("-")[0]),
                *(
                    b"\xff not json",
                    b"[]",
                    b"[" * 9000,
                    reply(id=5),
                    reply(id=pull.id, v=2, reward=0),
                ),
                reply(id=pull.id, reward=0, padding="x" * 100_000),
                reply(id="p0123456789-" + "0" * 26, reward=0),
                reply(id=pull.id, reward=math.nan),
                *[reply(id=pull.id, reward=1)] * 3,
            )
        return 1

    async with worker(broker, meddle):
        assert counted(await run(broker.backend(), 100, seen)) == (100, 100)
    assert sum(isinstance(event, events.SetAside) for event in seen) == 8
    assert await broker.length("elsewhere") is None


@pytest.mark.asyncio
async def test_experiments_that_share_a_queue_keep_their_own_rewards(broker):
    async def from_field(pull):
        return float(pull.fields["worth"])

    def experiment(worth):
        arms = {"a": {"worth": worth}, "b": {"worth": worth}}
        return detc_async.run("detc-auto", broker.backend(), arms=arms, horizon=300, seed=1)

    async with worker(broker, from_field):
        results = await asyncio.gather(experiment("1"), experiment("2"))
    assert list(map(counted, results)) == [(300, 300), (300, 600)]


@pytest.mark.asyncio
async def test_a_huge_batch_does_not_flood_the_broker_and_the_lack_of_workers_is_noticed(broker):
    seen, stop = [], asyncio.Event()
    task = asyncio.create_task(run(broker.backend(backlog=300), 10**6, seen, stop=stop))
    await until(lambda: any("No worker is answering" in getattr(e, "message", "") for e in seen))
    assert await broker.length(broker.name("pulls")) == 300
    stop.set()
    await task


@pytest.mark.asyncio
@pytest.mark.parametrize(("pairs", "left"), [(False, 60), (True, 30)])
async def test_a_retired_arms_pulls_are_taken_out_of_redis(pairs, left):
    called = []

    async def noting(pull):
        called.append(pull.arm)
        return 1

    async def until_queued(count):
        async with asyncio.timeout(20):
            while await broker.length(broker.name("pulls")) != count:  # noqa: ASYNC110
                await asyncio.sleep(0.02)

    with broker_queue("redis") as broker, create("uniform", horizon=90, pairs=pairs) as study:
        task = asyncio.create_task(detc_async.resume("study.db", broker.backend()))
        await until_queued(90)
        study.amend(retire_arms=["c"])
        await until_queued(left)
        async with worker(broker, noting):
            await task
        assert Counter(called) == {"a": 45, "b": 45}  # They share the budget that c gave back.
        assert [arm.handed_out for arm in study.status().arms] == [90 if pairs else 45] * 2 + [0]


@pytest.mark.asyncio
async def test_finished_messages_do_not_pile_up(broker):
    ids = []

    async def noting(pull):
        ids.append(pull.id)
        return 1

    async with worker(broker, noting):
        await run(broker.backend(), 200)
    assert len(ids) == 200
    assert await broker.length(broker.name("pulls")) == 0
    assert await broker.length(broker.name("rewards", ids[0].partition("-")[0])) is None


@pytest.mark.asyncio
async def test_an_answer_that_comes_after_the_end_is_kept(broker):
    ended = asyncio.Event()
    first = []

    async def one_is_slow(pull):
        first.append(pull.id)
        if first[0] == pull.id:
            await ended.wait()
        return 1

    async with worker(broker, one_is_slow):
        await run(broker.backend(grace=0.2), 10, ledger="study.db", quorum=0.9)
        ended.set()
    assert counted(await detc_async.resume("study.db", broker.backend())) == (10, 10)


@pytest.mark.asyncio
async def test_a_pull_that_always_fails_is_set_aside_with_its_error(broker):
    tries = Counter()

    def fragile(pull):
        tries[pull.id] += 1
        if pull.id == next(iter(tries)):
            raise ValueError("no such image")
        return 1

    async with worker(broker, fragile, retries=2, concurrency=1):
        await run(broker.backend(), 20, ledger="study.db")
    status = detc_async.status("study.db")
    assert (status.state, status.failed, answered(status)) == ("finished", 1, 19)
    assert status.set_aside == [
        {"pull_id": next(iter(tries)), "reason": "failed: ValueError: no such image"}
    ]
    assert max(tries.values()) == 3


@pytest.mark.asyncio
async def test_a_slow_but_living_workers_pulls_are_not_redone(broker, monkeypatch):
    monkeypatch.setattr("detc_async.backends._queues.rabbitmq.LONGEST_HOLD_SECONDS", 1)
    calls = []

    async def slow(pull):
        calls.append(pull.id)
        await asyncio.sleep(3)
        return 1

    async with worker(broker, slow, lease=1), worker(broker, slow, lease=1):
        assert counted(await run(broker.backend(), 4)) == (4, 4)
    assert len(calls) == 4


@pytest.mark.asyncio
async def test_both_sides_reconnect_when_the_connection_is_cut(broker, caplog):
    calls = 0

    async def cutting(pull):
        nonlocal calls
        calls += 1
        if calls in (5, 300, 900):
            proxy.cut()
        await asyncio.sleep(0.005)
        return 1

    with Proxy(broker.port) as proxy:
        behind = broker._replace(port=proxy.port)
        async with (
            worker(behind, cutting, lease=3, concurrency=20),
            worker(behind, cutting, lease=3, concurrency=20),
        ):
            result = await run(behind.backend(backlog=200), 1200, ledger="study.db")
    assert counted(result) == (1200, 1200)
    # Nothing is paid for twice while its worker is back in time to claim it: an unconfirmed batch
    # goes out again only after a census, and a redelivered pull starts only after a roll call.
    assert calls == 1200
    # Three cuts of three clients. Redis's driver mends an idle connection without a word.
    assert sum("Reconnecting" in message for message in caplog.messages) >= 3
    assert "Reconnected to" in caplog.text
    assert "guest" not in caplog.text


@pytest.mark.asyncio
@pytest.mark.parametrize("broker", ["redis"], indirect=True)
async def test_a_call_that_connects_while_the_link_is_mended_leaves_no_socket_open(broker):
    driver = broker_for(f"{broker.url}?client_name={broker.queue}", broker.queue, ["redis"])
    await driver.open()
    await driver.close()
    renewing = asyncio.create_task(driver._idle_times())
    await asyncio.sleep(0)  # It has begun to connect, so there is no socket to close yet.
    await driver.open()
    await renewing
    await driver.close()
    with redis.Redis(port=broker.port) as client:
        await until(lambda: all(one["name"] != broker.queue for one in client.client_list()))


@pytest.mark.asyncio
async def test_pulls_go_out_again_if_the_queues_are_deleted(broker):
    seen = []
    task = asyncio.create_task(run(broker.backend(), 50, seen))
    await until(lambda: seen)
    await asyncio.sleep(0.5)
    await broker.delete()
    await until(lambda: any("Reconnected" in getattr(e, "message", "") for e in seen))
    async with worker(broker, one):
        assert counted(await asyncio.wait_for(task, 30)) == (50, 50)


@pytest.mark.asyncio
async def test_workers_may_start_together_on_a_queue_that_does_not_exist_yet(broker):
    async with worker(broker, one), worker(broker, one), worker(broker, one), worker(broker, one):
        assert counted(await run(broker.backend(), 20)) == (20, 20)


@pytest.mark.asyncio
async def test_a_worker_that_is_stopped_as_it_starts_ends_cleanly(broker):
    stop = threading.Event()
    stop.set()
    assert await work(broker.url, one, queue=broker.queue, stop=stop) == 0


@pytest.mark.asyncio
async def test_rabbitmq_is_found_again_after_the_network_goes_silent(monkeypatch):
    monkeypatch.setattr("detc_async.backends._queues.rabbitmq._HEARTBEAT_SECONDS", 1)
    seen = []
    with broker_queue("amqp") as broker, Proxy(broker.port) as proxy:
        task = asyncio.create_task(run(broker._replace(port=proxy.port).backend(), 20, seen))
        await until(lambda: seen)
        proxy.silence()
        await until(lambda: task.done() or any("Reconnected" in str(event) for event in seen))
        async with worker(broker, one):
            assert counted(await asyncio.wait_for(task, 30)) == (20, 20)


@pytest.mark.asyncio
async def test_a_loss_is_noticed_even_if_a_worker_has_made_the_queues_again():
    with broker_queue("amqp") as broker:
        seen, stop = [], asyncio.Event()
        task = asyncio.create_task(run(broker.backend(), 20, seen, ledger="study.db", stop=stop))
        await until(lambda: seen)
        stop.set()
        await task
        with detc_async.Study.open("study.db") as study:
            await broker.delete(broker.name("running", study.id))
        async with worker(broker, one):
            await asyncio.sleep(0.5)
            link = broker_for(broker.url, broker.queue, ["amqp"])
            await link.open()
            try:
                assert not await link.listen(study.id)
            finally:
                await link.close()
            assert counted(await detc_async.resume("study.db", broker.backend())) == (20, 20)


@pytest.mark.asyncio
async def test_a_broken_worker_stops_the_run_after_one_round_and_a_fixed_one_goes_on(broker):
    options = {"policy": "detc-auto", "ledger": "study.db"}
    async with worker(broker, lambda pull: None):
        with pytest.raises(detc_async.BackendError, match=r"round 1 failed.*must return a number"):
            await run(broker.backend(), 200, **options)
    status = detc_async.status("study.db")
    assert (status.round, status.winner) == (1, None)
    async with worker(broker, one):
        assert counted(await run(broker.backend(), 200, **options))[0] == 200 - status.failed


@pytest.mark.asyncio
async def test_a_pull_that_was_queued_before_a_restart_is_redone_if_its_reward_is_invalid():
    async def first_is_wild(pull):
        wild.append(pull.id)
        return 99 if pull.id == wild[0] else 1

    wild, seen, stop = [], [], asyncio.Event()
    options = {"ledger": "study.db", "rewards": "0:1"}
    with broker_queue("redis") as broker:
        task = asyncio.create_task(run(broker.backend(backlog=10), 20, seen, stop=stop, **options))
        await until(lambda: seen)
        await asyncio.sleep(0.3)
        stop.set()
        await task
        task = asyncio.create_task(run(broker.backend(backlog=10), 20, **options))
        await asyncio.sleep(0.3)
        async with worker(broker, first_is_wild):
            assert counted(await asyncio.wait_for(task, 20)) == (19, 19)
    assert wild.count(wild[0]) == 3


@pytest.mark.asyncio
async def test_a_pull_that_no_live_worker_holds_is_reissued(broker, monkeypatch):
    monkeypatch.setattr("detc_async.backends._queues.redis_streams.ALIVE_MS", 300)
    thief = broker_for(broker.url, broker.queue, [broker.scheme])
    await thief.open()
    await thief.subscribe(60, None)
    task = asyncio.create_task(run(broker.backend(), 6, deadline=1, on_timeout="reissue"))
    while not await thief.fetch(1, 0.1):
        pass
    async with worker(broker, one, lease=600):
        assert counted(await asyncio.wait_for(task, 20)) == (6, 6)
    await thief.close()


@pytest.mark.asyncio
async def test_pulls_go_out_again_if_their_stream_alone_is_lost_and_made_anew():
    with broker_queue("redis") as broker, redis.Redis() as client:
        task = asyncio.create_task(run(broker.backend(), 50))
        await until(lambda: client.xlen(broker.name("pulls")) == 50)
        again = client.pipeline().delete(broker.name("pulls"))
        again.xgroup_create(broker.name("pulls"), "workers", id="0", mkstream=True).execute()
        async with worker(broker, one):
            assert counted(await asyncio.wait_for(task, 30)) == (50, 50)


@pytest.mark.asyncio
async def test_a_redis_url_may_ask_for_protocol_3():
    with broker_queue("redis") as broker:
        url = f"{broker.url}?protocol=3&decode_responses=true"
        working = asyncio.create_task(work(url, one, queue=broker.queue))
        assert counted(await run(RedisBackend(url, queue=broker.queue), 20)) == (20, 20)
        working.cancel()
        await asyncio.wait([working])


@pytest.mark.asyncio
async def test_a_full_worker_hoards_nothing_after_an_early_acknowledgement(monkeypatch):
    monkeypatch.setattr("detc_async.backends._queues.rabbitmq.LONGEST_HOLD_SECONDS", 0.2)
    monkeypatch.setattr("detc_async.backends._queues.worker.HOARDING_SECONDS", 0.5)
    release, calls = asyncio.Event(), []

    async def long(pull):
        await release.wait()
        return 1

    with broker_queue("amqp") as broker:
        async with worker(broker, long, concurrency=2, lease=0.4):
            task = asyncio.create_task(run(broker.backend(), 10))
            await asyncio.sleep(1.5)
            async with worker(broker, lambda pull: calls.append(pull) or 1):
                await until(lambda: len(calls) == 8)
            release.set()
            assert counted(await task) == (10, 10)


@pytest.mark.asyncio
async def test_the_innocent_regain_their_speed_after_two_deaths(broker):
    active, most = set(), []

    async def timed(pull):
        active.add(pull.id)
        most.append(len(active))
        await asyncio.sleep(0.2)
        active.remove(pull.id)
        return 1

    task = asyncio.create_task(run(broker.backend(), 50))
    for _ in range(2):
        doomed, taken = broker_for(broker.url, broker.queue, [broker.scheme]), set()
        await doomed.open()
        await doomed.subscribe(0.3, None)
        await doomed.prefetch(50)
        while len(taken) < 50:
            taken.update(delivery.body for delivery in await doomed.fetch(50, 0.1))
        await doomed.close()
    async with worker(broker, timed, concurrency=50, lease=0.5):
        assert counted(await task) == (50, 50)
    assert (most[0], most[1]) == (1, 1)
    assert max(most) >= 16


@pytest.mark.asyncio
async def test_a_call_that_hangs_at_a_cut_does_not_keep_a_worker_away(monkeypatch):
    async def cut_and_hang(*_, **__):
        monkeypatch.setattr(aiormq.Channel, "basic_cancel", cancel)
        proxy.cut()
        await asyncio.sleep(60)

    cancel = aiormq.Channel.basic_cancel
    monkeypatch.setattr(aiormq.Channel, "basic_cancel", cut_and_hang)
    with broker_queue("amqp") as broker, Proxy(broker.port) as proxy:
        async with worker(broker._replace(port=proxy.port), one), asyncio.timeout(25):
            assert counted(await run(broker.backend(), 200)) == (200, 200)
    assert aiormq.Channel.basic_cancel is cancel


@pytest.mark.asyncio
async def test_cuts_in_quick_succession_pay_for_nothing_twice():
    calls = []

    async def paid(pull):
        calls.append(pull.id)
        await asyncio.sleep(0.05)
        return 1

    with broker_queue("amqp") as broker, Proxy(broker.port) as proxy:
        behind = broker._replace(port=proxy.port)
        async with worker(behind, paid, concurrency=20), worker(behind, paid, concurrency=20):
            task = asyncio.create_task(run(broker.backend(backlog=200), 1000))
            await until(lambda: calls)
            for _ in range(4):  # Each comes while the last one's pulls are still contested.
                proxy.cut()
                await asyncio.sleep(1)
            assert counted(await task) == (1000, 1000)
    assert len(calls) == 1000
