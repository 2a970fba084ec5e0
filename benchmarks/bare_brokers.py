"""A bare round trip, 1,000 at a time: task out, a worker process, result back, both acknowledged.

As a script, it is that worker: bare_brokers.py URL NAME
"""

import asyncio
import json
import sys
import time
from functools import partial
from typing import Any

import aio_pika
import redis
from aiormq import spec

BATCH = 1000


def _task(number: int) -> bytes:
    return json.dumps({"id": f"{number:038}", "arm": "a", "round": 1, "fields": {}}).encode()


def _result(task: bytes) -> bytes:
    return json.dumps({"id": json.loads(task)["id"], "reward": 1}).encode()


def _has_room(outstanding: int, batch: int) -> bool:
    """Two full batches are out at once, so that both processes have work. Small ones go alone."""
    return outstanding <= (BATCH if batch == BATCH else 0)


def _read(client: Any, stream: str) -> list[tuple[bytes, dict[bytes, bytes]]]:
    found = client.xreadgroup("group", "one", {stream: ">"}, count=BATCH, block=1000)
    return found[0][1] if found else []


def _redis(url: str, name: str) -> Any:
    client = redis.Redis.from_url(url, protocol=2)
    for stream in (f"{name}:tasks", f"{name}:results"):
        try:
            client.xgroup_create(stream, "group", id="0", mkstream=True)
        except redis.ResponseError as error:
            if "BUSYGROUP" not in str(error):
                raise
    return client


def _redis_worker(url: str, name: str) -> None:
    client = _redis(url, name)
    while True:
        if tasks := _read(client, f"{name}:tasks"):
            pipe = client.pipeline(transaction=False)
            for _, fields in tasks:
                pipe.xadd(f"{name}:results", {"json": _result(fields[b"json"])})
            pipe.xack(f"{name}:tasks", "group", *(entry for entry, _ in tasks)).execute()


def _redis_seconds(url: str, name: str, count: int, batch: int) -> float:
    with _redis(url, name) as client:
        began, sent, received = time.perf_counter(), 0, 0
        while received < count:
            while sent < count and _has_room(sent - received, batch):
                pipe = client.pipeline(transaction=False)
                for number in range(sent, sent := sent + batch):
                    pipe.xadd(f"{name}:tasks", {"json": _task(number)})
                pipe.execute()
            if results := _read(client, f"{name}:results"):
                received += sum(json.loads(fields[b"json"])["reward"] for _, fields in results)
                client.xack(f"{name}:results", "group", *(entry for entry, _ in results))
        return time.perf_counter() - began


class _Amqp:
    """Persistent, confirmed messages, by the same calls and on the same kinds of queue as ours."""

    async def open(self, connection: Any, name: str, reads: str) -> "_Amqp":
        channel = await connection.channel()
        self._channel = await channel.get_underlay_channel()
        await channel.set_qos(prefetch_count=2 * BATCH)
        for kind, arguments in (("tasks", {"x-queue-type": "quorum"}), ("results", {})):
            await channel.declare_queue(f"{name}:{kind}", durable=True, arguments=arguments)
        self._arrived: asyncio.Queue[Any] = asyncio.Queue()
        await self._channel.basic_consume(f"{name}:{reads}", self._arrived.put)
        return self

    async def read(self) -> list[Any]:
        """All that one packet held: the driver hands it over a message at a time."""
        found, quiet = [await self._arrived.get()], 0
        while quiet < 8 and len(found) < 200:
            await asyncio.sleep(0)
            quiet = quiet + 1 if self._arrived.empty() else 0
            found += (self._arrived.get_nowait() for _ in range(self._arrived.qsize()))
        return found

    async def acknowledge(self, last: Any) -> None:
        await self._channel.basic_ack(last.delivery.delivery_tag, multiple=True)

    async def send(self, queue: str, bodies: list[bytes]) -> None:
        publish = partial(
            self._channel.basic_publish, routing_key=queue, mandatory=True, wait=False
        )
        await asyncio.gather(
            *(publish(body, properties=spec.Basic.Properties(delivery_mode=2)) for body in bodies)
        )


async def _amqp_worker(url: str, name: str) -> None:
    async with await aio_pika.connect(url) as connection:
        side = await _Amqp().open(connection, name, "tasks")
        while tasks := await side.read():
            await side.send(f"{name}:results", [_result(task.body) for task in tasks])
            await side.acknowledge(tasks[-1])


async def _amqp_seconds(url: str, name: str, count: int, batch: int) -> float:
    async with await aio_pika.connect(url) as connection:
        side = await _Amqp().open(connection, name, "results")
        began, sent, received = time.perf_counter(), 0, 0
        while received < count:
            while sent < count and _has_room(sent - received, batch):
                await side.send(f"{name}:tasks", [*map(_task, range(sent, sent := sent + batch))])
            results = await side.read()
            received += sum(json.loads(result.body)["reward"] for result in results)
            await side.acknowledge(results[-1])
        return time.perf_counter() - began


def round_trips_seconds(url: str, name: str, count: int, batch: int) -> float:
    """`count` is a multiple of `batch`."""
    if url.startswith("redis"):
        return _redis_seconds(url, name, count, batch)
    return asyncio.run(_amqp_seconds(url, name, count, batch))


def delete(url: str, *names: str) -> None:
    async def delete_queues() -> None:
        async with await aio_pika.connect(url) as connection:
            channel = await connection.channel()
            for name in names:
                await channel.queue_delete(name)

    if url.startswith("redis"):
        with redis.Redis.from_url(url) as client:
            client.delete(*names)
    else:
        asyncio.run(delete_queues())


if __name__ == "__main__":
    if sys.argv[1].startswith("redis"):
        _redis_worker(*sys.argv[1:])
    else:
        asyncio.run(_amqp_worker(*sys.argv[1:]))
