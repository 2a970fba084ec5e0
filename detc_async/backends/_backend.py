"""What the scheduler asks of a backend."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from .._errors import InputError
from .._experiment.pulls import AnswerState
from .._values import Outcome, Pull, Reply, RewardRange, Totals
from .._visitors.lending import Lease, Places, WhenFull

DEFAULT_ROOM = 1000
# Not for ever, as timers stand still while a machine sleeps, and deadlines don't.
UNTIL_INTERRUPTED = 30.0


class Answer(NamedTuple):
    """One piece of work on a pull. It is kept whatever its state; only "counted" ones count.

    `at` is when it came to that state. `reason` says why the work failed, or was skipped.
    """

    state: AnswerState
    value: float | None
    source: str | None
    at: float
    reason: str | None = None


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


@dataclass(frozen=True, slots=True, kw_only=True)
class Traits:
    """What the scheduler must know of a backend before the run starts."""

    on_demand: bool = False
    """It takes pulls with `Context.lend`, and none by `send`. Such runs may share a ledger."""
    adds_pulls: bool = False
    """It lends with `when_full="share"`, which not every policy can follow."""
    reports_hand_outs: bool = False
    """It calls `Context.handed_out`. Otherwise a pull is handed out when `send` returns."""
    raters: int = 1
    """How many answers each pull gets, and a round waits for."""
    longest_wait: float = 0.25
    """The longest timeout for `receive`. Raise it only if `interrupt_receive` works."""
    rewards: RewardRange = field(default_factory=RewardRange)
    """Their range, for a run that declares none."""
    means: Mapping[str, float] | None = None
    """A simulation's true means, and with them its `sd`, for the policies that need these."""
    sd: float | None = None
    needed_deadline: float | None = None
    """It loses pulls in silence, so this is the deadline of a run that sets none."""
    shortest_reissue: float = 0.0
    """With `reissue`, a shorter deadline is refused."""


class Context(ABC):
    """What a connected backend knows of its run, and may ask of it. The scheduler makes it."""

    @property
    @abstractmethod
    def experiment_id(self) -> str:
        """Letters and digits that name the experiment. Each of its pulls' ids starts with them."""

    @property
    def retired(self) -> frozenset[str]:
        """The arms that are to go out no more."""
        return frozenset()

    arms: Mapping[str, Mapping[str, Any]]
    rewards: RewardRange
    pairs: bool = False
    """Whether each pull shows a rival too."""
    seed: int
    horizon: int | None
    """As it was when this run began."""
    personal: bool
    """Whether each pull is a recipient's. It is then stored as handed out before `send` gets it,
    and is never sent a second time. Keep `room` to what you can send at once."""
    window: float | None
    """Where silence counts as zero, how long each pull has: `math.inf` with no deadline."""
    resumed_at: float | None
    """The last time that the ledger knew of when this run began, or None if it is the first."""
    settled_before: int
    """How many pulls earlier runs had got through."""
    open_rounds: Mapping[int, float]
    """The numbers of the rounds that are waited for, each with its last moment for a hand-out."""
    finished: bool
    """Whether the experiment has ended. A run that was only stopped has not."""

    @abstractmethod
    def notify(self, message: str) -> None:
        """Tell the user something, as a `Notice` event and a log line. Leave secrets out."""

    @abstractmethod
    def resend(self) -> None:
        """Have every unanswered pull sent again, because some may have been lost."""

    @abstractmethod
    def awaits(self, pull: Pull) -> bool:
        """Whether a pull that you were sent, and have not handed out yet, is still wanted."""

    @abstractmethod
    def handed_out(self, pull_ids: Iterable[str]) -> None:
        """These pulls have just reached whoever answers them, so their time starts."""

    def count_calls(self, count: int) -> None:  # noqa: B027
        """So many more calls were made, for `status`. Stored with the next reply or `keep`."""

    @abstractmethod
    async def take_back(self, pull_ids: Iterable[str]) -> None:
        """These pulls certainly reached nobody, so they count as never handed out."""

    @abstractmethod
    def redo_mark(self, pull_id: str) -> str | None:
        """Text that changes whenever a pull's last answer was no good, and must not be reused."""

    @abstractmethod
    async def answers(self, pull_ids: Iterable[str]) -> dict[str, Sequence[Answer]]:
        """What is stored for each of these pulls. Another experiment's ids are left out."""

    @abstractmethod
    async def lend(
        self,
        participant: str,
        *,
        seconds: float,
        session: str | None = None,
        repeat: bool = False,
        when_full: WhenFull = "wait",
        admit: Callable[[], bool] | None = None,
    ) -> Lease | None:
        """Hand a pull out on demand, as `LeaseBackend.take` does. It works after the run too."""

    @abstractmethod
    async def answer(
        self, pull_id: str, reward: float, participant: str | None = None
    ) -> Outcome | None:
        """Store a reward for a lent pull. None if it was not lent, or not to `participant`."""

    @abstractmethod
    async def renew(self, seconds: Mapping[str, float]) -> Places:
        """Have these sessions keep their pulls for about so many more seconds. 0 only looks."""

    @abstractmethod
    async def keep(self, values: Mapping[str, Any]) -> None:
        """Store JSON values by name, all or none, in the ledger if there is one. None removes."""

    @abstractmethod
    async def kept(self) -> dict[str, Any]:
        """All that `keep` has stored, in this run or an earlier one."""

    @abstractmethod
    def tally(
        self,
        round_number: int,
        handed_out: Mapping[str, int],
        rewards: Mapping[str, Totals],
        silent: Mapping[str, int],
    ) -> None:
        """Report what is new, by arm, in a round that came by `send_counts`."""


class Backend(ABC):
    """Carries pulls out and rewards back, each at least once. The scheduler makes them count once.

    One task calls `room`, `send`, `receive` and `acknowledge` in turn, all inside `connect`.
    """

    backend_traits: Traits = Traits()
    _ledger_clock: Callable[[], float] | None = None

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
        return time.time() if self._ledger_clock is None else self._ledger_clock()

    def interrupt_receive(self) -> None:  # noqa: B027
        """Make a `receive` that is waiting return now."""

    def wind_down(self) -> float:
        """The run is ending: start no new work. Returns how much longer to wait for that in hand.

        This and `receive` are called in turn, until it returns 0.
        """
        return 0.0

    def send_counts(
        self, round_number: int, counts: Mapping[str, int], seconds: float
    ) -> float | None:
        """Take a round's unanswered pulls as mere counts by arm, to report by `Context.tally`.

        They have `seconds` in which to go out. Returns when the last will, or None to get them
        one by one. A run with a ledger never asks.
        """
        return None


def follow_clock(backend: Backend, clock: Callable[[], float]) -> None:
    """Machines that share a ledger must agree on the time. A backend's own `now` still wins."""
    backend._ledger_clock = clock  # noqa: SLF001  # Without the underscore it would be public.
