"""What happens in an experiment, as typed events. Subscribe with `run(..., on_event=...)`.

`at` is in seconds on the experiment's clock. Later versions may add fields and kinds of event.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from ._secrets import without_secrets
from ._values import Result

__all__ = ["Event", "Finished", "Notice", "Progress", "RoundClosed", "RoundOpened", "SetAside"]


@dataclass(slots=True)
class Event:
    """The base of all events."""

    at: float


@dataclass(slots=True)
class RoundOpened(Event):
    """The policy asked for a batch. `committed` names the arm if the batch is the commit."""

    round: int
    batch: Mapping[str, int]
    stage: str | None
    why: str
    committed: str | None


@dataclass(slots=True)
class Progress(Event):
    """`answered` of the round's `size` pulls are in, and `done` of all the experiment's."""

    round: int
    answered: int
    size: int
    done: int


@dataclass(slots=True)
class RoundClosed(Event):
    """The wait for a round is over."""

    round: int
    answered: int
    size: int
    reason: Literal["complete", "quorum", "deadline", "user"]


@dataclass(slots=True)
class SetAside(Event):
    """A reply did not count: it was invalid, it conflicted, or it reported a failure."""

    pull_id: str | None
    reason: str


@dataclass(slots=True)
class Notice(Event):
    """Something that a person should read, such as a warning or a reconnection."""

    message: str

    def __post_init__(self) -> None:
        self.message = without_secrets(self.message)


@dataclass(slots=True)
class Finished(Event):
    """The last event of a run that ended or was stopped."""

    result: Result
