"""What the queue backend and the worker ask of a broker."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Sequence
from typing import Any, NamedTuple

from ..._values import Pull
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
    """A delivery that is done with, and a message to send first: its reply, or itself again."""

    delivery: Delivery | None
    to: str | None = None
    body: bytes = b""


class Claims(NamedTuple):
    """What workers say of the work that they have, by `Order.key`."""

    working: set[str]
    holding: set[str]
    """Delivered, but not yet accepted as theirs to do."""
    rewards: dict[str, float]


class Broker(ABC):
    """One connection, used by a scheduler or by a worker."""

    logged_in = False
    """Whether it has ever let us in, so that a later fault may be a passing one."""
    redelivers_live_work = False
    """Whether a cut connection takes pulls from a worker that is still on them."""
    reply_prefix: str
    """With an experiment's id after it, the place where that experiment's replies go."""
    pulls: str
    """The place where pulls wait. Both are known once it is open."""

    def __init__(self, address: Address, queue: str) -> None:
        self.address = address
        self.queue = queue

    @abstractmethod
    def caused(self, error: Exception) -> bool:
        """Whether an error is the broker's or the connection's."""

    @abstractmethod
    def cure_for(self, error: Exception) -> str | None:
        """What the user must do about an error that will last. None if reconnecting may help."""

    @abstractmethod
    async def open(self) -> None:
        """Connect, and try the rights that are needed, so that no call is paid for in vain."""

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def listen(self, experiment: str) -> bool:
        """Start taking replies. Returns whether it has kept all that it was sent before."""

    @abstractmethod
    async def publish(self, bodies: Sequence[bytes]) -> None: ...

    @abstractmethod
    async def backlog(self) -> Backlog:
        """Raises an error of its own if the broker has been emptied since `listen`."""

    @abstractmethod
    async def census(self, doubted: Container[str]) -> set[str] | None:
        """The ids of the pulls that are queued, or with a live worker. None if it can't tell yet.

        The `doubted` ones that it leaves out are about to be sent again.
        """

    @abstractmethod
    async def replies(self, timeout: float) -> list[bytes]: ...

    @abstractmethod
    async def acknowledge(self) -> None:
        """Remove the replies that were returned."""

    @abstractmethod
    async def recall(self) -> None:
        """Take back the experiment's pulls that no worker has, if it can."""

    @abstractmethod
    async def recall_some(self, is_unwanted: Callable[[Pull], bool]) -> list[str]:
        """As `recall`, for these pulls only. Returns their ids."""

    @abstractmethod
    async def clean_up(self, more_may_come: bool) -> None:
        """Remove what a finished experiment no longer needs, except unread replies."""

    @abstractmethod
    async def subscribe(self, lease: float, claims: Callable[[Sequence[str]], Claims]) -> None:
        """Become a worker. The pulls of one that is silent for `lease` seconds go to another."""

    @abstractmethod
    async def prefetch(self, count: int) -> None:
        """Allow that many pulls to be with this worker unasked. With 0, `fetch` asks for each."""

    @abstractmethod
    async def fetch(self, limit: int, timeout: float) -> list[Delivery]:
        """Up to `limit` pulls, or more if they have come unasked."""

    async def ask_workers(self, keys: Sequence[str], seconds: float) -> Claims:
        """What the other workers say within that time, where pulls may be theirs still."""
        return Claims(set(), set(), {})

    @abstractmethod
    async def renew(self, held: Sequence[Delivery]) -> None:
        """Show that these are still being worked on."""

    @abstractmethod
    async def finish(self, done: Sequence[Finished]) -> None:
        """Send the messages, and only then remove their pulls."""
