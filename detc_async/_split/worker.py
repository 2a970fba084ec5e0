"""The threads that serve a process's tests: one for all files, and one for each database server.

A server that is down holds up the thread that waits for it, which is why they are kept apart.
"""

import atexit
import math
import os
import threading
import time
import weakref
from functools import partial

from .._ledger.sharing import Sharing
from .service import Service

CLOSING_SECONDS = 3.0


class _Worker:
    def __init__(self) -> None:
        self.services: list[Service] = []
        self.news, self.turn = threading.Event(), threading.Lock()
        self.sharing = Sharing()


class Workers:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._by_server: dict[str | None, _Worker] = {}
        self._inherited: list[_Worker] = []
        self._held_for_fork: _Worker | None = None
        self._is_exiting = False

    def add(self, service: Service) -> bool:
        """Returns False once the process is ending."""
        with self.lock:
            if self._is_exiting:
                return False
            worker = self._by_server.get(service.server) or _Worker()
            service.news, worker.services = worker.news, [*worker.services, service]
            if service.server not in self._by_server:
                work = partial(self._work, worker, service.server)
                threading.Thread(target=work, name="detc tests", daemon=True).start()
                self._by_server[service.server] = worker
        worker.news.set()
        return True

    def _work(self, worker: _Worker, server: str | None) -> None:
        while True:
            worker.news.clear()
            wanted_at, closed = math.inf, []
            with worker.turn:
                for service in worker.services:
                    if service.is_closing:
                        service.close()
                        closed.append(service)
                    else:
                        wanted_at = min(wanted_at, service.take_turn(worker.sharing))
            if closed and self._dismiss(worker, server, closed):
                return
            if (pause := wanted_at - time.monotonic()) > 0:
                worker.news.wait(min(pause, CLOSING_SECONDS))

    def _dismiss(self, worker: _Worker, server: str | None, closed: list[Service]) -> bool:
        """Returns whether those were the worker's last."""
        with self.lock:
            worker.services = [one for one in worker.services if one not in closed]
            if is_done := not worker.services:
                del self._by_server[server]
        if is_done:
            worker.sharing.close()
        for service in closed:
            service.closed.set()
        return is_done

    def close_all(self) -> None:
        with self.lock:
            self._is_exiting = True
            services = [one for worker in self._by_server.values() for one in worker.services]
        ends_at = time.monotonic() + CLOSING_SECONDS
        for service in services:
            service.begin_closing()
        for service in services:
            service.closed.wait(max(0.0, ends_at - time.monotonic()))

    def before_fork(self) -> None:
        """A child that inherits an open SQLite file believes in locks that it does not have."""
        self.lock.acquire()
        self._held_for_fork = worker = self._by_server.get(None)
        if worker is not None:
            worker.turn.acquire()
            for service in worker.services:
                service.let_go()

    def after_fork_in_parent(self) -> None:
        if self._held_for_fork is not None:
            self._held_for_fork.turn.release()
        self.lock.release()

    def after_fork_in_child(self) -> None:
        """The parent's connections are kept from the collector, and never used."""
        for worker in self._by_server.values():
            for service in worker.services:
                service.is_closing = service.is_inherited = True
            self._inherited.append(worker)
        self.lock, self._by_server = threading.RLock(), {}


WORKERS = Workers()
# The first finalizer registers the hook that closes connections at exit. Ours must run before that.
weakref.finalize(WORKERS, lambda: None)
atexit.register(WORKERS.close_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=WORKERS.before_fork,
        after_in_parent=WORKERS.after_fork_in_parent,
        after_in_child=WORKERS.after_fork_in_child,
    )
