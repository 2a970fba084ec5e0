"""The errors that a user's function may raise, and how any error is told."""

import re

from ..._durations import Duration, to_seconds
from ..._secrets import without_secrets

_LONGEST_REASON = 400
_URL = re.compile(r"(\w+://)(?:[^\s/@]*@)?([^\s?#'\"]*)(?:\?[^\s'\"]*)?")


class TryLater(Exception):
    """Raise this to pause all calls, for `after` if you know how long. It spends no retry."""

    def __init__(self, reason: str = "", *, after: Duration | None = None) -> None:
        super().__init__(reason)
        self.after = None if after is None else to_seconds(after, "pause", allow_zero=True)


class GiveUp(Exception):
    """Raise this, with a reason, to give up this pull alone. The run goes on without it."""


def reason_of(error: BaseException) -> str:
    """The error in a line. A URL loses its login and query, where keys are often put."""
    line = " ".join(str(error)[: 4 * _LONGEST_REASON].split())
    text = _URL.sub(r"\1\2", without_secrets(line))
    if not (text and isinstance(error, TryLater | GiveUp)):
        text = f"{type(error).__name__}: {text}".removesuffix(": ")
    return text[:_LONGEST_REASON]
