"""The scheduler's side of a queue."""

import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import ClassVar

from ..._errors import require_count
from ..._values import Pull, Reply
from .._backend import DEFAULT_ROOM, Backend, Context, require_asyncio
from . import messages
from .broker import DEFAULT_QUEUE
from .drivers import AMQP_SCHEMES, REDIS_SCHEMES, broker_for
from .link import Link

_PATIENCE_SECONDS = 5.0
_IDLE_CHECK_SECONDS = 1.0


class _QueueBackend(Backend):
    _schemes: ClassVar[tuple[str, ...]]

    def __init__(self, url: str, *, queue: str = DEFAULT_QUEUE, backlog: int = 5000) -> None:
        require_count("backlog", backlog)
        self._broker = broker_for(url, queue, self._schemes)
        self._most_waiting = backlog

    @asynccontextmanager
    async def connect(self, context: Context) -> AsyncIterator[None]:
        require_asyncio()
        self._context = context
        self._reply_to = self._broker.reply_prefix + context.experiment_id
        self._held: set[str] = set()
        self._unconfirmed: list[bytes] = []
        self._must_resend = self._warned = False
        self._waiting = 0
        self._check_at, self._attended_at = 0.0, time.monotonic()
        self._link = Link(self._broker, self._prepare, context.notify)
        try:
            await self._link.start()
            self._must_resend = False  # A new run sends all that is unanswered in any case.
            yield
            if self._link.up and context.finished:
                with self._link.guard():
                    await self._broker.clean_up()
        finally:
            await self._link.close()

    async def _prepare(self) -> None:
        held = await self._broker.listen(self._context.experiment_id)
        if held is not None:
            self._held, self._unconfirmed, self._must_resend = held, [], True
        elif self._unconfirmed:
            await self._broker.publish(self._unconfirmed)
            self._unconfirmed = []
        self._waiting = (await self._broker.backlog()).waiting

    def room(self) -> int:
        if not self._link.up or self._must_resend:
            return 0
        return min(DEFAULT_ROOM, self._most_waiting - self._waiting)

    async def send(self, pulls: Sequence[Pull]) -> None:
        fresh = [pull for pull in pulls if pull.id not in self._held]
        self._held.difference_update(pull.id for pull in pulls)  # So that a reissue does go out.
        if fresh:
            self._unconfirmed = [messages.encode_pull(pull, self._reply_to) for pull in fresh]
            with self._link.guard():
                await self._broker.publish(self._unconfirmed)
                self._unconfirmed = []
                self._waiting += len(fresh)

    async def receive(self, timeout: float) -> Sequence[Reply]:
        if not self._link.up and not await self._link.restore(timeout):
            return []
        with self._link.guard():
            was_full = self.room() <= 0
            if 2 * self._waiting > self._most_waiting or time.monotonic() >= self._check_at:
                await self._check_backlog()
            hurry = self._must_resend or (was_full and self.room() > 0)
            if bodies := await self._broker.replies(0 if hurry else timeout):
                self._attended_at, self._warned = time.monotonic(), False
                replies = [messages.decode_reply(body) for body in bodies]
                if self._held:  # The broker no longer has these, should one need doing again.
                    self._held.difference_update(reply.pull_id for reply in replies)
                return replies
            if self._must_resend:  # Only now, so that what was answered meanwhile is not redone.
                self._must_resend = False
                self._context.resend()
        return []

    async def _check_backlog(self) -> None:
        self._waiting, attended = await self._broker.backlog()
        now = time.monotonic()
        self._check_at = now + _IDLE_CHECK_SECONDS
        if attended or not self._waiting:
            self._attended_at = now
        elif now - self._attended_at > _PATIENCE_SECONDS and not self._warned:
            self._warned = True
            broker = self._broker
            queue = "" if broker.queue == DEFAULT_QUEUE else f" --queue {broker.queue}"
            self._context.notify(
                f"No worker is answering on {broker.address.shown}. "
                f"Start one with: detc worker URL module:function{queue}"
            )

    async def acknowledge(self) -> None:
        with self._link.guard():  # If this fails, the replies come again, and are ignored.
            await self._broker.acknowledge()


class RedisBackend(_QueueBackend):
    """Sends pulls to workers over Redis Streams. It needs the `redis` extra, and asyncio.

    `url` is `redis://…`, or `rediss://…` for TLS. Workers must use the same `queue`. At most
    `backlog` pulls wait in the broker at once.
    """

    _schemes = REDIS_SCHEMES


class AmqpBackend(_QueueBackend):
    """Sends pulls to workers over RabbitMQ. It needs the `amqp` extra, and asyncio.

    `url` is `amqp://…`, or `amqps://…` for TLS. The rest is as for `RedisBackend`.
    """

    _schemes = AMQP_SCHEMES
