"""`SplitTest` and `AsyncSplitTest`. They differ only in how they wait."""

import threading
import weakref
from collections.abc import Generator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Self, TypeVar

import anyio

from .._bandit import PolicyFunction
from .._durations import Duration, to_seconds
from .._errors import DetcError, InputError, quoted
from .._experiment.plan import Arms, Share
from .._ledger.in_memory import MemoryDatabase
from .._ledger.location import LedgerName, Location, locate, naming_notice
from .._ledger.sharing import load_driver
from .._report.snapshot import snapshot_of
from .._report.status import Status, status_of
from .._study.study import status as status_at
from .._threads import ThreadCall, loop_caller
from .._visitors.names import PLACEHOLDERS, Name, checked_name, is_name, no_id, text_of
from .._visitors.tracking import NOT_COUNTED, STORED, occurrence
from .calls import Call
from .service import Service
from .wishes import Wishes
from .worker import CLOSING_SECONDS, WORKERS

T = TypeVar("T")
Steps = Generator[tuple[Service, Call, float], None, T]
"""It yields each call that is to be sent, with the seconds to wait for it."""

_USUAL_SECONDS, _STARTING_SECONDS, _STATUS_SECONDS = 1.0, 5.0, 60.0
_USER = "A user's id"


class _Client:
    def __init__(
        self,
        ledger: LedgerName | None,
        *,
        arms: Arms,
        horizon: int,
        window: Duration = "1d",
        rewards: str | tuple[float, float] = "binary",
        policy: PolicyFunction | str = "detc-auto",
        control: str | None = None,
        holdout: Share | None = None,
        fallback: str | None = None,
        timeout: Duration | None = None,
        force: Mapping[Name, str] | None = None,
    ) -> None:
        """Check the settings. The ledger is opened, or made, at the first use.

        Args:
            ledger: A file, or `postgresql://…?study=NAME`. With None, nothing is stored.
            arms: Their names. A new one amends the study.
            horizon: How many users to count. A higher one amends the study.
            window: How long after a user first gets their arm their events count.
            rewards: "binary", which counts once; or "real" or a range, whose values add up.
            policy: A built-in policy that can take a new horizon.
            control: The arm that stands for what you do today.
            holdout: The share of every round that the control keeps. By default, "10%".
            fallback: The arm for when the ledger can't say: the control, or else the first.
            timeout: The longest that `arm`, `peek`, `track` and `alias` wait. By default a second,
                and five for those that come while the ledger is first opened.
            force: Users who always get a given arm, and are never counted.
        """
        self._wishes = wishes = Wishes.checked(
            arms=arms,
            horizon=horizon,
            window=window,
            rewards=rewards,
            policy=policy,
            control=control,
            holdout=holdout,
            fallback=fallback,
        )
        self._timeout = None if timeout is None else to_seconds(timeout, "timeout")
        if not isinstance(force, Mapping | None):
            raise InputError(f"Give force as a dict from users to arms, not {quoted(force)}.")
        self._forced = {checked_name(user, _USER): arm for user, arm in (force or {}).items()}
        for arm in self._forced.values():
            wishes.require_arm(arm, "The forced arm")
        self._location = None if ledger is None else _located(ledger)
        load_driver(self._location)
        self._place = self._location or MemoryDatabase()
        self._service: Service | None = None

    def __repr__(self) -> str:
        ledger, arms = self._location and str(self._location), [*self._wishes.design.spec.arms]
        return f"{type(self).__name__}({ledger!r}, arms={arms!r})"

    def _started(self) -> Service:
        """At the first use, and again after `close` or a fork."""
        if (service := self._service) is not None and not service.is_closing:
            return service
        with WORKERS.lock:
            if (service := self._service) is None or service.is_closing:
                service = Service(self._place, self._wishes)
                if not WORKERS.add(service):
                    return self._service or service
                self._service = service
                # The collector may run inside any lock, so this takes none.
                weakref.finalize(self, setattr, service, "is_closing", True).atexit = False
                if notice := self._location and naming_notice(self._location):
                    service.warn(notice)
        return service

    def _ask(self, call: Call, seconds: float | None) -> Steps[Call]:
        service, shows_an_arm = self._started(), False
        # A short wait at the start would give a deploy's first visitors the fallback.
        seconds = seconds or (_STARTING_SECONDS if service.is_starting else _USUAL_SECONDS)
        try:
            if not service.is_closing:
                yield service, call, seconds
            shows_an_arm = call.kind in ("arm", "peek")  # A cancelled request shows nothing.
        finally:
            service.inbox.conclude(call, shows_an_arm)
        if call.is_given_up and not service.is_closing:
            call.error = service.note_timeout(call, seconds)
        return call

    def _known_arm(self, user: Name | None) -> str | None:
        """It never waits. A page must be shown even to someone whose id is of no use."""
        if (name := text_of(user)) is None and user is not None:
            checked_name(user, _USER)
        if name in self._forced:
            return self._forced[name]
        inbox = (service := self._started()).inbox
        if name is not None and (arm := inbox.known_arm(name)):
            return arm
        if name is not None and is_name(name):
            return None
        cause = "An id is empty, too long or has control characters."
        service.warn(f"Some users are not counted. {no_id(user) if _is_no_id(name) else cause}")
        return inbox.showing.in_place_of(None)

    def _arm(self, user: Name | None) -> Steps[str]:
        call = yield from self._ask(Call("arm", text_of(user)), self._timeout)
        return str(call.result)

    def _peek(self, user: Name | None) -> Steps[str | None]:
        call = yield from self._ask(Call("peek", text_of(user)), self._timeout)
        arm: str | None = call.result
        return arm

    def _may_count(self, *names: str) -> bool:
        for name in PLACEHOLDERS.intersection(names):
            self._started().warn(f"Some users are not counted. {no_id(name)}")
        return not any(name in PLACEHOLDERS or name in self._forced for name in names)

    def _track(self, user: Name, value: float, event_id: Name | None) -> Steps[bool]:
        event = occurrence(user, value, event_id, self._wishes.design.spec.rewards)
        if not self._may_count(event.participant):
            return False
        call = yield from self._ask(Call("track", event), self._timeout)
        if call.result in NOT_COUNTED:
            self._started().warn(NOT_COUNTED[call.result])
        return call.result in STORED

    def _alias(self, anonymous: Name, user: Name) -> Steps[bool]:
        names = checked_name(anonymous, _USER), checked_name(user, _USER)
        if not self._may_count(*names):
            return False
        return bool((yield from self._ask(Call("alias", names), self._timeout)).result)

    def _bring_up_to_date(self) -> Steps[None]:
        """A test that was closed is only read, so that it stays closed."""
        service = self._service
        if service and service.is_closing and service.transactions and not service.is_inherited:
            return
        if error := (yield from self._ask(Call("status"), _STATUS_SECONDS)).error:
            raise error.with_traceback(None)

    def _status(self) -> Status:
        """On a connection of its own, as it may take long enough to hold up visitors."""
        if self._service is None or (work := self._service.transactions) is None:
            raise DetcError("The test was closed before it had opened its ledger. Ask again.")
        location = self._location
        found = status_at(location) if location else status_of(snapshot_of(work.experiment))
        return replace(found, warnings=[*work.differences, *found.warnings])

    def _close(self) -> None:
        if (service := self._service) is not None and not service.is_inherited:
            service.begin_closing()
            service.closed.wait(CLOSING_SECONDS)


def _is_no_id(name: str | None) -> bool:
    return name is None or name in PLACEHOLDERS


def _located(ledger: LedgerName) -> Location:
    if isinstance(ledger, str) and not ledger.strip():
        raise InputError("The ledger's name is empty. Give a file or an address, or None for none.")
    location = locate(ledger)
    return location.absolute() if isinstance(location, Path) else location


class SplitTest(_Client):
    """A test in a web app. Any thread may call it, and any number of processes share its ledger."""

    def arm(self, user: Name | None) -> str:
        """The arm to show: the same one each time, and the winner once the test has ended.

        The first call enrols the user, and starts their window.
        """
        return self._known_arm(user) or self._wait(self._arm(user))

    def peek(self, user: Name | None) -> str | None:
        """As `arm`, but it enrols nobody, and gives None for a user who has no arm yet."""
        return self._known_arm(user) or self._wait(self._peek(user))

    def track(self, user: Name, value: float = 1, *, event_id: Name | None = None) -> bool:
        """Count an event for the user's own arm, and say whether it is stored.

        It is not if the user is not enrolled, or the ledger is out. An event with an `event_id`
        counts once, so it is safe to send again.
        """
        return self._wait(self._track(user, value, event_id))

    def alias(self, anonymous: Name, user: Name) -> bool:
        """Make a visitor and their account one person, and say whether they now are.

        If both are enrolled, the earlier arm stands, and gets the events of both.
        """
        return self._wait(self._alias(anonymous, user))

    def status(self) -> Status:
        """Where the test stands. Unlike the other calls, it raises if the ledger is out."""
        self._wait(self._bring_up_to_date())
        return self._status()

    def close(self) -> None:
        """Let go of the ledger, as happens at exit. A later call opens it again."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @staticmethod
    def _wait(steps: Steps[T]) -> T:
        try:
            while True:
                service, call, seconds = next(steps)
                (unanswered := threading.Lock()).acquire()
                call.wake = unanswered.release
                service.submit(call)
                unanswered.acquire(timeout=min(seconds, threading.TIMEOUT_MAX))
        except StopIteration as end:
            result: T = end.value
            return result
        finally:
            steps.close()


class AsyncSplitTest(_Client):
    """A `SplitTest` whose calls are awaited, on asyncio or trio. They never block the loop."""

    async def arm(self, user: Name | None) -> str:
        """See `SplitTest.arm`."""
        return self._known_arm(user) or await self._wait(self._arm(user))

    async def peek(self, user: Name | None) -> str | None:
        """See `SplitTest.peek`."""
        return self._known_arm(user) or await self._wait(self._peek(user))

    async def track(self, user: Name, value: float = 1, *, event_id: Name | None = None) -> bool:
        """See `SplitTest.track`."""
        return await self._wait(self._track(user, value, event_id))

    async def alias(self, anonymous: Name, user: Name) -> bool:
        """See `SplitTest.alias`."""
        return await self._wait(self._alias(anonymous, user))

    async def status(self) -> Status:
        """See `SplitTest.status`."""
        await self._wait(self._bring_up_to_date())
        return await ThreadCall(self._status).result()

    async def close(self) -> None:
        """See `SplitTest.close`."""
        await ThreadCall(self._close).result()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @staticmethod
    async def _wait(steps: Steps[T]) -> T:
        try:
            while True:
                service, call, seconds = next(steps)
                call.wake, call.on_loop = (answered := anyio.Event()).set, loop_caller()
                service.submit(call)
                with anyio.move_on_after(seconds):
                    await answered.wait()
        except StopIteration as end:
            result: T = end.value
            return result
        finally:
            steps.close()
