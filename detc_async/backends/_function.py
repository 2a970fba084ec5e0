"""Rewards from a function in this process."""

import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import anyio

from .._durations import Duration
from .._values import Pull, Reply, Reward
from ._backend import DEFAULT_ROOM, Backend, Context, Traits
from ._calling import Caller, RewardFunction
from ._reply_buffer import ReplyBuffer
from ._task_pool import TaskPool

# After a pull has failed for good, calls in progress get this long to bring their answers in.
_GRACE_SECONDS = 10.0


class FunctionBackend(Backend):
    """Calls `function(pull)` for each reward: awaited if it is async, in a thread if it is plain.

    At most `concurrency` calls run at once. A call that raises, or outlasts `timeout`, is tried
    `retries` more times. If it still fails, the run stops with the function's own error.
    """

    backend_traits = Traits(reports_hand_outs=True)

    def __init__(
        self,
        function: RewardFunction,
        *,
        concurrency: int = 10,
        retries: int = 3,
        timeout: Duration | None = None,
    ) -> None:
        self._call = Caller(function, concurrency, retries, timeout)

    @asynccontextmanager
    async def connect(self, context: Context) -> AsyncIterator[None]:
        self._context = context
        self._waiting_ids: set[str] = set()
        self._inbox: ReplyBuffer[Reply] = ReplyBuffer()
        self._running = 0
        self._error: Exception | None = None
        self._give_up_at = 0.0
        async with anyio.create_task_group() as tasks:
            self._pool: TaskPool[Pull] = TaskPool(tasks, self._call.concurrency, self._answer)
            yield
            tasks.cancel_scope.cancel()

    def room(self) -> int:
        if self._error:
            return 0
        return max(DEFAULT_ROOM, self._call.concurrency) - len(self._pool.waiting)

    async def send(self, pulls: Sequence[Pull]) -> None:
        for pull in pulls:
            if pull.id not in self._waiting_ids:
                self._waiting_ids.add(pull.id)
                self._pool.put(pull)

    async def receive(self, timeout: float) -> Sequence[Reply]:
        settled = not self._running or time.monotonic() >= self._give_up_at
        if self._error and settled and not self._inbox.items:
            raise self._error
        return await self._inbox.take(timeout)

    async def _answer(self, pull: Pull) -> None:
        self._waiting_ids.discard(pull.id)
        self._running += 1
        self._context.handed_out([pull.id])
        try:
            self._inbox.put(Reward(pull.id, await self._call(pull)))
        except Exception as error:
            self._pool.waiting.clear()
            self._inbox.wake()
            if self._error is None:
                self._error, self._give_up_at = error, time.monotonic() + _GRACE_SECONDS
        finally:
            self._running -= 1
