"""What the scheduler asks of a backend."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Protocol

from .._errors import InputError
from .._experiment.experiment import Experiment
from .._experiment.rounds import Round
from .._experiment.spec import OnTimeout, Rules
from .._values import Pull, Reply, RewardRange

DEFAULT_ROOM = 1000


class Stop(Protocol):
    """An event of asyncio, anyio, trio or threading."""

    def is_set(self) -> bool: ...


def require_asyncio() -> None:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        raise InputError(
            "The brokers' drivers need asyncio. Run this on it, not on trio."
        ) from None


class Context:
    """What a connected backend knows of its run, and may ask of it. The scheduler makes it."""

    def __init__(
        self, experiment: Experiment, notify: Callable[[str], None], resend: Callable[[], None]
    ) -> None:
        self._experiment = experiment
        self._notify = notify
        self._resend = resend

    @property
    def experiment_id(self) -> str:
        """Letters and digits that name the experiment. Each of its pulls' ids starts with them."""
        return self._experiment.spec.id

    @property
    def _finished(self) -> bool:
        return self._experiment.store.ending()[0]

    def notify(self, message: str) -> None:
        """Tell the user something, as a `Notice` event and a log line. Leave secrets out."""
        self._notify(message)

    def resend(self) -> None:
        """Have every unanswered pull sent again, because some may have been lost."""
        self._resend()


class Backend(ABC):
    """Carries pulls out and rewards back, each at least once. The scheduler makes them count once.

    One task calls `room`, `send`, `receive` and `acknowledge` in turn, all inside `connect`.
    """

    @asynccontextmanager
    async def connect(self, context: Context) -> AsyncIterator[None]:
        """Hold connections and tasks for the length of a run."""
        yield

    def room(self) -> int:
        """How many more pulls `send` can take now. This is the backpressure."""
        return DEFAULT_ROOM

    @abstractmethod
    async def send(self, pulls: Sequence[Pull]) -> None:
        """Hand pulls over, without waiting for their rewards. A pull may come more than once."""

    @abstractmethod
    async def receive(self, timeout: float) -> Sequence[Reply]:
        """The replies that have arrived. With none, wait up to `timeout` seconds for the first."""

    async def acknowledge(self) -> None:  # noqa: B027
        """Everything that `receive` has returned is now stored, and need not be kept."""

    def now(self) -> float:
        """The experiment's clock, in seconds."""
        return time.time()

    # The rest is between the scheduler and the simulator.

    _poll_seconds = 0.25
    """The longest wait before the scheduler looks for a stop, or for another process's work."""

    def _truth(self) -> tuple[RewardRange, float | None, float | None]:
        """The rewards' range, their sd and the gap, where they are known in advance."""
        return RewardRange(), None, None

    def _workable(
        self, rules: Rules, on_timeout: OnTimeout | None, notify: Callable[[str], None]
    ) -> Rules:
        """The rules, changed if under them a round could never end."""
        return rules

    def _take_whole(self, round_: Round) -> float | None:
        """Take a round's unanswered pulls as mere counts. Returns when the last will go out."""
        return None
