"""Calls a user's reward function, with retries. `FunctionBackend` and `detc worker` share this."""

import inspect
import random
from collections.abc import Awaitable, Callable, Iterator
from itertools import count
from typing import Any, SupportsFloat

import anyio

from .._durations import Duration, to_seconds
from .._errors import InputError, quoted, require_count
from .._values import Pull

RewardFunction = Callable[[Pull], Awaitable[SupportsFloat] | SupportsFloat]

MOST_CONCURRENCY = 1_000_000


def backoff(first: float = 0.05, longest: float = 5.0) -> Iterator[float]:
    """Endless pauses that double, with jitter so that many clients don't come back at once."""
    for attempt in count():
        yield min(longest, first * 2 ** min(attempt, 30)) * random.uniform(0.75, 1.25)


class Caller:
    """An async function is awaited; a plain one runs in a thread."""

    def __init__(
        self, function: RewardFunction, concurrency: int, retries: int, timeout: Duration | None
    ) -> None:
        if not callable(function):
            raise InputError(f"{quoted(function)} is not a function. Pass one that takes a pull.")
        require_count("concurrency", concurrency)
        require_count("retries", retries, least=0)
        self.concurrency = min(concurrency, MOST_CONCURRENCY)
        self._function: Callable[[Pull], Any] = function
        self._retries = retries
        self._timeout = None if timeout is None else to_seconds(timeout, "timeout")
        is_async = any(map(inspect.iscoroutinefunction, (function, type(function).__call__)))
        self._start: Callable[[Pull], Any] = self._function if is_async else self._in_thread
        self._threads: anyio.CapacityLimiter | None = None

    async def __call__(self, pull: Pull) -> float:
        """The pull's reward, or the function's own error once the retries are spent."""
        pauses = None
        for _ in range(self._retries):
            try:
                value = await (self._timed(pull) if self._timeout else self._start(pull))
                break
            except Exception:
                pauses = pauses or backoff()
                await anyio.sleep(next(pauses))
        else:
            value = await self._timed(pull)
        if not hasattr(value, "__float__"):
            raise InputError(
                f"The reward function returned {quoted(value)}. It must return a number."
            )
        return float(value)

    async def _timed(self, pull: Pull) -> Any:
        with anyio.fail_after(self._timeout):
            return await self._start(pull)

    async def _in_thread(self, pull: Pull) -> Any:
        self._threads = self._threads or anyio.CapacityLimiter(self.concurrency)
        value = await anyio.to_thread.run_sync(
            self._function, pull, limiter=self._threads, abandon_on_cancel=True
        )
        return await value if inspect.isawaitable(value) else value  # A lambda around a coroutine.
