"""The other side of a queue: takes pulls, calls the user's function, and sends the rewards back."""

import logging
import time
from collections.abc import Awaitable, Callable

import anyio

from ..._durations import Duration, to_seconds
from ..._errors import BackendError, counted
from ..._logging import log
from .._backend import Stop, require_asyncio
from .._calls.errors import reason_of
from .._calls.pool import call_pool
from .._calls.settings import GRACE_SECONDS, PATIENCE_SECONDS, RewardFunction, Settings
from .._reply_buffer import ReplyBuffer
from .broker import DEFAULT_QUEUE
from .drivers import AMQP_SCHEMES, REDIS_SCHEMES, broker_for
from .link import Link
from .orders import Orders

_POLL_SECONDS = 0.25
_RENEW_SECONDS = 2.0
# With calls this quick, a slot would idle while its next pull is fetched, so some are kept ready.
_QUICK_SECONDS = 0.5
_LEAST_KEPT_READY = 10
HOARDING_SECONDS = 2.0
# How long a worker whose connection was cut has to come back, and claim its pulls.
_CONTEST_SECONDS = 2.0
_FAREWELL_SECONDS = 10.0
_LAST_CALL_SECONDS = 1.0


async def work(
    url: str,
    function: RewardFunction,
    *,
    queue: str = DEFAULT_QUEUE,
    concurrency: int = 10,
    retries: int = 3,
    timeout: Duration | None = None,
    rate: str | None = None,
    grace: Duration = GRACE_SECONDS,
    patience: Duration = PATIENCE_SECONDS,
    lease: Duration = 20.0,
    stop: Stop | None = None,
) -> int:
    """Answer a queue's pulls with `function`, as `detc worker` does. Returns how many it took.

    The limits on calls are as for `FunctionBackend`, but a pull that keeps failing is set aside,
    and the work goes on. On Redis, the pulls of a worker that is silent for `lease` go to another.
    At `stop` or a cancellation, it finishes the calls in hand, and gives the other pulls back.
    """
    require_asyncio()
    settings = Settings.checked(function, concurrency, retries, timeout, rate, grace, patience)
    return await _Worker(url, queue, settings, to_seconds(lease, "lease"), stop).run()


class _Worker:
    def __init__(
        self, url: str, queue: str, settings: Settings, lease: float, stop: Stop | None
    ) -> None:
        self._broker = broker_for(url, queue, (*REDIS_SCHEMES, *AMQP_SCHEMES))
        self._orders = Orders(self._broker)
        self._link = Link(self._broker, self._prepare, self._orders.notify)
        self._settings, self._lease = settings, lease
        self._stop = stop or anyio.Event()
        self._freed: ReplyBuffer[None] = ReplyBuffer()
        self._sending = anyio.Lock(fast_acquire=True)
        self._connected_at = 0.0
        self._has_hoarded = False

    async def _prepare(self) -> None:
        self._orders.drop_contested()
        await self._broker.subscribe(self._lease, self._orders.claims)
        self._connected_at = time.monotonic()

    async def run(self) -> int:
        orders, broker = self._orders, self._broker
        try:
            await self._link.start()
            log(logging.INFO, "worker ready", broker=broker.address.shown, queue=broker.queue)
            async with (
                call_pool(self._settings, orders) as calls,
                anyio.create_task_group() as tasks,
            ):
                orders.calls = calls
                helpers = {
                    job: anyio.CancelScope(shield=True) for job in (self._reply, self._renew)
                }
                helpers[self._contest] = anyio.CancelScope(shield=True)
                for job, scope in helpers.items():
                    tasks.start_soon(self._repeat, job, scope)
                try:
                    await self._noting_refusals(self._take)
                finally:
                    try:
                        with anyio.CancelScope(shield=True):
                            await self._noting_refusals(self._wind_down)
                    finally:  # Also at a second cancellation.
                        with anyio.move_on_after(_LAST_CALL_SECONDS, shield=True):
                            await self._noting_refusals(self._flush)
                        for scope in helpers.values():
                            scope.cancel()
        finally:
            await self._link.close()
        if unsent := sum(done.to not in (None, broker.pulls) for done in orders.done.items):
            orders.notify(f"{counted(unsent, 'answer')} could not be sent to the broker.")
        if isinstance(orders.error, BackendError):
            raise orders.error
        if orders.error is not None:
            reason = broker.address.scrubbed(reason_of(orders.error))
            raise BackendError(f"The worker has stopped: {reason}") from orders.error
        return orders.taken

    async def _noting_refusals(self, job: Callable[[], Awaitable[None]]) -> None:
        try:
            await job()
        except BackendError as error:
            self._orders.halted(error)
            await anyio.sleep(_POLL_SECONDS)

    async def _repeat(self, job: Callable[[], Awaitable[None]], scope: anyio.CancelScope) -> None:
        with scope:
            while True:
                await self._noting_refusals(job)

    async def _take(self) -> None:
        orders, link, broker = self._orders, self._link, self._broker
        while not self._stop.is_set() and orders.error is None:
            if not link.up:
                await link.restore(_POLL_SECONDS)
                continue
            hoarding = orders.longest_without_a_slot() > HOARDING_SECONDS
            if hoarding:
                orders.calls.usual_seconds, self._has_hoarded = HOARDING_SECONDS, True
            window = self._settings.concurrency
            if quick := orders.calls.usual_seconds < _QUICK_SECONDS:
                window += max(window, _LEAST_KEPT_READY) if window > 1 else 1
            with link.guard():
                await broker.prefetch(window if quick or not self._has_hoarded else 0)
                if hoarding:
                    orders.give_back_surplus()
                if len(orders.held) >= window:
                    await self._freed.wait(_POLL_SECONDS)
                free = window - len(orders.held)
                for delivery in await broker.fetch(free, _POLL_SECONDS if free > 0 else 0):
                    orders.take(delivery)

    async def _wind_down(self) -> None:
        orders, link = self._orders, self._link
        orders.calls.wind_down()
        if link.up:
            with link.guard():
                await self._broker.prefetch(0)
        leave_at = time.monotonic() + self._settings.grace + _FAREWELL_SECONDS
        # A pull that is merely let go counts as a worker's death, so contests are seen through.
        contests_end = time.monotonic() + 2 * _CONTEST_SECONDS
        while time.monotonic() < leave_at:
            if link.up:
                with link.guard():
                    for delivery in await self._broker.fetch(0, 0):
                        orders.take(delivery)
            orders.give_back_unstarted()
            if not orders.calls.wind_down():
                leave_at = min(leave_at, time.monotonic() + _FAREWELL_SECONDS)
                if not (
                    orders.done.items or (orders.contested and time.monotonic() < contests_end)
                ):
                    return
            await (self._freed.wait(0.05) if link.up else link.restore(_POLL_SECONDS))

    async def _reply(self) -> None:
        await self._orders.done.wait(_POLL_SECONDS)
        await (self._flush() if self._link.up else anyio.sleep(_POLL_SECONDS))
        if self._link.up:
            self._orders.try_suspects()

    async def _flush(self) -> None:
        """Send all that is done in one go, and keep it until the broker has it."""
        async with self._sending:
            if (done := self._orders.done.items[:]) and self._link.up:
                with self._link.guard():
                    await self._broker.finish(done)
                    self._orders.sent(len(done))
                    self._freed.wake()

    async def _renew(self) -> None:
        await anyio.sleep(min(self._lease / 4, _RENEW_SECONDS))
        if self._orders.held and self._link.up:
            with self._link.guard():
                await self._broker.renew(list(self._orders.held.values()))

    async def _contest(self) -> None:
        """Start a redelivered pull only when no other worker has claimed it for a while."""
        contested = self._orders.contested
        if not contested or not self._link.up:
            return await anyio.sleep(_POLL_SECONDS / 2)
        asked, keys = list(contested), [taken.order.key for taken in contested.values()]
        with self._link.guard():
            claims = await self._broker.ask_workers(keys, _POLL_SECONDS / 2)
            quiet_since = time.monotonic() - _CONTEST_SECONDS
            self._orders.settle(
                asked, claims, quiet_since if self._connected_at < quiet_since else 0
            )
        return await anyio.sleep(0.01)
