"""One family of errors. Each says whose fault it is, and its message says how to fix it."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

from ._secrets import without_secrets

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
# A password that starts in the part that is shown is known only by the @ after its end.
_LONGEST_LOGIN = 2000


class DetcError(Exception):
    """The base of every error that this package raises on purpose."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_secrets(arg) if isinstance(arg, str) else arg for arg in args))


class InputError(DetcError, ValueError):
    """An argument or a file is wrong. Nothing was changed."""


class PolicyError(InputError):
    """A policy broke the rules: it overspent, named an unknown arm, or no longer replays."""


class LedgerError(DetcError):
    """The ledger could not be read or written. All that was acknowledged is still in it."""


class OutageError(LedgerError):
    """A fault that may pass by itself, such as a lock or a full disk."""


class BackendError(DetcError):
    """A broker or a service refused us, or could not be reached."""


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that it can't steer a terminal."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def quoted(value: object, limit: int = 80) -> str:
    """Show users' text in a message: short, with no secret, and with control characters escaped."""
    text = without_secrets(repr(value)[: limit + _LONGEST_LOGIN])
    return text if len(text) <= limit else f"{text[:limit]}…"


def listed(values: Iterable[object], limit: int = 60) -> str:
    """Show users' names in a message, the first `limit` of them."""
    shown = [quoted(value, 160) for value in islice(values, limit + 1)]
    return ", ".join(shown[:limit]) + (", …" if len(shown) > limit else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def plural(noun: str) -> str:
    return "people" if noun == "person" else f"{noun}s"


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {quoted(value)}.")


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn a missing optional import into the command that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise DetcError(
            f"This needs the '{extra}' extra ({error.name} is not installed). "
            f"In your clone of detc-async, run: pip install '.[{extra}]'"
        ) from None
