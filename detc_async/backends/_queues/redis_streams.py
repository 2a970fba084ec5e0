"""Redis Streams: one stream of pulls with a consumer group, and one of replies an experiment."""

import re
import secrets
import time
from collections.abc import AsyncIterator, Callable, Container, Sequence
from contextlib import suppress
from typing import Any

from redis import exceptions
from redis.asyncio import ConnectionPool, Redis
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError, ResponseError

from ..._values import Pull
from .._address import Address
from . import messages
from .broker import CONNECT_SECONDS, Backlog, Broker, Claims, Delivery, Finished

_GROUP = "workers"
_FIELD = b"json"
_PAGE = 1000
# Far above the longest blocking read, which would otherwise be mistaken for a dead connection.
_SOCKET_SECONDS = 15.0
# Workers read at least once a second, and one that is busy renews its pulls this often.
_ATTENDED_MS = 10_000
# A worker that follows docs/queues.md#queue-messages renews its pulls every 5 seconds, or sooner.
ALIVE_MS = 6000
_FORGOTTEN_MS = 3_600_000

# One round trip and one reply for a whole batch: a pipeline's replies cost more than its commands.
_ADD = "for i = 1, #ARGV do redis.call('XADD', KEYS[1], '*', 'json', ARGV[i]) end"
_TRY_ADDING = "redis.call('XADD', KEYS[2], 'NOMKSTREAM', '*', 'json', '')"
_DROP_IF_EMPTY = "if redis.call('XLEN', KEYS[1]) == 0 then redis.call('DEL', KEYS[1]) end"
_NO_ENTRY = "0-1"
_MOVED = re.compile(r"(?:MOVED )?\d+ (\S*):(\d+)")
_RIGHTS = "Give the account +@stream +@transaction +eval +del, on the keys ~detc:*."
_CURES = {
    r"no permissions|noperm|can't run this command|can't access|acl failure": _RIGHTS,
    r"unknown (sub)?command": "It needs Redis 6.2 or later, with streams, MULTI and EVAL enabled.",
    r"wrongtype|wrong kind of value": "Something else uses that key. Choose another --queue.",
}


class RedisStreams(Broker):
    _consumer = ""

    def __init__(self, address: Address, queue: str) -> None:
        super().__init__(address, queue)
        # A client outlives a reconnection: a call under way may open a socket after `close`, and
        # only the same client can close that later.
        self._clients: dict[tuple[Any, ...], Any] = {}

    def caused(self, error: Exception) -> bool:
        return isinstance(error, RedisError | OSError)

    def cure_for(self, error: Exception) -> str | None:
        if isinstance(error, exceptions.AuthenticationError):
            return "Check the user name and password."
        said = str(error).lower()
        return next((cure for sign, cure in _CURES.items() if re.search(sign, said)), None)

    async def open(self) -> None:
        self._connect({})
        try:
            await self._try_keys(self.queue)
        except ResponseError as error:
            if "same slot" not in str(error):
                raise
            await self._join_cluster()
        await self._create_group(_GROUP)
        pipe = self._redis.pipeline(transaction=True)
        await pipe.xack(self.pulls, _GROUP, _NO_ENTRY).xdel(self.pulls, _NO_ENTRY).execute()

    def _connect(self, node: dict[str, Any]) -> None:
        if (key := tuple(node.values())) not in self._clients:
            self._clients[key] = self._client_for(node)
        self._redis = self._clients[key]

    def _client_for(self, node: dict[str, Any]) -> Redis:
        options: dict[str, Any] = {
            "socket_timeout": _SOCKET_SECONDS,
            "socket_connect_timeout": CONNECT_SECONDS,
            **parse_url(self.address.url),
            **node,
            # Whatever the URL asks for: these two change the shape of replies.
            "protocol": 2,
            "decode_responses": False,
            "retry": Retry(NoBackoff(), 0),  # A silent one could repeat a write, or hide a restart.
        }
        return Redis.from_pool(ConnectionPool(**options))

    async def _try_keys(self, stem: str) -> None:
        self.pulls, self.reply_prefix = f"detc:{stem}:pulls", f"detc:{stem}:rewards:"
        unused = [f"{self.reply_prefix}-{letter}" for letter in "ab"]
        await self._redis.eval(_TRY_ADDING, 3, self.pulls, *unused)

    async def _join_cluster(self) -> None:
        """A hash tag puts all of a queue's keys on one node, so we need talk to that alone."""
        tagged = f"{{{self.queue}}}"
        try:
            await self._try_keys(tagged)
        except ResponseError as error:
            if not (moved := _MOVED.fullmatch(str(error))):
                raise
            await self.close()
            self._connect({"port": int(moved[2]), **({"host": moved[1]} if moved[1] else {})})
            await self._try_keys(tagged)

    async def _create_group(self, name: str) -> bool:
        """Returns whether it was there already."""
        try:
            await self._redis.xgroup_create(self.pulls, name, id="0", mkstream=True)
        except ResponseError as error:
            if "BUSYGROUP" not in str(error):
                raise
            return True
        return False

    async def close(self) -> None:
        for client in list(self._clients.values()):
            await client.aclose()

    async def listen(self, experiment: str) -> bool:
        self._replies = self.reply_prefix + experiment
        self._read: list[bytes] = []
        await self._redis.xread({self._replies: 0}, count=1)
        # Nobody reads in this group. It vanishes with the stream, which a worker may make again.
        self._marker = f"running-{experiment}"
        return await self._create_group(self._marker)

    async def publish(self, bodies: Sequence[bytes]) -> None:
        await self._redis.eval(_ADD, 1, self.pulls, *bodies)

    async def backlog(self) -> Backlog:
        pipe = self._redis.pipeline(transaction=False).xinfo_groups(self.pulls).xlen(self.pulls)
        groups, length, workers = await pipe.xinfo_consumers(self.pulls, _GROUP).execute()
        if all(group["name"] != self._marker.encode() for group in groups):
            raise RedisError("it has lost its data")
        taken = sum(worker["pending"] for worker in workers)
        attended = any(worker["pending"] and worker["idle"] < _ATTENDED_MS for worker in workers)
        return Backlog(max(0, length - taken), attended)

    async def census(self, doubted: Container[str]) -> set[str]:
        entries = {entry: pull.id async for entry, pull in self._own_pulls()}
        idle = await self._idle_times()
        stale = [e for e, ms in idle.items() if ms > ALIVE_MS and entries.get(e, "") in doubted]
        await self._remove(stale)  # Or another worker would take the old copy over as well.
        return {entries[entry] for entry in entries.keys() - stale}

    async def _own_pulls(self) -> AsyncIterator[tuple[bytes, Pull]]:
        start = b"-"
        while entries := await self._redis.xrange(self.pulls, start, count=_PAGE):
            for entry, fields in entries:
                with suppress(messages.UnreadableError):
                    order = messages.decode_pull(fields.get(_FIELD, b""), self.reply_prefix)
                    if order.reply_to == self._replies:
                        yield entry, order.pull
            start = b"(" + entries[-1][0]

    async def _idle_times(self) -> dict[bytes, int]:
        """For each entry that a worker has taken, the milliseconds since it was last renewed."""
        idle: dict[bytes, int] = {}
        start = b"-"
        while page := await self._redis.xpending_range(self.pulls, _GROUP, start, "+", _PAGE):
            idle |= {taken["message_id"]: taken["time_since_delivered"] for taken in page}
            start = b"(" + page[-1]["message_id"]
        return idle

    async def _remove(self, entries: Sequence[bytes]) -> None:
        if entries:
            pipe = self._redis.pipeline(transaction=True)
            await pipe.xack(self.pulls, _GROUP, *entries).xdel(self.pulls, *entries).execute()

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

    async def recall(self) -> None:
        entries = [entry async for entry, _ in self._own_pulls()]
        idle = await self._idle_times()
        await self._remove(
            [entry for entry in entries if idle.get(entry, _FORGOTTEN_MS) > ALIVE_MS]
        )

    async def recall_some(self, is_unwanted: Callable[[Pull], bool]) -> list[str]:
        theirs = {entry: pull.id async for entry, pull in self._own_pulls() if is_unwanted(pull)}
        untaken = list(theirs.keys() - await self._idle_times())
        await self._remove(untaken)
        return [theirs[entry] for entry in untaken]

    async def clean_up(self, more_may_come: bool) -> None:
        await self._remove([entry async for entry, _ in self._own_pulls()])
        await self._redis.xgroup_destroy(self.pulls, self._marker)
        await self._redis.eval(_DROP_IF_EMPTY, 1, self._replies)

    async def prefetch(self, count: int) -> None:
        """Nothing to do: Redis only delivers when asked."""

    async def subscribe(self, lease: float, claims: Callable[[Sequence[str]], Claims]) -> None:
        self._consumer = self._consumer or f"worker-{secrets.token_hex(6)}"
        self._lease_ms = int(lease * 1000)
        self._reclaim_at = 0.0
        await self.renew([Delivery(b"", 1, _NO_ENTRY)])  # To try that right too.
        for worker in await self._redis.xinfo_consumers(self.pulls, _GROUP):
            if not worker["pending"] and worker["idle"] > _FORGOTTEN_MS:
                await self._redis.xgroup_delconsumer(self.pulls, _GROUP, worker["name"])

    async def fetch(self, limit: int, timeout: float) -> list[Delivery]:
        if (limit := min(limit, _PAGE)) <= 0:
            return []
        if time.monotonic() >= self._reclaim_at:
            if abandoned := await self._reclaim(limit):
                return abandoned
            self._reclaim_at = time.monotonic() + min(1.0, self._lease_ms / 4000)
        found = await self._redis.xreadgroup(
            _GROUP,
            self._consumer,
            {self.pulls: ">"},
            count=limit,
            block=int(timeout * 1000) or None,
        )
        entries = found[0][1] if found else []
        return [Delivery(fields.get(_FIELD, b""), 1, entry) for entry, fields in entries]

    async def _reclaim(self, limit: int) -> list[Delivery]:
        idle = self._lease_ms
        stale = await self._redis.xpending_range(self.pulls, _GROUP, "-", "+", limit, idle=idle)
        if not stale:
            return []
        times = {pending["message_id"]: pending["times_delivered"] for pending in stale}
        entries = await self._redis.xclaim(self.pulls, _GROUP, self._consumer, idle, list(times))
        return [
            Delivery(fields.get(_FIELD, b""), times[entry] + 1, entry)
            for entry, fields in entries
            if entry and fields is not None  # Else it was deleted while pending.
        ]

    async def renew(self, held: Sequence[Delivery]) -> None:
        entries = [delivery.handle for delivery in held]
        await self._redis.xclaim(self.pulls, _GROUP, self._consumer, 0, entries, justid=True)

    async def finish(self, done: Sequence[Finished]) -> None:
        by_stream: dict[str, list[bytes]] = {}
        for _, reply_to, body in done:
            if reply_to:
                by_stream.setdefault(reply_to, []).append(body)
        pipe = self._redis.pipeline(transaction=True)
        for stream, bodies in by_stream.items():
            pipe.eval(_ADD, 1, stream, *bodies)
        if entries := [delivery.handle for delivery, _, _ in done if delivery]:
            pipe.xack(self.pulls, _GROUP, *entries).xdel(self.pulls, *entries)
        await pipe.execute()
