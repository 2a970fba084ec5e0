"""The rules of a live experiment, with no clock and no I/O of their own.

Every change goes through `Experiment`. Other packages import from here, and the facts that they may
read from `pulls`, `rounds` and `plan`.
"""

from .amendable import AmendableExperiment
from .experiment import Experiment
from .memory_store import MemoryStore
from .outbox import Outbox, outbox_of
from .standing import Standing
from .store import (
    CALLS_KEPT_AS,
    UNCONFIRMED_KEPT_AS,
    Decision,
    Ending,
    PlanStore,
    PlanVersion,
    Store,
)

__all__ = [
    "CALLS_KEPT_AS",
    "UNCONFIRMED_KEPT_AS",
    "AmendableExperiment",
    "Decision",
    "Ending",
    "Experiment",
    "MemoryStore",
    "Outbox",
    "PlanStore",
    "PlanVersion",
    "Standing",
    "Store",
    "outbox_of",
]
