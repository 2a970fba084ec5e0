"""How the queue backend and the worker ride out a broker's outage."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress

import anyio

from ..._errors import BackendError
from .._backoff import backoff
from .broker import CONNECT_SECONDS, Broker

# RabbitMQ drops a connection that uses a queue while another is still creating it.
_TRIES_AT_THE_START = 5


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
    """Keeps a broker connected: a quick error at the start or for a lasting fault, else backoff."""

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
        for attempt in range(1, _TRIES_AT_THE_START + 1):
            try:
                with _only_our_cancellations():
                    return await self._connect()
            except Exception as error:  # Of any kind: an unknown option in the URL is a TypeError.
                await self.close()
                cure = self._broker.cure_for(error)
                if cure or attempt == _TRIES_AT_THE_START or not self._broker.logged_in:
                    raise self._refusal(error, cure) from None
            await anyio.sleep(next(self._pauses))
        return None

    def _refusal(self, error: Exception, cure: str | None) -> BackendError:
        address = self._broker.address
        return BackendError(
            f"Can't use the broker at {address.shown}: {address.explain(error)}. "
            + (cure or "Check that it is running, and the URL, user name and password.")
        )

    async def close(self) -> None:
        self.up = False
        with anyio.move_on_after(2, shield=True), suppress(Exception), _only_our_cancellations():
            await self._broker.close()

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Swallow a broker's passing error, and mark the connection as lost."""
        connection = self._connections
        try:
            with _only_our_cancellations():
                yield
        except Exception as error:
            if not self._broker.caused(error):
                raise
            if cure := self._broker.cure_for(error):
                self.up = False
                raise self._refusal(error, cure) from None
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
