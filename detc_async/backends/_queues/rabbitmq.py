"""RabbitMQ: one quorum queue of pulls, and one durable queue of replies an experiment."""

import asyncio
import logging
import math
import re
import time
from bisect import bisect_left
from collections.abc import Awaitable, Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import aio_pika
from aio_pika.abc import AbstractChannel
from aio_pika.exceptions import (
    AMQPError,
    ChannelInvalidStateError,
    ChannelNotFoundEntity,
    PublishError,
)
from aiormq import spec
from aiormq.abc import DeliveredMessage

from ..._values import Pull
from .._reply_buffer import ReplyBuffer
from .broker import CONNECT_SECONDS, Backlog, Broker, Claims, Delivery, Finished
from .roll_call import RollCall

T = TypeVar("T")

# A quorum queue counts deliveries. The limit is never reached, but having one makes RabbitMQ put
# a dead worker's pulls at the front of the queue, not the back.
_PULL_QUEUE_ARGUMENTS: dict[str, Any] = {"x-queue-type": "quorum", "x-delivery-limit": 1000}
_REPLY_PREFETCH = 2000
_MOST_PREFETCH = 65_535
_CALL_SECONDS = 30.0
# RabbitMQ takes back the pulls of a worker whose machine misses two or three of these.
_HEARTBEAT_SECONDS = 8
# RabbitMQ closes a channel that holds a message for 30 minutes.
LONGEST_HOLD_SECONDS = 20 * 60.0
_ROLL_CALL_SECONDS = 0.5
# In a queue that others keep filling, our pulls are taken to be through after this long a silence.
_SHARED_QUEUE_SECONDS = 60.0
_CURES = {
    r"login was refused": "Check the user name and password.",
    r"access_refused|not_allowed": (
        "Give the account access to the virtual host, and the rights to configure, write and read "
        "what matches ^(detc\\..*|amq\\.default)$."
    ),
    r"inequivalent arg": "A queue of that name has other settings. Choose another --queue.",
}


@dataclass
class _Held:
    """A delivery, which is ours until it is acknowledged or its connection ends."""

    message: DeliveredMessage
    tag: int
    since: float


class RabbitMq(Broker):
    redelivers_live_work = True
    _connection: Any = None

    def caused(self, error: Exception) -> bool:
        # aiormq ends a call with a bare Exception if the connection is cut during it.
        known = AMQPError | ChannelInvalidStateError | OSError | RuntimeError | EOFError
        return isinstance(error, known) or type(error) is Exception

    def cure_for(self, error: Exception) -> str | None:
        said = str(error).lower()
        return next((cure for sign, cure in _CURES.items() if re.search(sign, said)), None)

    async def open(self) -> None:
        for name in ("aiormq", "aio_pika"):  # They log what we report, with tracebacks.
            if not (logger := logging.getLogger(name)).handlers:
                logger.addHandler(logging.NullHandler())
        url = self.address.url
        if "heartbeat=" not in url:
            url += f"{'&' if '?' in url else '?'}heartbeat={_HEARTBEAT_SECONDS}"
        # Not connect_robust: it has been known to lose consumers, and `Link` reconnects anyway.
        self._connection = await aio_pika.connect(url, timeout=CONNECT_SECONDS)
        self.logged_in = True
        self._inbox: ReplyBuffer[_Held] = ReplyBuffer()
        self._unacknowledged: dict[int, _Held] = {}
        self._consumer: str | None = None
        self._prefetch = 0
        self._cancelled = False
        self._channel: AbstractChannel = await self._connection.channel(on_return_raises=True)
        self._channel.close_callbacks.add(lambda *_: self._inbox.wake())
        self._underlay: Any = await self._channel.get_underlay_channel()
        self.pulls, self.reply_prefix = f"detc.{self.queue}.pulls", f"detc.{self.queue}.rewards."
        self._had_pull_queue = await self._exists(self.pulls)
        await self._channel.declare_queue(self.pulls, durable=True, arguments=_PULL_QUEUE_ARGUMENTS)
        await self._underlay.basic_publish(b"", routing_key=f"{self.reply_prefix}-")  # To nowhere.
        self._roll_call = RollCall(f"detc.{self.queue}.claims")
        await self._roll_call.join(self._connection)

    async def close(self) -> None:
        if self._connection is not None:
            connection, self._connection = self._connection, None
            await connection.close()

    async def _consume(self, queue: str, prefetch: int) -> None:
        inbox, unacknowledged = self._inbox, self._unacknowledged

        async def deliver(message: Any) -> None:
            inbox.put(_hold(message, unacknowledged))

        def cancelled(_: object) -> None:  # As when someone deletes the queue.
            self._cancelled = True
            inbox.wake()

        await self._unless_cut(self._channel.set_qos(prefetch_count=min(prefetch, _MOST_PREFETCH)))
        self._underlay.on_consumer_cancel_callbacks.add(cancelled)
        # Below aio-pika, whose message objects cost more than all that we do with one.
        consuming = await self._unless_cut(self._underlay.basic_consume(queue, deliver))
        self._consumer = consuming.consumer_tag

    async def _take(self, timeout: float) -> list[_Held]:
        await self._inbox.wait(timeout)
        # The driver hands over what one packet held a message at a time, several turns apart.
        await self._inbox.settle(quiet_turns=8)
        arrived = await self._inbox.take(0)
        if self._channel.is_closed or self._cancelled:
            raise ConnectionError("the connection closed")
        return arrived

    async def _send(self, letters: Sequence[tuple[str, bytes]]) -> None:
        """Publish persistent messages, and wait until the broker has confirmed them all."""
        # aio-pika's own publish waits for the socket after each message.
        sending = (
            self._underlay.basic_publish(
                body,
                routing_key=queue,
                properties=spec.Basic.Properties(content_type="application/json", delivery_mode=2),
                mandatory=True,
                wait=False,
            )
            for queue, body in letters
        )
        for outcome in await self._unless_cut(asyncio.gather(*sending, return_exceptions=True)):
            if isinstance(outcome, BaseException):
                raise outcome

    async def _unless_cut(self, call: Awaitable[T]) -> T:
        """After a cut, the driver's calls can hang, and keep a worker from claiming its pulls."""
        job, closing = asyncio.ensure_future(call), self._underlay.closing
        job.add_done_callback(lambda done: done.cancelled() or done.exception())
        try:
            await asyncio.wait(
                [job, closing], timeout=_CALL_SECONDS, return_when=asyncio.FIRST_COMPLETED
            )
            if job.done():
                return job.result()
            if closing.done() and not closing.cancelled() and (cause := closing.exception()):
                raise cause
            raise ConnectionError("it did not answer")
        finally:
            job.cancel()
            closing.cancel()

    async def listen(self, experiment: str) -> bool:
        name = self.reply_prefix + experiment
        # Workers declare the other two queues as well, so only this one shows that none was lost.
        marker = f"detc.{self.queue}.running.{experiment}"
        intact = self._had_pull_queue and await self._exists(name) and await self._exists(marker)
        self._marker = await self._channel.declare_queue(marker, durable=True)
        self._replies = await self._channel.declare_queue(name, durable=True)
        self._due = self._replies.declaration_result.message_count or 0
        self._read: list[_Held] = []
        self._heard_at, self._least_waiting = time.monotonic(), math.inf
        await self._consume(name, _REPLY_PREFETCH)
        return intact

    async def _exists(self, queue: str) -> bool:
        probe = await self._connection.channel()  # A "no" closes the channel that asked.
        try:
            await probe.declare_queue(queue, passive=True)
        except ChannelNotFoundEntity:
            return False
        await probe.close()
        return True

    async def publish(self, bodies: Sequence[bytes]) -> None:
        self._heard_at, self._least_waiting = time.monotonic(), math.inf
        await self._send([(self.pulls, body) for body in bodies])

    async def backlog(self) -> Backlog:
        state = await self._unless_cut(self._underlay.queue_declare(self.pulls, passive=True))
        return Backlog(state.message_count or 0, bool(state.consumer_count))

    async def census(self, doubted: Container[str]) -> set[str] | None:
        """A queue can't be searched, so this waits until the workers have emptied it."""
        waiting = (await self.backlog()).waiting
        is_shared = waiting > self._least_waiting
        self._least_waiting = min(waiting, self._least_waiting)
        if waiting and not (
            is_shared and time.monotonic() > self._heard_at + _SHARED_QUEUE_SECONDS
        ):
            return None
        claims = await self.ask_workers((), _ROLL_CALL_SECONDS)
        if not waiting and (await self.backlog()).waiting:  # A worker has just let some go.
            return None
        return {key.partition(" ")[0] for key in claims.working | claims.holding}

    async def ask_workers(self, keys: Sequence[str], seconds: float) -> Claims:
        return await self._roll_call.ask(keys, seconds)

    async def replies(self, timeout: float) -> list[bytes]:
        # Replies that were queued at the start are on their way: even a poll waits for them.
        arrived = await self._take(max(timeout, 1.0) if self._due > 0 else timeout)
        self._due = self._due - len(arrived) if arrived else 0
        if arrived:
            self._read, self._heard_at = arrived, time.monotonic()
        return [held.message.body for held in arrived]

    async def acknowledge(self) -> None:
        await self._release(self._read)

    async def recall(self) -> None:
        """A queue can't be searched."""

    async def recall_some(self, is_unwanted: Callable[[Pull], bool]) -> list[str]:
        return []

    async def clean_up(self, more_may_come: bool) -> None:
        await self._stop_consuming()
        # Quorum queues, which some servers make by default, refuse any condition on a deletion.
        await self._marker.delete(if_unused=False, if_empty=False)
        state = await self._underlay.queue_declare(self._replies.name, passive=True)
        if not (more_may_come or state.message_count or await self._inbox.take(0)):
            await self._replies.delete(if_unused=False, if_empty=False)

    async def subscribe(self, lease: float, claims: Callable[[Sequence[str]], Claims]) -> None:
        self._roll_call.claims = claims

    async def prefetch(self, count: int) -> None:
        if count != self._prefetch:
            await self._stop_consuming()
            if count:
                await self._consume(self.pulls, count)
            self._prefetch = count

    async def fetch(self, limit: int, timeout: float) -> list[Delivery]:
        if limit > 0 and not self._prefetch:
            message = await self._unless_cut(self._underlay.basic_get(self.pulls))
            if isinstance(message.delivery, spec.Basic.GetOk):
                self._inbox.put(_hold(message, self._unacknowledged))
        return [
            Delivery(held.message.body, _attempt(held), held) for held in await self._take(timeout)
        ]

    async def renew(self, held: Sequence[Delivery]) -> None:
        """The heartbeat holds them. One that is held too long is let go, and still finished."""
        long_ago = time.monotonic() - LONGEST_HOLD_SECONDS
        await self._release([one.handle for one in held if one.handle.since < long_ago])

    async def finish(self, done: Sequence[Finished]) -> None:
        letters = [(reply_to, body) for _, reply_to, body in done if reply_to]
        try:
            await self._send(letters)
        except PublishError:  # Its experiment has ended, but a paid answer is kept all the same.
            for queue in {queue for queue, _ in letters} - {self.pulls}:
                await self._channel.declare_queue(queue, durable=True)
            await self._send(letters)
        await self._release([delivery.handle for delivery, _, _ in done if delivery])

    async def _release(self, deliveries: Sequence[_Held]) -> None:
        """Acknowledge those that are still ours. The broker took back an old connection's."""
        open_, channel = self._unacknowledged, self._underlay
        tags = sorted(open_.pop(held.tag).tag for held in deliveries if open_.get(held.tag) is held)
        # One frame covers all that are older than the oldest still in hand.
        older = bisect_left(tags, next(iter(open_), math.inf))

        async def acknowledge() -> None:
            for index in range(max(0, older - 1), len(tags)):
                await channel.basic_ack(tags[index], multiple=index < older)

        if tags:
            await self._unless_cut(acknowledge())

    async def _stop_consuming(self) -> None:
        if self._consumer is not None:
            consumer, self._consumer = self._consumer, None
            await self._unless_cut(self._underlay.basic_cancel(consumer))


def _hold(message: Any, unacknowledged: dict[int, _Held]) -> _Held:
    held = _Held(message, message.delivery.delivery_tag, time.monotonic())
    unacknowledged[held.tag] = held
    return held


def _attempt(held: _Held) -> int:
    earlier = (held.message.header.properties.headers or {}).get("x-delivery-count")
    return 1 + (earlier if isinstance(earlier, int) else 0)
