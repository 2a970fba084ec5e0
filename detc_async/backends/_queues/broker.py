"""What the queue backend and the worker ask of a broker, and how both ride out an outage."""

import asyncio
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import anyio

from ..._errors import BackendError, InputError, needs_extra, quoted
from .._address import Address
from .._calling import backoff

DEFAULT_QUEUE = "default"
CONNECT_SECONDS = 5.0
REDIS_SCHEMES = ("redis", "rediss")
AMQP_SCHEMES = ("amqp", "amqps")
# RabbitMQ drops a connection that uses a queue while another is still creating it.
_TRIES_AT_THE_START = 5


class Backlog(NamedTuple):
    waiting: int
    """Pulls that no worker has taken yet."""
    attended: bool
    """Whether some worker seems to be there."""


class Delivery(NamedTuple):
    body: bytes
    attempt: int
    """1 the first time; more if workers died holding it."""
    handle: Any


class Finished(NamedTuple):
    """A delivery that is done with, and its reply, if it has one."""

    delivery: Delivery
    reply_to: str | None = None
    body: bytes = b""


class Broker(ABC):
    """One connection, used by a scheduler or by a worker."""

    logged_in = False
    """Whether it has ever let us in, so that a later fault may be a passing one."""

    def __init__(self, address: Address, queue: str) -> None:
        self.address = address
        self.queue = queue

    @abstractmethod
    def caused(self, error: Exception) -> bool:
        """Whether an error is the broker's or the connection's, so that reconnecting may help."""

    @property
    @abstractmethod
    def reply_prefix(self) -> str:
        """With an experiment's id after it, the place where that experiment's replies go."""

    @abstractmethod
    async def open(self) -> None: ...

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def listen(self, experiment: str) -> set[str] | None:
        """Start taking replies.

        Returns the ids of the pulls that the broker still holds, or None if it has lost nothing.
        """

    @abstractmethod
    async def publish(self, bodies: Sequence[bytes]) -> None: ...

    @abstractmethod
    async def backlog(self) -> Backlog:
        """Raises an error of its own if the broker has been emptied since `listen`."""

    @abstractmethod
    async def replies(self, timeout: float) -> list[bytes]: ...

    @abstractmethod
    async def acknowledge(self) -> None:
        """Remove the replies that were returned."""

    @abstractmethod
    async def clean_up(self) -> None:
        """Remove what a finished experiment no longer needs, except unread replies."""

    @abstractmethod
    async def subscribe(self, concurrency: int, lease: float) -> None:
        """Start taking pulls. Those of a worker silent for `lease` seconds go to another."""

    @abstractmethod
    async def fetch(self, limit: int, timeout: float) -> list[Delivery]: ...

    @abstractmethod
    async def renew(self, held: Sequence[Delivery]) -> None:
        """Show that these are still being worked on."""

    @abstractmethod
    async def finish(self, done: Sequence[Finished]) -> None:
        """Send the replies, and only then remove their pulls."""

    @abstractmethod
    async def unsubscribe(self) -> None:
        """Take no more pulls."""


def broker_for(url: str, queue: str, schemes: Sequence[str]) -> Broker:
    address = Address.parse(url, schemes)
    if not re.fullmatch(r"[\w.:-]{1,100}", queue, re.ASCII):
        raise InputError(
            f"A queue's name is up to 100 letters, digits or _.:-, not {quoted(queue)}."
        )
    if address.scheme in REDIS_SCHEMES:
        with needs_extra("redis"):
            from .redis_streams import RedisStreams
        return RedisStreams(address, queue)
    with needs_extra("amqp"):
        from .rabbitmq import RabbitMq
    return RabbitMq(address, queue)


@contextmanager
def _only_our_cancellations() -> Iterator[None]:
    """aiormq ends its calls with CancelledError when a connection dies. That is not a cancel."""
    try:
        yield
    except asyncio.CancelledError:
        if (task := asyncio.current_task()) is None or task.cancelling():
            raise
        raise ConnectionError("the connection closed") from None


class Link:
    """Keeps a broker connected: a quick error at the start, and backoff ever after."""

    def __init__(
        self, broker: Broker, prepare: Callable[[], Awaitable[None]], notify: Callable[[str], None]
    ) -> None:
        self._broker = broker
        self._prepare = prepare
        self._notify = notify
        self.up = False
        self._connections = 0
        self._pauses = backoff()
        self._retry_at = 0.0

    async def start(self) -> None:
        address = self._broker.address
        for attempt in range(1, _TRIES_AT_THE_START + 1):
            try:
                with _only_our_cancellations():
                    return await self._connect()
            except Exception as error:  # Of any kind: an unknown option in the URL is a TypeError.
                await self.close()
                if attempt == _TRIES_AT_THE_START or not self._broker.logged_in:
                    raise BackendError(
                        f"Can't use the broker at {address.shown}: {address.explain(error)}. "
                        "Check that it is running, and the URL, user name and password."
                    ) from None
            await anyio.sleep(next(self._pauses))
        return None

    async def close(self) -> None:
        self.up = False
        with anyio.move_on_after(2, shield=True), suppress(Exception), _only_our_cancellations():
            await self._broker.close()

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Swallow a broker's error, and mark the connection as lost."""
        connection = self._connections
        try:
            with _only_our_cancellations():
                yield
        except Exception as error:
            if not self._broker.caused(error):
                raise
            if self.up and connection == self._connections:
                self.up, self._pauses, self._retry_at = False, backoff(0.1), 0.0
                address = self._broker.address
                self._notify(f"Lost {address.shown} ({address.explain(error)}). Reconnecting.")

    async def restore(self, timeout: float) -> bool:
        """Try to reconnect, if the pause since the last try ends within `timeout`."""
        pause = self._retry_at - time.monotonic()
        await anyio.sleep(max(0.0, min(pause, timeout)))
        if pause <= timeout:
            await self.close()
            with self.guard():
                await self._connect()
                self._notify(f"Reconnected to {self._broker.address.shown}.")
            self._retry_at = time.monotonic() + next(self._pauses)
        return self.up

    async def _connect(self) -> None:
        with anyio.fail_after(CONNECT_SECONDS):
            await self._broker.open()
        await self._prepare()
        self._connections += 1
        self.up = True
