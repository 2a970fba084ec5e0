"""Turns events into structlog lines. The library configures no logging: it only writes to it."""

import dataclasses
import logging
import re
from collections.abc import Callable
from typing import Any

from ._secrets import without_secrets
from .events import Event, Finished, Notice, Progress, RoundClosed, RoundOpened, SetAside

_LOGGER = logging.getLogger("detc_async")
_MOST_WARNINGS = 20
_LEVELS: dict[type[Event], int] = {
    Progress: logging.DEBUG,
    RoundOpened: logging.INFO,
    RoundClosed: logging.INFO,
    Finished: logging.INFO,
    SetAside: logging.WARNING,
    Notice: logging.WARNING,
}


def log(level: int, message: str, **values: Any) -> None:
    """Log through the app's structlog if it set one up, and through `logging` if it did not."""
    if not _LOGGER.isEnabledFor(level):
        return
    import structlog  # Slow to import, and most runs log nothing.

    message = without_secrets(message)
    values |= {key: without_secrets(text) for key, text in values.items() if isinstance(text, str)}
    if structlog.is_configured():
        structlog.get_logger(_LOGGER.name).log(level, message, **values)
    else:  # Its default would print to standard output.
        structlog.wrap_logger(_LOGGER, [_one_line]).log(level, message, **values)


def _one_line(_logger: object, _method: str, entry: Any) -> str:
    return " ".join([entry.pop("event"), *(f"{key}={value!r}" for key, value in entry.items())])


def _log_event(event: Event, level: int) -> None:
    if not _LOGGER.isEnabledFor(level):
        return
    if isinstance(event, Notice):
        log(level, event.message)
        return
    source = event.result if isinstance(event, Finished) else event
    values = {field.name: getattr(source, field.name) for field in dataclasses.fields(source)}
    if isinstance(event, SetAside):
        del values["at"]  # People read these, and a log line has its own time.
    log(level, re.sub("(?<=.)([A-Z])", r" \1", type(event).__name__).lower(), **values)


def broadcaster(on_event: Callable[[Event], object] | None) -> Callable[[Event], None]:
    """One function that feeds both the log and the app's subscriber."""
    # Decided once: a sequential policy emits tens of thousands of events a second.
    levels = {kind: level for kind, level in _LEVELS.items() if _LOGGER.isEnabledFor(level)}
    set_aside = 0

    def emit(event: Event) -> None:
        nonlocal set_aside
        if level := levels.get(type(event)):
            _log_event(event, level)
            if type(event) is SetAside and (set_aside := set_aside + 1) == _MOST_WARNINGS:
                log(level, "More replies that are set aside will be logged at the info level.")
                levels[SetAside] = logging.INFO
        if on_event is not None:
            on_event(event)

    return emit
