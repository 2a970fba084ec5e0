"""Runs the calls: within their limits, with retries and pauses, and to their end at a stop."""

import asyncio
import inspect
import math
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from itertools import islice
from typing import Any, Protocol

import anyio
from anyio.abc import TaskGroup

from ..._durations import spoken
from ..._errors import BackendError, InputError, counted, quoted
from ..._threads import ThreadCall
from ..._values import Pull
from .._backoff import backoff
from .._reply_buffer import ReplyBuffer
from .blame import Blame, Job
from .diagnosis import diagnose
from .errors import GiveUp, TryLater, reason_of
from .gate import Gate
from .settings import Settings
from .task_pool import TaskPool

_LOOK_SECONDS = 0.05
# After this many failed probes, a pause was an outage, and not a run of bad pulls.
_PROBES_OF_AN_OUTAGE = 2


class Owner(Protocol):
    """Whoever gives a `CallPool` its pulls. None of these may block or raise."""

    def starts(self, pull: Pull) -> bool:
        """Its first call is about to be made, unless this says no."""

    def answered(self, pull: Pull, value: float) -> None: ...

    def failed(self, pull: Pull, error: Exception) -> None:
        """Its retries are spent, or it raised `GiveUp`."""

    def halted(self, error: Exception) -> None:
        """No more calls will be made. The pulls that are left have not failed."""

    def notify(self, message: str) -> None: ...


@asynccontextmanager
async def call_pool(settings: Settings, owner: Owner) -> AsyncIterator["CallPool"]:
    """At the block's end, the calls in hand are abandoned. Use `wind_down` first."""
    async with anyio.create_task_group() as tasks:
        pool = CallPool(settings, owner, tasks)
        try:
            yield pool
        finally:
            pool.abandon()
            tasks.cancel_scope.cancel()


class CallPool:
    """An async function is awaited; a plain one runs in a thread."""

    def __init__(self, settings: Settings, owner: Owner, tasks: TaskGroup) -> None:
        self._settings, self._owner = settings, owner
        self._slots: TaskPool[Pull | Job] = TaskPool(tasks, settings.concurrency, self._work_on)
        self.waiting = self._slots.waiting
        """Those that have no slot yet. A pull becomes a job at its first try."""
        self.in_hand = 0
        """The calls in progress, and those that are between two tries."""
        self.made = 0
        """Calls, with every retry, since the owner last set this to 0."""
        self.unsettled: dict[str, Pull] = {}
        """By id, those whose calls have only failed so far, and that are not given up."""
        self._cut_short = 0
        self.usual_seconds = math.inf
        """How long a call that works has lately kept its slot."""
        self._gate = Gate(settings.spacing, settings.patience, owner.notify)
        self._blame = Blame(settings.retries, settings.patience)
        self._parked: deque[Job] = deque()
        self._overdue: dict[ThreadCall[Any], float] = {}
        self._trouble: ReplyBuffer[None] = ReplyBuffer()
        self._abandon_at = math.inf
        tasks.start_soon(self._watch)

    def put(self, *pulls: Pull) -> None:
        if pulls and not self._gate.closed:
            self._slots.put(pulls)

    def last_untried(self) -> Pull | None:
        """The last of those waiting, unless it has had a try."""
        return last if self.waiting and isinstance(last := self.waiting[-1], Pull) else None

    def _enqueue(self, job: Job, first: bool = False) -> None:
        if not self._gate.closed:
            self._slots.put([job], first)

    def wind_down(self) -> float:
        """Start on no more pulls. Returns how much longer those in hand may take."""
        if not self._gate.closed:
            self._gate.close()
            self.waiting.clear()
            self._abandon_at = min(self._abandon_at, time.monotonic() + self._settings.grace)
        return max(0.0, self._abandon_at - time.monotonic()) if self.in_hand else 0.0

    def abandon(self) -> None:
        self._gate.close()
        self._slots.cancel()
        if abandoned := self.in_hand + self._cut_short:
            self._owner.notify(
                f"Abandoned {counted(abandoned, 'call')} in progress. "
                "If the experiment is resumed, those that it waits for are made again."
            )

    async def _work_on(self, task: Pull | Job) -> None:
        job = task if isinstance(task, Job) else Job(task)
        gate, settings = self._gate, self._settings
        called_at = began = time.monotonic()
        while True:
            if settings.spacing or gate.paused_at is not None:
                await gate.wait()
                called_at = time.monotonic()
                if gate.closed:
                    return
            if job.over or not (job.started or self._owner.starts(job.pull)):
                return
            job.started = True
            self.in_hand += 1
            self.made += 1
            try:
                is_bare = settings.is_async and settings.timeout is None
                value = await (
                    settings.function(job.pull) if is_bare else self._call(job, called_at)
                )
            except _OverdueError:
                return
            except BaseException as error:
                if self._slots.cancelled or isinstance(error, KeyboardInterrupt | GeneratorExit):
                    raise
                if gate.closed and isinstance(error, asyncio.CancelledError):
                    self._cut_short += 1  # As when a second Ctrl-C cancels every task.
                    return
                if (pause := self._after_failure(job, _as_failure(error), called_at)) is None:
                    return
                await anyio.sleep(pause)
                called_at = time.monotonic()
            else:
                took = time.monotonic() - began
                self.usual_seconds = (min(self.usual_seconds, 10 * took + 1) + took) / 2
                self._after_success(job, value, called_at)
                return
            finally:
                self.in_hand -= 1

    async def _call(self, job: Job, called_at: float) -> Any:
        function, timeout = self._settings.function, self._settings.timeout
        if not self._settings.is_async:
            value = await self._in_thread(job, called_at)
            if not inspect.isawaitable(value):  # As that of a lambda around a coroutine is.
                return value
        else:
            value = function(job.pull)
        if timeout is None:
            return await value
        with anyio.move_on_after(timeout):
            return await value
        raise self._timeout_error()

    async def _in_thread(self, job: Job, called_at: float) -> Any:
        """A thread can't be stopped. So an overdue call keeps its slot, and its result counts."""
        call = ThreadCall(self._settings.function, job.pull)
        with anyio.move_on_after(self._settings.timeout):
            return await call.result()
        self._overdue[call] = time.monotonic()
        self._trouble.wake()
        try:
            with anyio.move_on_after(self._settings.grace):  # Another try would be paid for too.
                return await call.result()
            if self._after_failure(job, self._timeout_error(), called_at) is not None:
                self._enqueue(job)
            with suppress(Exception, SystemExit):
                return await call.result()
        finally:
            del self._overdue[call]
        raise _OverdueError

    def _timeout_error(self) -> TimeoutError:
        return TimeoutError(f"the call took over {spoken(self._settings.timeout or 0)}")

    def _after_success(self, job: Job, value: Any, called_at: float) -> None:
        if (number := value if type(value) is float else _as_number(value)) is None:
            fault = f"The reward function returned {quoted(value)}. It must return a number."
            return self._fail(job, InputError(fault))
        job.over = True
        if self.unsettled:
            self.unsettled.pop(job.pull.id, None)
        self._owner.answered(job.pull, number)
        self._blame.worked(job, called_at)
        if self._gate.paused_at is not None or self._parked:
            self._recover(called_at)
        return None

    def _recover(self, called_at: float) -> None:
        gate = self._gate
        was_outage = gate.paused_at is not None and gate.failed_probes >= _PROBES_OF_AN_OUTAGE
        gate.resume(called_at)
        if gate.paused_at is None:
            self._unpark(was_outage)

    def _unpark(self, was_outage: bool) -> None:
        parked, self._parked = self._parked, deque()
        for job in reversed(parked):
            if was_outage:
                self._blame.pardon(job)
            elif self._blame.may_be_blameless(job):
                self._parked.appendleft(job)
                continue
            if job.tries > self._settings.retries and job.error is not None:
                self._fail(job, job.error)
            else:
                self._enqueue(job, first=True)

    def _after_failure(self, job: Job, error: Exception, called_at: float) -> float | None:
        """How long to wait before the job's next try, or None if it has none for now."""
        gate, found = self._gate, diagnose(error)
        if not job.over:
            self.unsettled[job.pull.id] = job.pull
        if found.kind == "account":
            if not gate.closed:
                self._halt_with(error, found.advice)
            return None
        if isinstance(error, GiveUp):
            self._fail(job, error)
        pause = found.wait
        if job.over or (gate.closed and (pause is not None or job.tries >= self._settings.retries)):
            return None
        if pause is not None:
            self._pause(error, found.cause, called_at, pause)
            return 0.0
        verdict = self._blame.judge(job, error, found.kind == "passing", gate.paused_at is not None)
        if verdict == "retry":
            return next(islice(backoff(), min(job.tries, 30) - 1, None))
        if gate.closed:  # There is no time left to tell whose fault it was.
            return None
        if verdict == "fail":
            self._fail(job, error)
            return None
        if verdict == "outage":
            self._pause(error, found.cause, called_at, 0.0)
        self._parked.append(job)
        self._trouble.wake()
        return None

    def _fail(self, job: Job, error: Exception) -> None:
        if not job.over:
            job.over = True
            self.unsettled.pop(job.pull.id, None)
            self._owner.failed(job.pull, error)

    def _pause(
        self, error: Exception, cause: BaseException, called_at: float, at_least: float
    ) -> None:
        if self._gate.pause(reason_of(cause), called_at, at_least):
            return
        patience = spoken(self._settings.patience)
        why = f"Calls were still failing after {patience}"
        if at_least:
            why = f"The service asks for a pause of {spoken(at_least)}, past the {patience} allowed"
        message = (
            f"{why}: {reason_of(cause).rstrip('.')}. The pulls that are left have not failed: "
            "run this again when the service is back, or raise the patience."
        )
        self._halt_with(error, message)

    def _halt_with(self, error: Exception, message: str) -> None:
        """The function's own error is kept, for a caller that catches it."""
        if isinstance(error, TryLater | GiveUp):
            error = BackendError(message)
        else:
            self._owner.notify(message)
        self._halt(error)

    def _halt(self, error: Exception) -> None:
        self.wind_down()
        self._owner.halted(error)

    async def _watch(self) -> None:
        """Probes with a parked pull when no other is left, and notices a function that hangs."""
        settings, pauses = self._settings, backoff(0.1)
        while not self._gate.closed:
            if not self._parked and not self._overdue:
                pauses = backoff(0.1)
                await self._trouble.wait(math.inf)
            await anyio.sleep(_LOOK_SECONDS)
            if len(self._overdue) >= settings.concurrency:
                limit = max(settings.grace, settings.patience if self._blame.successes else 0)
                if time.monotonic() >= max(self._overdue.values()) + limit:
                    self._abandon_at = 0.0
                    fault = f"Calls that timed out have held every slot for {spoken(limit)}."
                    self._halt(TimeoutError(f"{fault} Give the function a time limit of its own."))
            elif self._parked and not self.waiting and self._slots.busy <= len(self._overdue):
                if self._gate.paused_at is None:  # Otherwise the gate spaces the probes.
                    await anyio.sleep(min(next(pauses), 2.0))
                if self._parked:
                    self._enqueue(self._parked.popleft())


class _OverdueError(Exception):
    """A call that had already counted as timed out has ended with no result."""


def _as_number(value: Any) -> float | None:
    try:
        return float(value) if hasattr(value, "__float__") else None
    except (TypeError, ValueError, OverflowError):
        return None


def _as_failure(error: BaseException) -> Exception:
    """`sys.exit` in a function, or a stray cancellation, must not pass for the run's own end."""
    if isinstance(error, Exception):
        return error
    with suppress(RuntimeError):
        while (task := asyncio.current_task()) and task.cancelling():
            task.uncancel()
    failure = BackendError(
        f"The reward function raised {reason_of(error)}. It must return a number."
    )
    failure.__cause__ = error
    return failure
