"""Redis Streams: one stream of pulls with a consumer group, and one of replies an experiment."""

import secrets
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import Any

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError, ResponseError

from . import messages
from .broker import CONNECT_SECONDS, Backlog, Broker, Delivery, Finished

_GROUP = "workers"
_FIELD = b"json"
_PAGE = 1000
# Far above the longest blocking read, which would otherwise be mistaken for a dead connection.
_SOCKET_SECONDS = 15.0
# Workers read at least once a second, and one that is busy renews its pulls this often.
_ATTENDED_MS = 10_000
_FORGOTTEN_MS = 3_600_000

# One round trip and one reply for a whole batch: a pipeline's replies cost more than its commands.
_ADD = "for i = 1, #ARGV do redis.call('XADD', KEYS[1], '*', 'json', ARGV[i]) end"


class RedisStreams(Broker):
    _redis: Any = None
    _consumer = ""

    def caused(self, error: Exception) -> bool:
        return isinstance(error, RedisError | OSError)

    @property
    def reply_prefix(self) -> str:
        return f"detc:{self.queue}:rewards:"

    @property
    def _pulls(self) -> str:
        return f"detc:{self.queue}:pulls"

    async def open(self) -> None:
        self._redis = Redis.from_url(
            self.address.url,
            protocol=2,
            socket_timeout=_SOCKET_SECONDS,
            socket_connect_timeout=CONNECT_SECONDS,
            retry=Retry(NoBackoff(), 0),  # A silent retry could repeat a write, or hide a restart.
        )
        try:
            await self._redis.xgroup_create(self._pulls, _GROUP, id="0", mkstream=True)
        except ResponseError as error:
            if "BUSYGROUP" not in str(error):
                raise

    async def close(self) -> None:
        if self._redis is not None:
            await self._redis.aclose()

    async def listen(self, experiment: str) -> set[str] | None:
        self._replies = self.reply_prefix + experiment
        self._marker = f"detc:{self.queue}:running:{experiment}"
        self._read: list[bytes] = []
        await self._redis.set(self._marker, 1, px=_FORGOTTEN_MS)
        return {pull_id async for _, pull_id in self._own_pulls()}

    async def _own_pulls(self) -> AsyncIterator[tuple[bytes, str]]:
        start = b"-"
        while entries := await self._redis.xrange(self._pulls, start, count=_PAGE):
            for entry, fields in entries:
                with suppress(messages.UnreadableError):
                    pull, reply_to = messages.decode_pull(
                        fields.get(_FIELD, b""), self.reply_prefix
                    )
                    if reply_to == self._replies:
                        yield entry, pull.id
            start = b"(" + entries[-1][0]

    async def publish(self, bodies: Sequence[bytes]) -> None:
        await self._redis.eval(_ADD, 1, self._pulls, *bodies)

    async def backlog(self) -> Backlog:
        pipe = self._redis.pipeline(transaction=False)
        pipe.pexpire(self._marker, _FORGOTTEN_MS).xlen(self._pulls)
        intact, length, workers = await pipe.xinfo_consumers(self._pulls, _GROUP).execute()
        if not intact:
            raise RedisError("it has lost its data")
        taken = sum(worker["pending"] for worker in workers)
        attended = any(worker["pending"] and worker["idle"] < _ATTENDED_MS for worker in workers)
        return Backlog(max(0, length - taken), attended)

    async def replies(self, timeout: float) -> list[bytes]:
        # No group is needed: a reply stays in the stream until it is stored and deleted.
        block = int(timeout * 1000) or None
        found = await self._redis.xread({self._replies: 0}, count=_PAGE, block=block)
        entries = found[0][1] if found else []
        self._read = [entry for entry, _ in entries]
        return [fields.get(_FIELD, b"") for _, fields in entries]

    async def acknowledge(self) -> None:
        if self._read:
            await self._redis.xdel(self._replies, *self._read)

    async def clean_up(self) -> None:
        if stale := [entry async for entry, _ in self._own_pulls()]:
            await self._redis.xdel(self._pulls, *stale)
        await self._redis.delete(self._marker)
        drop_if_empty = "if redis.call('XLEN', KEYS[1]) == 0 then redis.call('DEL', KEYS[1]) end"
        await self._redis.eval(drop_if_empty, 1, self._replies)

    async def subscribe(self, concurrency: int, lease: float) -> None:
        self._consumer = self._consumer or f"worker-{secrets.token_hex(6)}"
        self._lease_ms = int(lease * 1000)
        self._reclaim_at = 0.0
        for worker in await self._redis.xinfo_consumers(self._pulls, _GROUP):
            if not worker["pending"] and worker["idle"] > _FORGOTTEN_MS:
                await self._redis.xgroup_delconsumer(self._pulls, _GROUP, worker["name"])

    async def fetch(self, limit: int, timeout: float) -> list[Delivery]:
        limit = min(limit, _PAGE)
        if time.monotonic() >= self._reclaim_at:
            if abandoned := await self._reclaim(limit):
                return abandoned
            self._reclaim_at = time.monotonic() + min(1.0, self._lease_ms / 4000)
        found = await self._redis.xreadgroup(
            _GROUP, self._consumer, {self._pulls: ">"}, count=limit, block=int(timeout * 1000)
        )
        entries = found[0][1] if found else []
        return [Delivery(fields.get(_FIELD, b""), 1, entry) for entry, fields in entries]

    async def _reclaim(self, limit: int) -> list[Delivery]:
        idle = self._lease_ms
        stale = await self._redis.xpending_range(self._pulls, _GROUP, "-", "+", limit, idle=idle)
        if not stale:
            return []
        times = {pending["message_id"]: pending["times_delivered"] for pending in stale}
        entries = await self._redis.xclaim(self._pulls, _GROUP, self._consumer, idle, list(times))
        return [
            Delivery(fields.get(_FIELD, b""), times[entry] + 1, entry)
            for entry, fields in entries
            if entry and fields is not None  # Else it was deleted while pending.
        ]

    async def renew(self, held: Sequence[Delivery]) -> None:
        entries = [delivery.handle for delivery in held]
        await self._redis.xclaim(self._pulls, _GROUP, self._consumer, 0, entries, justid=True)

    async def finish(self, done: Sequence[Finished]) -> None:
        by_stream: dict[str, list[bytes]] = {}
        for _, reply_to, body in done:
            if reply_to:
                by_stream.setdefault(reply_to, []).append(body)
        pipe = self._redis.pipeline(transaction=True)
        for stream, bodies in by_stream.items():
            pipe.eval(_ADD, 1, stream, *bodies)
        entries = [finished.delivery.handle for finished in done]
        await pipe.xack(self._pulls, _GROUP, *entries).xdel(self._pulls, *entries).execute()

    async def unsubscribe(self) -> None:
        """Nothing to do: Redis only delivers when asked."""
