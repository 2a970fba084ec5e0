"""All that one test does in its ledger. Only the worker's thread comes here."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from .._errors import InputError
from .._experiment.plan import Spec
from .._ledger import faults
from .._ledger.aliases import Version
from .._ledger.database import Claim, Database
from .._logging import broadcaster, log
from .._study.opening import open_experiment
from .._visitors.aliasing import alias
from .._visitors.enrolling import Enrolled, Enroller, own_arms
from .._visitors.tracking import track
from .._visitors.warnings import rush_warning
from ..events import Event, SetAside
from .calls import LARGEST_GROUP, Call, Inbox
from .wishes import Wishes


class Transactions:
    def __init__(
        self, database: Database, wishes: Wishes, inbox: Inbox, warn: Callable[[str], None]
    ) -> None:
        """It opens the study, which it makes first if there is none."""
        if not database.exists():
            with suppress(FileExistsError):  # Another process got there first.
                wishes.create(database, warn)
        self.experiment = experiment = open_experiment(database)
        experiment.audience.require("lend")
        if experiment.spec.pairs:
            raise InputError("A study of pairs can't give a user one arm. Name another ledger.")
        self._ledger, self._book = experiment.store, experiment.store.leases
        self._wishes, self._inbox, self._warn = wishes, inbox, warn
        self._enroller = Enroller(experiment, self._book, wishes.design.spec.arms, wishes.fallback)
        self._claim: Claim | None = None
        self._is_deployed = self._has_told_of_rush = False
        self._version: Version | None = None
        self._spec: Spec | None = None
        self._known_writes, self._due_at = -1, -math.inf
        self._unseen: dict[str, float] = {}
        """The holders of pulls that are to be undone, each with when it was lent."""
        self.differences: list[str] = []
        self._emit, self._events = broadcaster(None), list[Event]()
        experiment.emit = self._hold

    def _hold(self, event: Event) -> None:
        if not isinstance(event, SetAside):  # Late events are usual here, and are told of once.
            self._events.append(event)
            self._ledger.on_rollback(self._events.pop)

    def has_chores(self) -> bool:
        with self._inbox.lock:
            return bool(self._unseen or self._inbox.memory.owed(1))

    def keep_up(self) -> None:
        """Follow other processes and the clock, even while nobody asks for anything."""
        self._require_claim().tend()
        if self._ledger.database.was_written_elsewhere(self._known_writes):
            self.read()
        if self._ledger.now() >= self._due_at or not self._is_deployed:
            self.write(advances=True)

    def _require_claim(self) -> Claim:
        if self._claim is None:
            self._ledger.database.upgrade()  # That needs the lock to be free.
            self._claim = self._ledger.database.claim(shared=True)
        if not self._claim.is_sure():
            self._claim.tend()
        if not self._claim.holds():
            self.let_go()
            raise faults.taken_over(self._ledger.path)
        return self._claim

    def let_go(self) -> None:
        """It takes up the ledger again when that is next needed."""
        claim, self._claim, self._known_writes = self._claim, None, -1
        if claim is not None:
            claim.close()
        self._ledger.close()

    def read(self) -> None:
        """Answer those whom the ledger knows already. This works while another has its lock."""
        calls = self._inbox.waiting("arm", "peek", "status")
        with self._ledger.transaction(write=False):
            self._follow_names()
            names = [call.request for call in calls if call.kind != "status"]
            arms = own_arms(self.experiment, self._book, names)
            self._take_stock()
        is_over = self._inbox.showing.winner is not None
        answered = [c for c in calls if c.kind != "arm" or c.request in arms or is_over]
        self._inbox.answer({call: arms.get(call.request) for call in answered}, arms, {})

    def write(self, advances: bool = False) -> None:
        """One commit serves all who are waiting by the time that it has the lock."""
        experiment, ledger, inbox = self.experiment, self._ledger, self._inbox
        self._require_claim()
        if not self._is_deployed:
            self._deploy()
        with ledger.transaction():
            ledger.on_rollback(partial(inbox.put_back, calls := inbox.take()))
            now = ledger.now()
            for holder, lent_at in self._unseen.items():
                self._enroller.undo(holder, lent_at, now)
            results: dict[Call, Any] = {
                call: alias(experiment, self._book, call.request[0], call.request[1], now)
                for call in calls
                if call.kind == "alias"
            }
            self._follow_names()
            owed, (arms, lent_to) = self._enrol(calls, now)
            arms |= own_arms(experiment, self._book, [c.request for c in calls if c.kind == "peek"])
            if events := [call for call in calls if call.kind == "track"]:
                # A wait for the ledger must not make an event late.
                arrived = now - max(0.0, time.monotonic() - events[0].asked_at)
                outcomes = track(experiment, self._book, [call.request for call in events], arrived)
                results |= zip(events, outcomes, strict=True)
            if advances or any(call.kind == "status" for call in calls):
                experiment.advance(now)
            self._take_stock()
        with inbox.lock:
            inbox.memory.settle(owed)
        results |= {call: arms.get(call.request) for call in calls if call not in results}
        self._unseen = dict.fromkeys(inbox.answer(results, arms, lent_to), now)
        self._tell_events()

    def _tell_events(self) -> None:
        while self._events:
            self._emit(self._events.pop(0))

    def _deploy(self) -> None:
        self.experiment.attach_policy()
        with self._ledger.transaction():
            changes = self._wishes.amend(self.experiment, self._ledger.now())
        self._is_deployed, self._spec = True, None
        if changes:
            log(logging.WARNING, f"The code has amended {self._ledger.path}. {' '.join(changes)}")

    def _enrol(self, calls: list[Call], now: float) -> tuple[list[str], Enrolled]:
        """It also tells the ledger of those who were shown an arm while it was out."""
        names, memory = [call.request for call in calls if call.kind == "arm"], self._inbox.memory
        with self._inbox.lock:
            owed = memory.owed(LARGEST_GROUP)
            shown = {name: arm for name in (*owed, *names) if (arm := memory.last_shown(name))}
        return owed, self._enroller.enrol(names, shown, now)

    def _follow_names(self) -> None:
        """A login or `detc forget`, in any process, may have changed someone's arm."""
        aliases, memory, old = self._book.aliases, self._inbox.memory, self._version
        if (new := aliases.version()) == old:
            return
        self._version = new
        self._ledger.on_rollback(partial(setattr, self, "_version", old))
        is_later = old is not None and old.erasures == new.erasures and old.aliases < new.aliases
        changed = aliases.changed_after(old.aliases) if old and is_later else []
        with self._inbox.lock:
            if is_later:
                memory.doubt(changed)
            elif old is not None and old.erasures != new.erasures:
                memory.clear()
            else:
                memory.doubt_all()

    def _take_stock(self) -> None:
        experiment, now = self.experiment, self._ledger.now()
        self._inbox.showing = self._enroller.showing(now)
        self._known_writes = self._ledger.database.foreign_writes
        moments = (experiment.next_moment(round_, now) for round_ in experiment.awaited_rounds())
        self._due_at = now if experiment.must_decide() else min(moments, default=math.inf)
        if self._is_deployed and experiment.spec is not self._spec:
            self._spec, self.differences = experiment.spec, [*self._wishes.differences(experiment)]
            for difference in self.differences:
                self._warn(difference)
        if not self._has_told_of_rush and (
            rush := rush_warning(experiment, self._ledger.open_rounds())
        ):
            self._has_told_of_rush = True
            self._warn(rush)
