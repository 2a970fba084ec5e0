"""Bandit experiments with slow feedback: UCB's regret in eight waits."""

from . import backends, events, policies
from ._bandit import Bandit
from ._errors import BackendError, DetcError, InputError, LedgerError, PolicyError
from ._report.status import Status, status
from ._scheduler.running import resume, run
from ._values import Pull, Result, Totals

__all__ = [
    "BackendError",
    "Bandit",
    "DetcError",
    "InputError",
    "LedgerError",
    "PolicyError",
    "Pull",
    "Result",
    "Status",
    "Totals",
    "backends",
    "events",
    "policies",
    "resume",
    "run",
    "status",
]
