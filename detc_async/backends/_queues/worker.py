"""The other side of a queue: takes pulls, calls the user's function, and sends the rewards back."""

import logging
import random
from collections import OrderedDict
from typing import NamedTuple

import anyio

from ..._durations import Duration, to_seconds
from ..._logging import log
from ..._values import Pull, RewardRange
from .._backend import Stop, require_asyncio
from .._calling import Caller, RewardFunction
from .._reply_buffer import ReplyBuffer
from .._task_pool import TaskPool
from . import messages
from .broker import DEFAULT_QUEUE, Delivery, Finished
from .drivers import AMQP_SCHEMES, REDIS_SCHEMES, broker_for
from .link import Link

# A pull that was in hand at two deaths may be what kills workers. Such suspects run one at a
# time, in random order, so that the innocent get through; after many more deaths it is given up.
_SUSPECT_ATTEMPT = 3
_LAST_ATTEMPT = 12
_REMEMBERED_REWARDS = 20_000
_POLL_SECONDS = 0.25
_FAREWELL_SECONDS = 10.0
_ANY_NUMBER = RewardRange()


async def work(
    url: str,
    function: RewardFunction,
    *,
    queue: str = DEFAULT_QUEUE,
    concurrency: int = 10,
    retries: int = 3,
    timeout: Duration | None = None,
    lease: Duration = 20.0,
    stop: Stop | None = None,
) -> int:
    """Answer a queue's pulls with `function`, as `detc worker` does. Returns how many it took.

    `concurrency`, `retries` and `timeout` are as for `FunctionBackend`, but a pull that keeps
    failing is set aside, and the work goes on. On Redis, the pulls of a worker that is silent for
    `lease` go to another. Once `stop` is set, it finishes the pulls in hand and returns.
    """
    require_asyncio()
    call = Caller(function, concurrency, retries, timeout)
    return await _Worker(url, queue, call, to_seconds(lease, "lease"), stop).run()


class _Job(NamedTuple):
    pull: Pull
    reply_to: str
    deliveries: list[Delivery]


class _Worker:
    def __init__(self, url: str, queue: str, call: Caller, lease: float, stop: Stop | None) -> None:
        self._broker = broker_for(url, queue, (*REDIS_SCHEMES, *AMQP_SCHEMES))
        self._link = Link(self._broker, self._prepare, lambda text: log(logging.WARNING, text))
        self._call = call
        self._lease = lease
        self._stop = stop or anyio.Event()
        self._held: dict[int, Delivery] = {}
        self._done: ReplyBuffer[Finished] = ReplyBuffer()
        self._freed: ReplyBuffer[None] = ReplyBuffer()
        self._sending = anyio.Lock(fast_acquire=True)
        self._suspects = anyio.Lock()
        # A pull that comes again, as after a scheduler's restart, is not paid for twice here.
        self._rewards: OrderedDict[str, bytes] = OrderedDict()
        self._running: dict[str, list[Delivery]] = {}
        self._taken = 0

    async def _prepare(self) -> None:
        if not self._stop.is_set():
            await self._broker.subscribe(self._call.concurrency, self._lease)

    async def run(self) -> int:
        try:
            await self._link.start()
            log(
                logging.INFO,
                "worker ready",
                broker=self._broker.address.shown,
                queue=self._broker.queue,
            )
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._reply)
                tasks.start_soon(self._renew)
                await self._take(TaskPool(tasks, self._call.concurrency, self._handle))
                await self._drain()
                tasks.cancel_scope.cancel()
        finally:
            await self._link.close()
        return self._taken

    async def _take(self, pool: TaskPool[_Job]) -> None:
        while not self._stop.is_set():
            if not self._link.up:
                await self._link.restore(_POLL_SECONDS)
            elif (free := self._call.concurrency - len(self._held)) <= 0:
                await self._freed.wait(_POLL_SECONDS)
            else:
                with self._link.guard():
                    for delivery in await self._broker.fetch(free, _POLL_SECONDS):
                        self._begin(delivery, pool)

    async def _drain(self) -> None:
        with self._link.guard():
            await self._broker.unsubscribe()
        patience = _FAREWELL_SECONDS / _POLL_SECONDS
        while self._held and patience > 0:
            if self._link.up:
                await self._freed.wait(_POLL_SECONDS)
            elif not await self._link.restore(_POLL_SECONDS) and not self._running:
                patience -= 1  # With the broker gone, another worker will redo these.

    def _begin(self, delivery: Delivery, pool: TaskPool[_Job]) -> None:
        self._held[id(delivery)] = delivery
        try:
            pull, reply_to = messages.decode_pull(delivery.body, self._broker.reply_prefix)
        except messages.UnreadableError as error:
            log(logging.WARNING, f"Dropped a message from the queue: {error}.")
            self._done.put(Finished(delivery))
            return
        if pull.id in self._rewards:
            self._done.put(Finished(delivery, reply_to, self._rewards[pull.id]))
        elif pull.id in self._running and delivery.attempt > 1:  # Ours, from before a reconnection.
            self._running[pull.id].append(delivery)
        else:
            self._taken += 1
            waiting = self._running[pull.id] = [delivery]
            pool.put(_Job(pull, reply_to, waiting))

    async def _handle(self, job: _Job) -> None:
        if job.deliveries[0].attempt < _SUSPECT_ATTEMPT:
            await self._answer(*job)
            return
        await anyio.sleep(random.random())
        async with self._suspects:
            await self._answer(*job)
            await self._flush()  # Before the next suspect, which may be our last.

    async def _answer(self, pull: Pull, reply_to: str, deliveries: list[Delivery]) -> None:
        try:
            if deliveries[0].attempt > _LAST_ATTEMPT:
                raise RuntimeError(f"{_LAST_ATTEMPT} workers died holding this pull")
            value = await self._call(pull)
            if fault := _ANY_NUMBER.fault(value):
                raise ValueError(fault)
            body = self._rewards[pull.id] = messages.encode_reward(pull.id, value)
            if len(self._rewards) > _REMEMBERED_REWARDS:
                self._rewards.popitem(last=False)
        except Exception as error:
            reason = self._broker.address.scrubbed(f"{type(error).__name__}: {error}")
            log(logging.WARNING, "pull failed", pull_id=pull.id, reason=reason)
            body = messages.encode_failure(pull.id, reason)
        self._running.pop(pull.id, None)
        for delivery in deliveries:
            self._done.put(Finished(delivery, reply_to, body))

    async def _reply(self) -> None:
        while True:
            await self._done.wait(_POLL_SECONDS)
            await (self._flush() if self._link.up else anyio.sleep(_POLL_SECONDS))

    async def _flush(self) -> None:
        """Send all that is done in one go, and keep it until the broker has it."""
        async with self._sending:
            if (done := self._done.items[:]) and self._link.up:
                with self._link.guard():
                    await self._broker.finish(done)
                    del self._done.items[: len(done)]
                    for finished in done:
                        del self._held[id(finished.delivery)]
                    self._freed.wake()

    async def _renew(self) -> None:
        while True:
            await anyio.sleep(self._lease / 4)
            if self._held and self._link.up:
                with self._link.guard():
                    await self._broker.renew(list(self._held.values()))
