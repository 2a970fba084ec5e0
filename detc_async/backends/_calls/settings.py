"""A reward function, and the limits on calling it."""

import inspect
import re
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple, SupportsFloat

from ..._durations import Duration, to_seconds
from ..._errors import InputError, quoted, require_count
from ..._values import Pull

RewardFunction = Callable[[Pull], Awaitable[SupportsFloat] | SupportsFloat]

MOST_CONCURRENCY = 1_000_000
GRACE_SECONDS = 10.0
PATIENCE_SECONDS = 300.0
# Calls that leave evenly don't arrive quite evenly.
_RATE_MARGIN = 1.01


class Settings(NamedTuple):
    function: Callable[[Pull], Any]
    is_async: bool
    concurrency: int
    retries: int
    timeout: float | None
    spacing: float
    """The least time between the starts of two calls."""
    grace: float
    patience: float

    @classmethod
    def checked(
        cls,
        function: RewardFunction,
        concurrency: int,
        retries: int,
        timeout: Duration | None,
        rate: str | None,
        grace: Duration,
        patience: Duration,
    ) -> "Settings":
        if not callable(function):
            raise InputError(f"{quoted(function)} is not a function. Pass one that takes a pull.")
        require_count("concurrency", concurrency)
        require_count("retries", retries, least=0)
        return cls(
            function,
            any(map(inspect.iscoroutinefunction, (function, type(function).__call__))),
            min(concurrency, MOST_CONCURRENCY),
            retries,
            None if timeout is None else to_seconds(timeout, "timeout"),
            0.0 if rate is None else _spacing_of(rate),
            to_seconds(grace, "grace time", allow_zero=True),
            to_seconds(patience, "patience", allow_zero=True),
        )


def _spacing_of(rate: str) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) */ *(\d*)(s|m|min|h|d)", str(rate).strip().lower())
    if not match or not float(match[1]):
        raise InputError(
            f"The rate can't be {quoted(rate)}. Give calls over a time, such as 500/m or 20/10s."
        )
    period = to_seconds(f"{match[2] or 1}{match[3]}", "rate's time")
    return _RATE_MARGIN * period / float(match[1])
