"""What the queue backend and the worker ask of a broker."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._address import Address

DEFAULT_QUEUE = "default"
CONNECT_SECONDS = 5.0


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
