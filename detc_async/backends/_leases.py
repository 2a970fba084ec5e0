"""Pulls on demand: people arrive and ask for work."""

import time
from collections import OrderedDict
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar, get_args

import anyio

from .._durations import Duration, spoken, to_seconds
from .._errors import DetcError, InputError, OutageError, quoted
from .._values import Outcome, Pull, Reply
from .._visitors.lending import Lease, WhenFull
from .._visitors.names import PLACEHOLDERS, Name, checked_name, no_id
from .._visitors.warnings import ONLY_TRACK_ADDS
from ._backend import UNTIL_INTERRUPTED, Backend, Context, Traits
from ._backoff import backoff
from ._reply_buffer import ReplyBuffer
from ._run_link import RunLink, never_started

_TIMEOUT, _TIMEOUT_WITH_FALLBACK = 60.0, 1.0
_MOST_REMEMBERED = 100_000
_WINNER_SECONDS = 1.0
_NOBODY = "\x1f"  # No id holds this character.

T = TypeVar("T")


class _Shown(NamedTuple):
    arm: str
    was_turned_away: bool
    """The ledger had no pull for them. Having seen this arm, they are no fair trial of another."""


class LeaseBackend(Backend):
    """Hands pulls to participants as they arrive. Pass it to `run`, and call it from your app.

    Args:
        lease: How long a participant holds a pull. After that it may go to someone else, except
            where silence counts as zero.
        when_full: What `take` gives while the round is all handed out: None for "wait", and for
            "leader" the best arm so far, in a lease that is not counted. "share" gives an extra
            pull from the round's own mix, while the budget lasts.
        repeat: Give a participant who has answered a new pull. By default each gets one,
            and keeps its arm for the whole study.
        fallback: The arm for a new visitor when the ledger can't give one. With it, `take` always
            gives an arm, the run waits through an outage, and after the end all get the winner.
        timeout: The longest that `take` and `answer` wait: a minute, or with `fallback` a second.

    Several processes may each run one on the same ledger: on PostgreSQL, from any machine.
    """

    backend_traits = Traits(on_demand=True, longest_wait=UNTIL_INTERRUPTED)

    def __init__(
        self,
        *,
        lease: Duration = "30m",
        when_full: WhenFull = "wait",
        repeat: bool = False,
        fallback: str | None = None,
        timeout: Duration | None = None,
    ) -> None:
        if when_full not in get_args(WhenFull):
            raise InputError(
                f"When the round is full, choose wait, leader or share, not {quoted(when_full)}."
            )
        self._seconds = to_seconds(lease, "lease")
        self._when_full = when_full
        self.backend_traits = replace(self.backend_traits, adds_pulls=when_full == "share")
        self._repeat = repeat
        usual = _TIMEOUT if fallback is None else _TIMEOUT_WITH_FALLBACK
        self._timeout = usual if timeout is None else to_seconds(timeout, "timeout")
        self._link = RunLink(fallback)
        self._look_again_at = 0.0
        self._shown: OrderedDict[str, _Shown] = OrderedDict()
        self._news: ReplyBuffer[Reply] = ReplyBuffer()

    @property
    def finished(self) -> bool:
        """Whether the run has ended, so that nobody should be told to come back."""
        return self._link.has_ended

    async def started(self) -> None:
        """Wait until the run has begun. `take` and `answer` do so by themselves."""
        with anyio.move_on_after(self._timeout):
            await self._link.ready()
            return
        raise self._timed_out()

    async def take(
        self,
        participant: Name,
        *,
        session: Name | None = None,
        admit: Callable[[], bool] | None = None,
    ) -> Lease | None:
        """A pull for this participant: the same one if they ask again. It is on disk on return.

        `session` names this visit on a crowd platform, whose export can then withdraw the work.
        `admit` is asked, in a thread, before each new lease: a place for a rate limit.
        """
        name, link = checked_name("" if participant is None else participant), self._link
        visit = None if session is None or str(session) in PLACEHOLDERS else checked_name(session)
        if link.fallback is None:
            return await self._take(name, visit, admit)
        if link.winner is not None:
            return self._uncounted(await self._winner_now(link.winner), "finished")
        if name in PLACEHOLDERS:
            link.notify_once(f"Some visitors get the fallback, uncounted. {no_id(name)}")
            return self._fall_back(name, link.fallback)
        if name in self._shown and self._shown[name].was_turned_away and not link.has_failed:
            return self._fall_back(name, link.fallback)
        asked_at = time.monotonic()
        try:
            lease = await self._lend(name, visit, admit)
        except Exception as error:
            if not (isinstance(error, DetcError) or link.has_ended):
                link.counts["take", "error"] += 1
                raise
            if not link.has_ended:
                link.outage.note(error, asked_at)
            return await self._look_on(name, asked_at) or self._fall_back(name, link.fallback)
        shown = lease or self._fall_back(name, link.fallback)
        if lease is not None:
            link.counts["take", state_of(lease, self.finished)] += 1
        self._remember(name, _Shown(shown.pull.arm, lease is None and not self._repeat))
        return shown

    async def _take(
        self, participant: str, session: str | None, admit: Callable[[], bool] | None
    ) -> Lease | None:
        """With no fallback."""
        try:
            if participant in PLACEHOLDERS:
                raise InputError(no_id(participant))
            lease = await self._lend(participant, session, admit)
        except Exception:
            self._link.counts["take", "error"] += 1
            raise
        self._link.counts["take", state_of(lease, self.finished)] += 1
        return lease

    async def _look_on(self, participant: str, asked_at: float) -> Lease | None:
        """After the run has failed, as at a deploy with other settings."""
        link, shown = self._link, self._shown.get(participant)
        if link.has_failed and link.onlooker is not None:
            with anyio.move_on_after(asked_at + self._timeout - time.monotonic()):
                if pull := await link.onlooker.pull_of(participant, shown.arm if shown else None):
                    link.counts["take", "fallback"] += 1
                    return Lease(pull, counted=False)
        return None

    async def _winner_now(self, known: str) -> str:
        """A late answer or an amendment may change it after the end, so look now and then."""

        def leader(context: Context) -> Awaitable[Lease | None]:
            return context.lend(_NOBODY, seconds=0, repeat=True, when_full="leader")

        if time.monotonic() >= self._look_again_at:
            self._look_again_at = time.monotonic() + _WINNER_SECONDS
            with suppress(DetcError):
                if (lease := await self._in_time(leader, may_retry=False)) and self._link.winner:
                    known = self._link.winner = lease.pull.arm
        return known

    async def _lend(
        self, participant: str, session: str | None, admit: Callable[[], bool] | None
    ) -> Lease | None:
        def lend(context: Context) -> Awaitable[Lease | None]:
            return context.lend(
                participant,
                seconds=self._seconds,
                session=session,
                repeat=self._repeat,
                when_full=self._when_full,
                admit=admit,
            )

        return await self._in_time(lend, may_retry=self._link.fallback is None)

    async def _in_time(self, ask: Callable[[Context], Awaitable[T]], may_retry: bool) -> T:
        link, fault, pauses = self._link, None, backoff(longest=1.0)
        with anyio.move_on_after(self._timeout):
            while True:
                try:
                    result = await ask(await link.ready())
                except OutageError as error:
                    if not (may_retry and link.outage.may_wait) or link.has_failed:
                        raise
                    fault = error
                    await anyio.sleep(next(pauses))
                else:
                    link.outage.note_end()
                    return result
        raise fault or self._timed_out()

    def _fall_back(self, participant: str, fallback: str) -> Lease:
        shown = self._shown.get(participant)
        return self._uncounted(self._link.in_play(shown.arm if shown else fallback), "fallback")

    def _uncounted(self, arm: str, outcome: str) -> Lease:
        self._link.counts["take", outcome] += 1
        return Lease(Pull("", arm, 0, self._link.fields_of(arm)), counted=False)

    def _remember(self, participant: str, shown: _Shown) -> None:
        self._shown[participant] = shown
        self._shown.move_to_end(participant)
        if len(self._shown) > _MOST_REMEMBERED:
            self._shown.popitem(last=False)

    def _timed_out(self) -> DetcError:
        if self._link.context is None and not self._link.is_running:
            return never_started()
        return OutageError(
            f"The ledger did not answer within {spoken(self._timeout)}. Check that its database "
            "is running, and that no other program has it locked."
        )

    async def answer(
        self, pull_id: str, reward: float, *, participant: Name | None = None
    ) -> Outcome:
        """Store a reward, late or not, and say if it was "new", "repeated" or "conflicting".

        Raises InputError if the reward is invalid, and LookupError if the pull was never handed
        out, or never to `participant`. After a LedgerError, send it again: that is safe.
        """
        name = None if participant is None else checked_name(participant)
        try:
            outcome = await self._store(pull_id, reward, name)
        except Exception:
            self._link.counts["answer", "error"] += 1
            raise
        self._link.counts["answer", outcome] += 1
        return outcome

    async def _store(self, pull_id: str, reward: float, participant: str | None) -> Outcome:
        def store(context: Context) -> Awaitable[Outcome | None]:
            if fault := context.rewards.fault(reward):
                raise InputError(f"The reward can't count: {fault}.")
            return context.answer(pull_id, reward, participant)

        if (outcome := await self._in_time(store, may_retry=True)) is None:
            to_whom = "" if participant is None else " to this participant"
            raise LookupError(f"No such pull was handed out{to_whom}.")
        if outcome == "conflicting" and self._link.adds_up:
            self._link.notify_once(f"An answer did not count. {ONLY_TRACK_ADDS}")
        return outcome

    @asynccontextmanager
    async def connect(self, context: Context) -> AsyncIterator[None]:
        self._link.connect(context)
        try:
            yield
        finally:
            self._link.is_connected = False

    def room(self) -> int:
        return 0  # It borrows each pull as someone asks.

    async def send(self, pulls: Sequence[Pull]) -> None:
        """Never called, as there is no room."""

    async def receive(self, timeout: float) -> Sequence[Reply]:
        return await self._news.take(timeout)

    def interrupt_receive(self) -> None:
        self._news.wake()


def link_of(leases: LeaseBackend) -> RunLink:
    return leases._link  # noqa: SLF001  # An attribute without the underscore would be public.


async def ask_in_time(leases: LeaseBackend, ask: Callable[[Context], Awaitable[T]]) -> T:
    """As `answer` does: it waits for the run, and through an outage, until the timeout."""
    return await leases._in_time(ask, may_retry=True)  # noqa: SLF001


def state_of(lease: Lease | None, finished: bool) -> str:
    if lease is None:
        return "finished" if finished else "wait"
    return "answered" if lease.answered else "leased" if lease.counted else "leader"
