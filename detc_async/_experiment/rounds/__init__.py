"""One round: its facts, the rules that close it, and what it waits for. Nothing here writes."""

from .audience import ANYONE, Audience, PolicyEnd, Use
from .batches import Batch
from .pace import last_call, next_pace
from .round import DrawnRound, Round, RoundPlan
from .rules import FATES, OnTimeout, Rules
from .waiting import outstanding, quorum_of

__all__ = [
    "ANYONE",
    "FATES",
    "Audience",
    "Batch",
    "DrawnRound",
    "OnTimeout",
    "PolicyEnd",
    "Round",
    "RoundPlan",
    "Rules",
    "Use",
    "last_call",
    "next_pace",
    "outstanding",
    "quorum_of",
]
