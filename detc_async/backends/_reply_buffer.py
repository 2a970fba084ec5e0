"""Where a backend's tasks leave replies for the scheduler."""

from typing import Generic, TypeVar

import anyio

T = TypeVar("T")

_MOST_GATHERED = 200


class ReplyBuffer(Generic[T]):
    """A list that can be waited on. Cancelling a wait loses nothing."""

    def __init__(self) -> None:
        self.items: list[T] = []
        self._waiter: anyio.Event | None = None

    def put(self, item: T) -> None:
        self.items.append(item)
        if self._waiter is not None:
            self.wake()

    def wake(self) -> None:
        if self._waiter is not None:
            self._waiter.set()
            self._waiter = None

    async def wait(self, timeout: float) -> None:
        """Wait up to `timeout` seconds for an item, or for `wake`."""
        if self.items or timeout <= 0:
            await anyio.lowlevel.checkpoint()
        else:
            self._waiter = waiter = anyio.Event()
            with anyio.move_on_after(timeout):
                await waiter.wait()

    async def settle(self, quiet_turns: int) -> None:
        """Yield to other tasks until that many turns of the event loop have brought no item."""
        count, quiet = len(self.items), 0
        while 0 < count < _MOST_GATHERED and quiet < quiet_turns:
            await anyio.lowlevel.checkpoint()
            count, quiet = len(self.items), (quiet + 1 if len(self.items) == count else 0)

    async def take(self, timeout: float) -> list[T]:
        """Everything that is there, after waiting if nothing is."""
        await self.wait(timeout)
        items, self.items = self.items, []
        return items
