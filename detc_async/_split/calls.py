"""What an app's threads and tasks share with the worker: their calls, and what it has found."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, Literal

from .._visitors.enrolling import Showing
from .memory import Memory

LARGEST_GROUP = 500

Kind = Literal["arm", "peek", "track", "alias", "status"]


@dataclass(slots=True, eq=False)
class Call:
    kind: Kind
    request: Any = None
    """A name, an `Occurrence`, or the two names of an alias."""
    wake: Callable[[], object] = lambda: None
    on_loop: Callable[[Callable[[], object]], None] | None = None
    """For a task: how to have its event loop call `wake`."""
    thread: int = field(default_factory=threading.get_ident)
    asked_at: float = field(default_factory=time.monotonic)
    result: Any = None
    """None if the ledger did not say."""
    error: Exception | None = None
    is_done: bool = False
    is_given_up: bool = False


class Inbox:
    """Nothing here waits for the ledger."""

    def __init__(self, showing: Showing) -> None:
        self.showing, self.memory, self.lock = showing, Memory(), threading.Lock()
        self._calls: dict[Call, None] = {}

    def __len__(self) -> int:
        return len(self._calls)

    def known_arm(self, name: str) -> str | None:
        showing = self.showing
        with self.lock:
            own = showing.winner or self.memory.sure_of(name)
        return own and showing.in_place_of(own)

    def put(self, call: Call) -> None:
        with self.lock:
            self._calls[call] = None

    def conclude(self, call: Call, shows_an_arm: bool) -> None:
        """Its caller waits no longer. If they asked for an arm, its result is now what to show."""
        with self.lock:
            if not call.is_done:
                call.is_given_up = True
                self._calls.pop(call, None)
            if not shows_an_arm:
                return
            showing = self.showing
            own = showing.winner or call.result or self.memory.last_shown(call.request)
            if own is None and call.kind == "arm":
                self.memory.note_stand_in(call.request, own := showing.stand_in)
            call.result = own and showing.in_place_of(own)

    def waiting(self, *kinds: Kind) -> list[Call]:
        with self.lock:
            return [call for call in self._calls if call.kind in kinds]

    def take(self) -> list[Call]:
        """From here on, a caller who gives up can't keep the work from being done."""
        with self.lock:
            for call in (calls := list(islice(self._calls, LARGEST_GROUP))):
                del self._calls[call]
        return calls

    def put_back(self, calls: Iterable[Call]) -> None:
        with self.lock:
            self._calls = dict.fromkeys(c for c in calls if not c.is_given_up) | self._calls

    def answer(
        self, results: Mapping[Call, Any], arms: Mapping[str, str], lent_to: Mapping[str, str]
    ) -> set[str]:
        """Returns the holders of the new pulls that nobody waited for, and so nobody saw."""
        with self.lock:
            live = [call for call in results if not call.is_given_up]
            unseen = {*lent_to.values()} - {lent_to.get(c.request) for c in live if c.kind == "arm"}
            for name, arm in arms.items():
                if lent_to.get(name) not in unseen:
                    self.memory.learn(name, arm)
            for call in live:
                call.result, call.is_done = results[call], True
                self._calls.pop(call, None)
        _wake(live)
        return unseen

    def fail(self, error: Exception | None, *kinds: Kind) -> None:
        for call in (calls := self.waiting(*kinds)):
            call.error = error
        self.answer(dict.fromkeys(calls), {}, {})


def _wake(calls: Iterable[Call]) -> None:
    """An event loop is woken once for all its tasks, which then come back as one group."""
    by_loop: dict[int, list[Call]] = {}
    for call in calls:
        if call.on_loop is None:
            call.wake()
        else:
            by_loop.setdefault(call.thread, []).append(call)
    for tasks in by_loop.values():
        assert tasks[-1].on_loop is not None
        tasks[-1].on_loop(partial(_wake_each, tasks))


def _wake_each(calls: Iterable[Call]) -> None:
    for call in calls:
        call.wake()
