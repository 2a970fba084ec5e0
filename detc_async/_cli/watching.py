"""What the long-running commands share: a display of progress, and an orderly stop."""

import asyncio
import logging
import signal
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

import anyio

from .._errors import DetcError
from .._logging import log
from ..events import Event, Progress, RoundOpened
from .terminal import progress_bars, remark

_PLAIN_LINE_SECONDS = 10.0
_ROUNDS_ALWAYS_SHOWN = 30


@contextmanager
def watching(quiet: bool) -> Iterator[Callable[[Event], None]]:
    """A line for each round, and a bar for the open one; off a terminal, a line now and then."""
    if quiet:
        yield lambda _: None
        return
    next_line = time.monotonic() + _PLAIN_LINE_SECONDS

    def on_event(event: Event) -> None:
        nonlocal next_line
        due = time.monotonic() >= next_line
        if isinstance(event, RoundOpened):
            size = sum(event.batch.values())
            update(0, 0, size, f"round {event.round:,}: 0 of {size:,} answered")
            line = f"Round {event.round:,}: {size:,} pulls. {event.why}"
            due = due or event.round <= _ROUNDS_ALWAYS_SHOWN
        elif isinstance(event, Progress):
            line = f"Round {event.round:,}: {event.answered:,} of {event.size:,} answered"
            update(0, event.answered, event.size, line.lower())
            due = due and not sys.stderr.isatty()
        else:
            return
        if due:
            remark(line.rstrip())
            next_line = time.monotonic() + _PLAIN_LINE_SECONDS

    with progress_bars([""]) as update:
        yield on_event


def until_signalled(
    job: Callable[[], Awaitable[object]], first: threading.Event | None = None
) -> bool:
    """Run a job, and say if it ended by itself. SIGINT or SIGTERM cancels it.

    With `first`, the first signal only sets that event, and a second one cancels.
    """

    async def main() -> bool:
        loop = asyncio.get_running_loop()

        def interrupt() -> None:
            if first is None or first.is_set():
                scope.cancel()
            else:
                first.set()
                log(logging.INFO, "Finishing the pulls in hand. Signal again to stop at once.")

        with anyio.CancelScope() as scope:
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(interrupt))
            await job()
        return not scope.cancelled_caught

    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        return anyio.run(main)
    except* DetcError as errors:
        raise first_of(errors) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def first_of(error: BaseException) -> BaseException:
    """The error inside the groups that task groups wrap it in."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error
