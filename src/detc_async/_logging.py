"""Turns events into structlog lines. The library configures no logging: it only writes to it."""

import dataclasses
import logging
import re
from collections.abc import Callable
from typing import Any

from .events import Event, Finished, Notice, RoundClosed, RoundOpened, SetAside

_LOGGER = logging.getLogger("detc_async")
_LEVELS: dict[type[Event], int] = {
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

    if structlog.is_configured():
        structlog.get_logger(_LOGGER.name).log(level, message, **values)
    else:  # Its default would print to standard output.
        structlog.wrap_logger(_LOGGER, [_one_line]).log(level, message, **values)


def _one_line(_logger: object, _method: str, entry: Any) -> str:
    return " ".join([entry.pop("event"), *(f"{key}={value!r}" for key, value in entry.items())])


def log_event(event: Event) -> None:
    level = _LEVELS.get(type(event), logging.DEBUG)
    if not _LOGGER.isEnabledFor(level):
        return
    if isinstance(event, Notice):
        log(level, event.message)
        return
    source = event.result if isinstance(event, Finished) else event
    values = {field.name: getattr(source, field.name) for field in dataclasses.fields(source)}
    log(level, re.sub("(?<=.)([A-Z])", r" \1", type(event).__name__).lower(), **values)


def broadcaster(on_event: Callable[[Event], object] | None) -> Callable[[Event], None]:
    """One function that feeds both the log and the app's subscriber."""
    quiet = not _LOGGER.isEnabledFor(logging.INFO)

    def emit(event: Event) -> None:
        if not quiet or type(event) is SetAside or type(event) is Notice:
            log_event(event)
        if on_event is not None:
            on_event(event)

    return emit
