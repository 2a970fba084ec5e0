"""Runs a command's job, and turns Ctrl-C and SIGTERM into an orderly stop."""

import asyncio
import logging
import signal
from collections.abc import Awaitable, Callable

from .._errors import DetcError
from .._logging import log

INTERRUPTED = 130
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# A job that has not yet seen its event would take the cancellation for the first request to stop.
_NOTICE_SECONDS = 0.75


def until_signalled(job: Callable[[asyncio.Event], Awaitable[object]]) -> int:
    """The first signal sets the job's event, and a second cancels it. Returns how many came."""
    signals = 0

    async def main() -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        task = asyncio.ensure_future(job(stop))
        stopped_at = 0.0

        def interrupt() -> None:
            nonlocal signals, stopped_at
            signals += 1
            if stop.is_set():
                loop.call_at(stopped_at + _NOTICE_SECONDS, task.cancel)
            else:
                stop.set()
                stopped_at = loop.time()
                log(logging.WARNING, "Finishing the work in hand. Signal again to stop at once.")

        for number in _SIGNALS:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(interrupt))
        await asyncio.wait([task])
        if signals < 2 or not task.cancelled():
            task.result()

    before = {number: signal.getsignal(number) for number in _SIGNALS}
    try:
        asyncio.run(main())
    except* DetcError as errors:
        raise first_of(errors) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    return signals


def first_of(error: BaseException) -> BaseException:
    """The error inside the groups that task groups wrap it in."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error
