"""Bandit experiments with slow feedback: UCB's regret in eight waits."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import events
from ._bandit import Bandit
from ._errors import BackendError, DetcError, InputError, LedgerError, PolicyError
from ._values import (
    Approval,
    Failure,
    Outcome,
    Pull,
    Rating,
    Reply,
    Result,
    Reward,
    RewardRange,
    Totals,
    Withdrawal,
)

if TYPE_CHECKING:
    from . import backends, policies
    from ._importing.recorded import Recorded
    from ._report.guards import GuardStatus
    from ._report.records import ArmStatus, RoundStatus
    from ._report.status import Status
    from ._scheduler.running import resume, run
    from ._sets.status import SetsStatus
    from ._split.client import AsyncSplitTest, SplitTest
    from ._statistics.lead import Lead
    from ._study.study import Study, status
else:
    # These need numpy or an event loop, so they load on first use, and `detc` starts quickly.
    _HOMES = {
        **dict.fromkeys(("ArmStatus", "RoundStatus"), "._report.records"),
        "Status": "._report.status",
        **dict.fromkeys(("Study", "status"), "._study.study"),
        **dict.fromkeys(("resume", "run"), "._scheduler.running"),
        **dict.fromkeys(("AsyncSplitTest", "SplitTest"), "._split.client"),
        "Recorded": "._importing.recorded",
        "SetsStatus": "._sets.status",
        "GuardStatus": "._report.guards",
        "Lead": "._statistics.lead",
    }

    def __getattr__(name: str) -> object:
        if name in ("backends", "policies"):
            return import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Approval",
    "ArmStatus",
    "AsyncSplitTest",
    "BackendError",
    "Bandit",
    "DetcError",
    "Failure",
    "GuardStatus",
    "InputError",
    "Lead",
    "LedgerError",
    "Outcome",
    "PolicyError",
    "Pull",
    "Rating",
    "Recorded",
    "Reply",
    "Result",
    "Reward",
    "RewardRange",
    "RoundStatus",
    "SetsStatus",
    "SplitTest",
    "Status",
    "Study",
    "Totals",
    "Withdrawal",
    "backends",
    "events",
    "policies",
    "resume",
    "run",
    "status",
]
