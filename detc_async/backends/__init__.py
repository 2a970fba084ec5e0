"""Backends carry pulls out and rewards back. Subclass `Backend` to write your own."""

from .._values import Approval, Failure, Outcome, Rating, Reply, Reward, Withdrawal
from .._visitors.lending import Lease, Places
from ._backend import Answer, Backend, Context, Traits
from ._calls.errors import GiveUp, TryLater
from ._function import FunctionBackend
from ._jobs import JobBackend
from ._label_studio.backend import LabelStudioBackend
from ._leases import LeaseBackend
from ._queues.backend import AmqpBackend, RedisBackend
from ._queues.worker import work

__all__ = [
    "AmqpBackend",
    "Answer",
    "Approval",
    "Backend",
    "Context",
    "Failure",
    "FunctionBackend",
    "GiveUp",
    "JobBackend",
    "LabelStudioBackend",
    "Lease",
    "LeaseBackend",
    "Outcome",
    "Places",
    "Rating",
    "RedisBackend",
    "Reply",
    "Reward",
    "Traits",
    "TryLater",
    "Withdrawal",
    "work",
]
