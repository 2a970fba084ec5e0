"""Rewards from a function in this process."""

from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager

import anyio

from .._durations import Duration
from .._errors import InputError
from .._values import Failure, Pull, Reply, Reward
from ._backend import UNTIL_INTERRUPTED, Backend, Context, Traits
from ._calls.errors import GiveUp, reason_of
from ._calls.pool import call_pool
from ._calls.settings import GRACE_SECONDS, PATIENCE_SECONDS, RewardFunction, Settings
from ._reply_buffer import ReplyBuffer

# Each refill costs a commit and two changes of thread.
_ROOM = 2500
_SOON_SECONDS = 0.1


class FunctionBackend(Backend):
    """Calls `function(pull)` for each reward: awaited if it is async, in a thread if it is plain.

    Args:
        function: It may raise `TryLater` to pause all calls, or `GiveUp` to skip its pull.
        concurrency: The most calls at once.
        retries: More tries for a call that raises or times out. If the pull still fails, the run
            stops with the function's own error.
        timeout: A longer call counts as an error.
        rate: The most calls in a time, such as "500/m".
        grace: How long the calls in hand have to finish when the run ends, or is stopped.
        patience: How long to pause and probe during a rate limit or an outage.
    """

    backend_traits = Traits(reports_hand_outs=True, longest_wait=UNTIL_INTERRUPTED)

    def __init__(
        self,
        function: RewardFunction,
        *,
        concurrency: int = 10,
        retries: int = 3,
        timeout: Duration | None = None,
        rate: str | None = None,
        grace: Duration = GRACE_SECONDS,
        patience: Duration = PATIENCE_SECONDS,
    ) -> None:
        self._settings = Settings.checked(
            function, concurrency, retries, timeout, rate, grace, patience
        )
        self._in_use = False

    @asynccontextmanager
    async def connect(self, context: Context) -> AsyncIterator[None]:
        if self._in_use:
            raise InputError("Another run is using this FunctionBackend. Give each run its own.")
        self._in_use, self._ending = True, False
        self._context = context
        self._results = results = _Results(context)
        self._received: Sequence[Reply] = ()
        try:
            async with call_pool(self._settings, results) as self._calls:
                results.stop_calls = self._calls.wind_down
                yield
        finally:
            self._in_use = False
            with anyio.CancelScope(shield=True):
                await context.take_back(self._to_take_back())

    def _to_take_back(self) -> Iterable[str]:
        """If a pull goes out only once, a call that failed may have reached its person.

        Other pulls are just called again, so theirs must start no clock, and become no zero.
        """
        if self._context.personal:
            return self._results.unstarted
        waited_for = self._context.open_rounds
        return [pull.id for pull in self._calls.unsettled.values() if pull.round in waited_for]

    def room(self) -> int:
        results, settings = self._results, self._settings
        if results.error:
            return 0
        if not results.sends_once:
            return max(_ROOM, settings.concurrency) - len(self._calls.waiting)
        # Such a pull is handed out as soon as we take it, so take only what can start.
        startable = 1 + _SOON_SECONDS // settings.spacing if settings.spacing else _ROOM
        free_slots = settings.concurrency - len(results.unstored)
        return min(free_slots, int(startable) - len(results.unstarted))

    async def send(self, pulls: Sequence[Pull]) -> None:
        unstored = self._results.unstored
        # A reissue must not pay for a pull twice.
        fresh = {pull.id: pull for pull in pulls if pull.id not in unstored}
        unstored.update(fresh)
        if self._results.sends_once:
            self._results.unstarted.update(fresh)
        self._calls.put(*fresh.values())

    async def receive(self, timeout: float) -> Sequence[Reply]:
        results = self._results
        if results.error and not self._ending:
            raise results.error
        self._received = await results.replies.take(timeout)
        if made := self._calls.made:
            self._calls.made = 0
            self._context.count_calls(made)
        return self._received

    async def acknowledge(self) -> None:
        self._results.unstored.difference_update([reply.pull_id for reply in self._received])

    def interrupt_receive(self) -> None:
        self._results.replies.wake()

    def wind_down(self) -> float:
        self._ending = True
        return self._calls.wind_down()


class _Results:
    """The `Owner` of a run's calls."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.notify = context.notify
        self.stop_calls: Callable[[], object] = lambda: None
        self.replies: ReplyBuffer[Reply] = ReplyBuffer()
        self.unstored: set[str] = set()
        self.sends_once = context.personal
        self.unstarted: set[str] = set()
        self.error: Exception | None = None

    def starts(self, pull: Pull) -> bool:
        self.unstarted.discard(pull.id)
        if not self._context.awaits(pull):
            self.unstored.discard(pull.id)
            self.replies.wake()  # That made room.
            return False
        if self.sends_once:  # Only its reply confirms it: a kill may cut the call short.
            self.replies.wake()
        else:
            self._context.handed_out((pull.id,))
        return True

    def answered(self, pull: Pull, value: float) -> None:
        self.replies.put(tuple.__new__(Reward, (pull.id, value, None, False, False)))  # Quicker.

    def failed(self, pull: Pull, error: Exception) -> None:
        if isinstance(error, GiveUp):
            self.replies.put(Failure(pull.id, reason_of(error)))
        else:
            error.add_note(
                f"That was pull {pull.id}. To go on without a pull, have the function raise "
                "detc_async.backends.GiveUp."
            )
            self.halted(error)

    def halted(self, error: Exception) -> None:
        self.error = self.error or error
        self.stop_calls()
        self.replies.wake()
