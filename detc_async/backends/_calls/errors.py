"""What a reward function's error means."""

import re
from collections.abc import Iterator

from ..._durations import Duration, to_seconds
from .._backoff import retry_after

_LONGEST_CHAIN = 8
_LONGEST_REASON = 400
_URL = re.compile(r"(\w+://)(?:[^\s/@]*@)?([^\s?#'\"]*)(?:\?[^\s'\"]*)?")


class TryLater(Exception):
    """Raise this to pause all calls, for `after` if you know how long. It spends no retry."""

    def __init__(self, reason: str = "", *, after: Duration | None = None) -> None:
        super().__init__(reason)
        self.after = None if after is None else to_seconds(after, "pause", allow_zero=True)


class GiveUp(Exception):
    """Raise this, with a reason, to give up this pull alone. The run goes on without it."""


def asked_pause(error: BaseException) -> float | None:
    """How long to pause, if the error says "try later": 0 if it does not say how long."""
    for cause in _chain(error):
        if isinstance(cause, TryLater):
            return cause.after or 0.0
        if _http_status(cause) == 429:
            response = getattr(cause, "response", None)
            headers = getattr(response, "headers", None) or getattr(cause, "headers", None)
            return retry_after(headers if headers and hasattr(headers, "items") else {}) or 0.0
    return None


def is_a_services(error: BaseException) -> bool:
    """Whether it is plainly no fault of the pull's: a refused connection, or HTTP 502 to 529."""
    return any(
        "Connect" in type(cause).__name__ or 502 <= _http_status(cause) <= 529
        for cause in _chain(error)
    )


def was_refused(error: BaseException) -> bool:
    """Whether the service said no, so that the request certainly had no effect."""
    statuses = map(_http_status, _chain(error))
    return asked_pause(error) is not None or any(400 <= s < 500 and s != 408 for s in statuses)


def reason_of(error: BaseException) -> str:
    """The error in a line. A URL loses its login and query, where keys are often put."""
    text = _URL.sub(r"\1\2", " ".join(str(error)[: 4 * _LONGEST_REASON].split()))
    if not (text and isinstance(error, TryLater | GiveUp)):
        text = f"{type(error).__name__}: {text}".removesuffix(": ")
    return text[:_LONGEST_REASON]


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    for _ in range(_LONGEST_CHAIN):
        if error is None:
            return
        yield error
        error = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__


def _http_status(error: BaseException) -> int:
    """As httpx, requests, aiohttp, urllib and the model vendors' SDKs each spell it."""
    for holder in (getattr(error, "response", None), error):
        for name in ("status_code", "status", "code"):
            if isinstance(status := getattr(holder, name, None), int):
                return status
    return 0
