"""Bandit experiments with slow feedback: UCB's regret in eight waits."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import events
from ._bandit import Bandit
from ._errors import BackendError, DetcError, InputError, LedgerError, PolicyError
from ._values import Pull, Result, Totals

if TYPE_CHECKING:
    from . import backends, policies
    from ._report.status import Status, status
    from ._scheduler.running import resume, run
else:
    # These need numpy or an event loop, so they load on first use, and `detc` starts quickly.
    _HOMES = {
        "Status": "._report.status",
        "status": "._report.status",
        "resume": "._scheduler.running",
        "run": "._scheduler.running",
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
