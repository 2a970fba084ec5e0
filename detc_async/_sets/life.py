"""A set's whole life, as one table. docs/architecture.md shows it."""

from collections.abc import Mapping
from typing import Literal

from .._ledger.sets import SetState

SetStep = Literal[
    "finish", "fail_check", "lapse", "stall", "resume", "reject", "approve", "exclude", "readmit"
]
"""A crowd platform can `reject` and `approve`. The owner can `exclude` and `readmit`."""

_TAKING_OUT: dict[SetStep, SetState] = {"reject": "withdrawn", "exclude": "excluded"}

SET_LIFE: Mapping[SetState, Mapping[SetStep, SetState]] = {
    # Whoever is approved or readmitted has stopped working, so what they had left is set free.
    "open": {
        "finish": "done",
        "fail_check": "screened",
        "stall": "stalled",
        **dict.fromkeys(("lapse", "approve", "readmit"), "lapsed"),
        **_TAKING_OUT,
    },
    "lapsed": {"finish": "done", "resume": "open", **_TAKING_OUT},
    # It never finishes from here, or skipping and then waiting would earn the code.
    "stalled": {"resume": "open", **_TAKING_OUT},
    "done": _TAKING_OUT,
    "screened": {},
    "withdrawn": {"approve": "done", "readmit": "done", "exclude": "excluded"},
    # An owner may pay someone, which approves them, and still leave their ratings out.
    "excluded": {"readmit": "done"},
}

OUT: frozenset[SetState] = frozenset({"screened", "withdrawn", "excluded"})
"""The states in which none of a set's ratings count."""
