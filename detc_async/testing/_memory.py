"""A backend with nothing behind it."""

from collections.abc import Callable, Sequence

import anyio

from .._values import Pull, Reply, Reward
from ..backends import Backend
from ..backends._reply_buffer import ReplyBuffer


class MemoryBackend(Backend):
    """Keeps what it is sent, and replies with what you give it.

    `answer` is called with each pull as it is sent, and returns its reward, or None to leave it
    unanswered. With no `answer`, read `next_pulls` and call `reply` yourself.

    Attributes:
        sent: Every pull sent so far, in order, repeats included.
    """

    def __init__(self, answer: Callable[[Pull], float | None] | None = None) -> None:
        self.sent: list[Pull] = []
        self._answer = answer
        self._unread: ReplyBuffer[Pull] = ReplyBuffer()
        self._replies: ReplyBuffer[Reply] = ReplyBuffer()

    def reply(self, *replies: Reply) -> None:
        """Deliver rewards, withdrawals or failures: in any order, late, or twice."""
        for reply in replies:
            self._replies.put(reply)

    async def next_pulls(self, timeout: float = 5.0) -> list[Pull]:
        """The pulls sent since the last call. Raises TimeoutError if none comes in time."""
        with anyio.fail_after(timeout):
            while not (pulls := await self._unread.take(timeout)):
                continue
        return pulls

    async def send(self, pulls: Sequence[Pull]) -> None:
        self.sent += pulls
        for pull in pulls:
            self._unread.put(pull)
            if self._answer and (value := self._answer(pull)) is not None:
                self.reply(Reward(pull.id, value))

    async def receive(self, timeout: float) -> Sequence[Reply]:
        return await self._replies.take(timeout)

    def interrupt_receive(self) -> None:
        self._replies.wake()
