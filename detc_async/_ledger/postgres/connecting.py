"""Opens a connection, and tells a server that refuses us from one that is out."""

import ctypes
import os
import re
import selectors
import sys
import time
from contextlib import suppress
from typing import Any

import psycopg
from psycopg import pq
from psycopg.conninfo import conninfo_attempts, conninfo_to_dict, make_conninfo

from ..._errors import DetcError, InputError, OutageError
from ..location import StudyUrl
from . import faults

_CONNECT_SECONDS = 5
_SECOND_TRY_SECONDS = 2.0
_VERBOSE = 2  # libpq's PQERRORS_VERBOSE.
_CODE = re.compile(r":  ([0-9A-Z]{5}): ")
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)
_AWAITED: dict[int, int] = {
    pq.PollingStatus.READING: selectors.EVENT_READ,
    pq.PollingStatus.WRITING: selectors.EVENT_WRITE,
}


def connect(url: StudyUrl, must_write: bool) -> psycopg.Connection[Any]:
    """With `must_write`, a standby counts as a server that is out."""
    try:
        settings: dict[str, Any] = conninfo_to_dict(url.for_libpq)
    except (psycopg.Error, UnicodeError):
        raise faults.unreadable_address() from None
    if "PGCONNECT_TIMEOUT" not in os.environ:
        settings.setdefault("connect_timeout", _CONNECT_SECONDS)
    settings |= {"client_encoding": "UTF8", "fallback_application_name": "detc"}
    connection = _primary_first(url, settings, must_write)
    if (encoding := connection.info.parameter_status("server_encoding")) != "UTF8":
        connection.close()
        raise InputError(
            f"The database of {url} stores {encoding}, and so not every text. Use one that was "
            "created with ENCODING 'UTF8'."
        )
    return connection


def is_ready(socket: int, events: int, seconds: float) -> bool:
    with _Selector() as selector:
        selector.register(socket, events)
        return bool(selector.select(seconds))


def _primary_first(
    url: StudyUrl, settings: dict[str, Any], must_write: bool
) -> psycopg.Connection[Any]:
    """A standby may lag, so a reader takes one only if none of the hosts takes writes."""
    for_writing = settings | {"target_session_attrs": "read-write"}
    if must_write:
        return _first_that_accepts(url, for_writing)
    if "," in settings.get("host", "") and "target_session_attrs" not in settings:
        with suppress(OutageError):
            return _first_that_accepts(url, for_writing)
    return _first_that_accepts(url, settings)


def _first_that_accepts(url: StudyUrl, settings: dict[str, Any]) -> psycopg.Connection[Any]:
    """psycopg would try each host too, but its error is that of the last, which may be down."""
    try:
        attempts = [make_conninfo("", **attempt) for attempt in conninfo_attempts(settings)]
    except (psycopg.Error, UnicodeError) as error:
        raise faults.no_connection(url, error) from None
    errors: dict[str, Exception] = {}
    for attempt in attempts:
        try:
            return psycopg.connect(attempt, autocommit=True)
        except (psycopg.Error, UnicodeError) as error:
            errors[attempt] = error
    found = [_fault_of(url, attempt, error) for attempt, error in errors.items()]
    raise next((fault for fault in found if not isinstance(fault, OutageError)), found[0])


def _fault_of(url: StudyUrl, attempt: str, error: Exception) -> DetcError:
    fault = faults.no_connection(url, error)
    if isinstance(fault, OutageError) and not isinstance(error, psycopg.errors.ConnectionTimeout):
        return faults.no_connection(url, error, _code_of_refusal(attempt))
    return fault


def _code_of_refusal(attempt: str) -> str | None:
    """The server's words may be in any language, so connect once more to learn their SQLSTATE.

    libpq gives that only in a verbose message, which psycopg has no call to ask for.
    """
    pg, ends_at = pq.PGconn.connect_start(attempt.encode()), time.monotonic() + _SECOND_TRY_SECONDS
    try:
        with suppress(psycopg.Error, OSError, AttributeError):  # Then the words must do.
            _libpq().PQsetErrorVerbosity(ctypes.c_void_p(pg.pgconn_ptr), _VERBOSE)
            events: int | None = selectors.EVENT_WRITE
            while events and is_ready(pg.socket, events, ends_at - time.monotonic()):
                events = _AWAITED.get(pg.connect_poll())
        codes = _CODE.findall(pg.error_message.decode(errors="replace"))
        return codes[-1] if codes and pg.status == pq.ConnStatus.BAD else None
    finally:
        pg.finish()


def _libpq() -> Any:
    """The very library that psycopg uses, as its binary package brings its own."""
    wrapper = sys.modules[pq.PGconn.__module__]
    return wrapper.impl.pq if pq.__impl__ == "python" else ctypes.CDLL(wrapper.__file__)
