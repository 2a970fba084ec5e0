"""Chooses the driver that a URL asks for. A driver loads only then, as each needs an extra."""

import re
from collections.abc import Sequence

from ..._errors import InputError, needs_extra, quoted
from .._address import Address
from .broker import Broker

REDIS_SCHEMES = ("redis", "rediss")
AMQP_SCHEMES = ("amqp", "amqps")


def broker_for(url: str, queue: str, schemes: Sequence[str]) -> Broker:
    address = Address.parse(url, schemes)
    if not re.fullmatch(r"[\w.:-]{1,100}", queue, re.ASCII):
        raise InputError(
            f"A queue's name is up to 100 letters, digits or _.:-, not {quoted(queue)}."
        )
    if address.scheme in REDIS_SCHEMES:
        with needs_extra("redis"):
            from .redis_streams import RedisStreams
        return RedisStreams(address, queue)
    with needs_extra("amqp"):
        from .rabbitmq import RabbitMq
    return RabbitMq(address, queue)
