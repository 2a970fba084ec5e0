"""RabbitMQ can't say who holds a pull, so the workers are asked, over a fanout exchange."""

import json
import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import anyio
from aio_pika import ExchangeType, Message
from aio_pika.abc import AbstractConnection, AbstractIncomingMessage
from aio_pika.exceptions import AMQPError, ChannelInvalidStateError
from aiormq.exceptions import ChannelAccessRefused

from .broker import Claims


class RollCall:
    """An account with no right to the exchange goes without, and hears of no claims."""

    def __init__(self, name: str) -> None:
        self.claims: Callable[[Sequence[str]], Claims] | None = None
        """A worker's own, for these keys, or for all its work if there are none."""
        self._name = name
        self._exchange: Any = None
        self._heard: dict[str, Claims] = {}

    async def join(self, connection: AbstractConnection) -> None:
        with suppress(ChannelAccessRefused):
            channel = await connection.channel(publisher_confirms=False)
            queue = await channel.declare_queue(
                f"{self._name}.{secrets.token_hex(6)}", exclusive=True
            )
            exchange = await channel.declare_exchange(
                self._name, ExchangeType.FANOUT, auto_delete=True
            )
            await queue.bind(exchange)
            await queue.consume(self._hear, no_ack=True)
            self._exchange = exchange

    async def ask(self, keys: Sequence[str], seconds: float) -> Claims:
        token = secrets.token_hex(8)
        self._heard[token] = heard = Claims(set(), set(), {})
        try:
            if self._exchange is not None:
                await self._say({"ask": token, "keys": keys})
                await anyio.sleep(seconds)
                if self._exchange.channel.is_closed:
                    raise ConnectionError("the connection closed")
        finally:
            del self._heard[token]
        return heard

    async def _say(self, message: dict[str, Any]) -> None:
        await self._exchange.publish(Message(json.dumps(message).encode()), "", mandatory=False)

    async def _hear(self, incoming: AbstractIncomingMessage) -> None:
        malformed = (ValueError, TypeError, KeyError, AttributeError, RecursionError)
        with suppress(*malformed, AMQPError, ChannelInvalidStateError, OSError):
            message = json.loads(incoming.body)
            if (heard := self._heard.get(message.get("to"))) is not None:
                heard.working.update(map(str, message["working"]))
                heard.holding.update(map(str, message["holding"]))
                heard.rewards.update({key: float(v) for key, v in message["rewards"].items()})
            elif self.claims and "ask" in message and message["ask"] not in self._heard:
                working, holding, rewards = self.claims(message["keys"])
                answer = {"working": [*working], "holding": [*holding], "rewards": rewards}
                await self._say({"to": message["ask"], **answer})
