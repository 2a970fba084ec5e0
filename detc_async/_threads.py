"""Blocking calls off the event loop, on daemon threads: anyio's would keep the process alive."""

import asyncio
import contextvars
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

import anyio

T = TypeVar("T")

_IDLE_SECONDS = 2.0
_idle: "list[Inbox]" = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def loop_caller() -> Callable[[Callable[[], object]], None]:
    """A function by which any thread has this event loop make a call, if it is still running."""
    try:
        call_soon: Callable[..., object] = asyncio.get_running_loop().call_soon_threadsafe
    except RuntimeError:
        call_soon = sys.modules["trio"].lowlevel.current_trio_token().run_sync_soon

    def call(function: Callable[[], object]) -> None:
        with suppress(RuntimeError):
            call_soon(function)

    return call


class ThreadCall(Generic[T]):
    """A call that starts at once. Cancelling a wait for it does not stop it, or lose its result."""

    _value: T
    _error: BaseException | None = None

    def __init__(self, function: Callable[..., T], *arguments: object) -> None:
        self._call = partial(contextvars.copy_context().run, function, *arguments)
        self._over = anyio.Event()
        self._on_loop = loop_caller()
        try:
            inbox = _idle.pop()
        except IndexError:
            inbox = SimpleQueue()
            threading.Thread(target=_serve, args=(inbox,), name="detc", daemon=True).start()
        inbox.put(self)

    async def result(self) -> T:
        await self._over.wait()
        if self._error is not None:
            raise self._error
        return self._value

    def run(self, inbox: "Inbox") -> None:
        try:
            self._value = self._call()
        except BaseException as error:
            self._error = error
        _idle.append(inbox)  # First, so that the caller's next call finds this thread free.
        self._on_loop(self._over.set)


Inbox = SimpleQueue[ThreadCall[Any]]


def _serve(inbox: Inbox) -> None:
    while True:
        try:
            inbox.get(timeout=_IDLE_SECONDS).run(inbox)
        except Empty:
            with suppress(ValueError):  # Else it has just been picked, and a call is on its way.
                _idle.remove(inbox)
                return
