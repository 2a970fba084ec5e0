"""One thread that looks out for all runs, so that an idle run need never wake."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._threads import loop_caller

_PERIOD_SECONDS = 0.25


class _Watcher:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._looks: set[Callable[[], None]] = set()
        self._running = False

    @contextmanager
    def watch(self, has_news: Callable[[], bool], wake: Callable[[], None]) -> Iterator[None]:
        """Call `wake` on this event loop whenever `has_news`, which must not block, is true."""
        on_loop = loop_caller()

        def look() -> None:
            if has_news():
                on_loop(wake)

        with self._lock:
            self._looks.add(look)
            if not self._running:
                threading.Thread(
                    target=self._keep_looking, name="detc watcher", daemon=True
                ).start()
                self._running = True
        try:
            yield
        finally:
            with self._lock:
                self._looks.discard(look)

    def _keep_looking(self) -> None:
        while True:
            time.sleep(_PERIOD_SECONDS)
            with self._lock:
                if not (looks := list(self._looks)):
                    self._running = False
                    return
            for look in looks:
                look()


WATCHER = _Watcher()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=WATCHER.forget)
