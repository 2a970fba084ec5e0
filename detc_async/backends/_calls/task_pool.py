"""Runs jobs on as few tasks as will do: starting a task costs more than a quick job."""

import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from typing import Generic, TypeVar

import anyio
from anyio.abc import TaskGroup

T = TypeVar("T")

# Jobs that never really wait must still let other tasks store their results.
_LONGEST_TURN_SECONDS = 0.02


class TaskPool(Generic[T]):
    """Awaits `handle(job)` for each job, in order, at most `size` at once. It must not raise.

    A cancellation from outside does not reach the jobs. Only `cancel` does.
    """

    def __init__(self, tasks: TaskGroup, size: int, handle: Callable[[T], Awaitable[None]]) -> None:
        self.waiting: deque[T] = deque()
        self._tasks = tasks
        self._size = size
        self._handle = handle
        self._running = self._starting = 0
        self._scopes: set[anyio.CancelScope] = set()
        self.cancelled = False

    @property
    def busy(self) -> int:
        return self._running

    def cancel(self) -> None:
        self.cancelled = True
        self.waiting.clear()
        for scope in self._scopes:
            scope.cancel()

    def put(self, jobs: Iterable[T], first: bool = False) -> None:
        (self.waiting.extendleft if first else self.waiting.extend)(jobs)
        if not self._starting:
            self._start(1)

    def _start(self, wanted: int) -> None:
        for _ in range(min(wanted, self._size - self._running)):
            self._running += 1
            self._starting += 1
            self._tasks.start_soon(self._work)

    async def _work(self) -> None:
        # Each new task starts two more, so the pool doubles for as long as jobs are left waiting.
        unclaimed = len(self.waiting) - self._starting
        self._starting -= 1
        self._start(min(2, unclaimed))
        turn_ends = time.monotonic() + _LONGEST_TURN_SECONDS
        with anyio.CancelScope(shield=True) as scope:
            self._scopes.add(scope)
            while self.waiting:
                await self._handle(self.waiting.popleft())
                if time.monotonic() >= turn_ends:
                    await anyio.lowlevel.checkpoint()
                    turn_ends = time.monotonic() + _LONGEST_TURN_SECONDS
        self._scopes.discard(scope)
        self._running -= 1
