"""The scheduler's side of a queue."""

import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import ClassVar

from ..._durations import Duration, to_seconds
from ..._errors import BackendError, counted, require_count
from ..._values import Pull, Reply
from .._backend import DEFAULT_ROOM, Backend, Context, Traits, require_asyncio
from .._calls.settings import GRACE_SECONDS
from . import messages
from .broker import DEFAULT_QUEUE
from .drivers import AMQP_SCHEMES, REDIS_SCHEMES, broker_for
from .link import Link

_UNATTENDED_SECONDS = 5.0
_IDLE_CHECK_SECONDS = 1.0
_CENSUS_SECONDS = 0.25


class _QueueBackend(Backend):
    """A pull that may be in the broker already goes out again only once a census has missed it."""

    backend_traits = Traits(reports_hand_outs=True)
    _schemes: ClassVar[tuple[str, ...]]

    def __init__(
        self,
        url: str,
        *,
        queue: str = DEFAULT_QUEUE,
        backlog: int = 5000,
        grace: Duration = GRACE_SECONDS,
    ) -> None:
        require_count("backlog", backlog)
        self._broker = broker_for(url, queue, self._schemes)
        self._most_waiting = backlog
        self._grace = to_seconds(grace, "grace time", allow_zero=True)

    @asynccontextmanager
    async def connect(self, context: Context) -> AsyncIterator[None]:
        require_asyncio()
        self._context = context
        self._out: set[str] = set()
        """The ids of the pulls that the broker or a worker may have."""
        self._doubted: dict[str, Pull] = {}
        self._census: set[str] | None = None
        self._taking_stock = context.resumed_at is not None
        """`_out` is not known, so nothing may be sent before a census."""
        self._some_were_lost = self._warned = self._recalled = False
        self._retired: frozenset[str] = frozenset()
        self._received: Sequence[Reply] = ()
        self._waiting = 0
        self._check_at = self._census_at = 0.0
        self._attended_at = time.monotonic()
        self._leave_at: float | None = None
        self._link = Link(self._broker, self._prepare, context.notify)
        try:
            await self._link.start()
            yield
            if self._link.up and context.finished:
                await self._clean_up()
        finally:
            await self._link.close()

    async def _prepare(self) -> None:
        intact = await self._broker.listen(self._context.experiment_id)
        if not intact and (self._out or self._taking_stock):
            self._some_were_lost = self._taking_stock = True
        self._census = None
        self._waiting = (await self._broker.backlog()).waiting

    def room(self) -> int:
        if not self._link.up or self._taking_stock:
            return 0
        return min(DEFAULT_ROOM, self._most_waiting - self._waiting)

    async def send(self, pulls: Sequence[Pull]) -> None:
        if doubted := {pull.id: pull for pull in pulls if pull.id in self._out}:
            self._doubted |= doubted
            self._census = None  # It is older than they may be.
        await self._publish([pull for pull in pulls if pull.id not in doubted])

    async def _publish(self, pulls: Sequence[Pull]) -> None:
        if not pulls:
            return
        context = self._context
        reply_to = self._broker.reply_prefix + context.experiment_id
        bodies = [
            messages.encode_pull(pull, reply_to, context.redo_mark(pull.id)) for pull in pulls
        ]
        self._out.update(ids := [pull.id for pull in pulls])
        with self._link.guard():
            await self._broker.publish(bodies)
            self._waiting += len(pulls)
            context.handed_out(ids)
            return
        self._doubted.update(zip(ids, pulls, strict=True))

    async def receive(self, timeout: float) -> Sequence[Reply]:
        if not self._link.up and not await self._link.restore(timeout):
            return []
        with self._link.guard():
            if self._retired != self._context.retired:
                await self._recall_retired()
            was_full, now = self.room() <= 0, time.monotonic()
            if 2 * self._waiting > self._most_waiting or now >= self._check_at:
                await self._check_backlog()
            if self._census is None and now >= self._census_at:
                await self._take_census()
            hurry = self._census is not None or (was_full and self.room() > 0)
            if bodies := await self._broker.replies(0 if hurry else timeout):
                self._attended_at, self._warned = time.monotonic(), False
                self._received = [messages.decode_reply(body) for body in bodies]
                return self._received
            if self._census is not None:  # Only now, so that what was answered is not redone.
                census, self._census = self._census, None
                await self._act_on(census)
        return []

    async def _recall_retired(self) -> None:
        """A worker may take one at that very moment, so recipients' pulls are left to go out."""
        context, retired = self._context, self._context.retired

        def shows_one(pull: Pull) -> bool:
            return pull.arm in retired or (context.pairs and pull.rival in retired)

        recalled = [] if context.personal else await self._broker.recall_some(shows_one)
        self._retired = retired
        self._out.difference_update(recalled)
        await context.take_back(recalled)

    async def _take_census(self) -> None:
        leaving = self._leave_at is not None and self._context.finished and self._out
        if leaving and not self._recalled:
            await self._broker.recall()
            self._recalled = True
        if self._taking_stock or self._doubted or leaving:
            began = time.monotonic()
            self._census = await self._broker.census(self._doubted)
            now = time.monotonic()
            self._census_at = now + max(_CENSUS_SECONDS, now - began)

    async def _act_on(self, census: set[str]) -> None:
        context, doubted, self._doubted = self._context, self._doubted, {}
        if self._taking_stock or self._leave_at is not None:
            self._out, self._taking_stock = census, False
        if self._leave_at is not None:
            return
        context.handed_out(census.intersection(doubted))
        missing = [pull for pull in doubted.values() if pull.id not in census]
        self._out.difference_update(pull.id for pull in missing)
        await self._publish(list(filter(context.awaits, missing)))
        if self._some_were_lost:
            self._some_were_lost = False
            context.resend()

    async def _check_backlog(self) -> None:
        self._waiting, attended = await self._broker.backlog()
        now, broker = time.monotonic(), self._broker
        self._check_at = now + _IDLE_CHECK_SECONDS
        if attended or not self._waiting:
            self._attended_at = now
        elif now - self._attended_at > _UNATTENDED_SECONDS and not self._warned:
            self._attended_at = now
            if (await broker.ask_workers((), _CENSUS_SECONDS)).working:
                return
            self._warned = True
            queue = "" if broker.queue == DEFAULT_QUEUE else f" --queue {broker.queue}"
            self._context.notify(
                f"No worker is answering on {broker.address.shown}. "
                f"Start one with: detc worker URL module:function{queue}"
            )

    async def acknowledge(self) -> None:
        for reply in self._received:
            self._out.discard(pull_id := reply.pull_id or "")
            self._doubted.pop(pull_id, None)
            if self._census:
                self._census.discard(pull_id)
        with self._link.guard():  # If this fails, the replies come again, and are ignored.
            await self._broker.acknowledge()

    def wind_down(self) -> float:
        """After a mere stop, the replies wait in the broker for the next run."""
        if self._leave_at is None:
            self._leave_at = time.monotonic() + self._grace
        expecting = self._context.finished and self._link.up and self._out
        return max(0.0, self._leave_at - time.monotonic()) if expecting else 0.0

    async def _clean_up(self) -> None:
        with suppress(BackendError), self._link.guard():  # It must not cost the run its result.
            await self._broker.clean_up(more_may_come=bool(self._out))
        if self._out:
            self._context.notify(
                f"Workers may still answer {counted(len(self._out), 'pull')}. "
                "With a ledger, run this again later to store those answers."
            )


class RedisBackend(_QueueBackend):
    """Sends pulls to workers over Redis Streams. It needs the `redis` extra, and asyncio.

    `url` is `redis://…`, or `rediss://…` for TLS. Workers must use the same `queue`. At most
    `backlog` pulls wait in the broker at once. At the end, calls in hand get `grace` to finish.
    """

    _schemes = REDIS_SCHEMES


class AmqpBackend(_QueueBackend):
    """Sends pulls to workers over RabbitMQ. It needs the `amqp` extra, and asyncio.

    `url` is `amqp://…`, or `amqps://…` for TLS. The rest is as for `RedisBackend`.
    """

    _schemes = AMQP_SCHEMES
