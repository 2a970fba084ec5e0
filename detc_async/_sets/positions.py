"""What the desk tells a rater: where they stand, and what became of their answer."""

from typing import Literal, NamedTuple

from .._ledger.samples import Sample

Refusal = Literal["full", "paused", "over", "busy"]
Receipt = Literal["saved", "answered before", "not counted"]


class Offer(NamedTuple):
    screens: int


class Showing(NamedTuple):
    token: str
    samples: tuple[Sample, ...]
    """One, or the two of a pair in the order in which they are shown."""
    position: int
    screens: int
    skips: int = 0
    """How many screens in a row have just failed to load."""

    @property
    def sample(self) -> Sample:
        return self.samples[0]


class Ended(NamedTuple):
    """Only "done" earns the completion code. An "empty" set was cut short before any work."""

    how: Literal["done", "screened", "withdrawn", "stalled", "empty"]
    answered: int = 0
    obstacle: Refusal | None = None
    """Why they can't carry on just now."""


Position = Refusal | Offer | Showing | Ended
