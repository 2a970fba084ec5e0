"""Tidies up after a policy that tried to wait for several things at once, or for the wrong one."""

import gc
import warnings
from contextlib import suppress

from ._errors import PolicyError

_ONE_BATCH = (
    "The policy awaited something other than its bandit, or several pulls at once, as with "
    "asyncio.gather. Ask for one batch instead, such as `await bandit.pull({'a': 10, 'b': 10})`: "
    "its pulls all go out together. Do any I/O in the backend."
)


def refusal_of_awaited(awaited: object) -> PolicyError:
    """Tasks that are left to run would each log an error of their own."""
    import asyncio  # It is slow to import, and `detc` must start quickly.

    if isinstance(awaited, asyncio.Future):
        awaited.add_done_callback(lambda done: done.cancelled() or done.exception())
        awaited.cancel()
        with suppress(RuntimeError):  # A loop that is running ends them by itself.
            if not awaited.get_loop().is_running():
                awaited.get_loop().run_until_complete(asyncio.wait([awaited]))
    return PolicyError(_ONE_BATCH)


def is_for_want_of_a_loop(error: Exception) -> bool:
    return isinstance(error, RuntimeError) and " event loop" in str(error)


def refusal_for_want_of_a_loop(error: Exception) -> PolicyError:
    """The pulls that it made are dropped here, or each would warn that it was never awaited."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "coroutine .* was never awaited")
        error.__traceback__ = None
        gc.collect()
    return PolicyError(_ONE_BATCH)
