"""The small values that every layer shares."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import islice, repeat
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

from ._errors import DetcError, InputError, quoted

if TYPE_CHECKING:
    from . import Status

MOST_ARMS = 100_000
# Squares of anything larger would overflow once they are summed.
LARGEST_REWARD = 1e100
# How many ratings one rater gives, unless the owner says otherwise.
USUAL_SET = 20
# From this many pulls on, it is quicker to handle them a column at a time.
BULK = 16

T = TypeVar("T")
Record = TypeVar("Record", bound=tuple[Any, ...])


def many(kind: type[Record], *columns: Iterable[Any]) -> list[Record]:
    """Named tuples from their columns, without the Python call that `kind` makes for each."""
    return list(map(tuple.__new__, repeat(kind), zip(*columns, strict=False)))


def in_chunks(things: Iterable[T], size: int = 5000) -> Iterator[list[T]]:
    remaining = iter(things)
    while chunk := list(islice(remaining, size)):
        yield chunk


class Totals(NamedTuple):
    """Rewards, summed up: how many, their sum, and their squared deviations from the mean."""

    count: int = 0  # type: ignore[assignment]  # Hides tuple.count, which nobody wants here.
    sum: float = 0.0
    squares: float = 0.0

    @property
    def mean(self) -> float:
        """The mean, or -inf with no rewards, so that `max` never picks an unanswered arm."""
        return self.sum / self.count if self.count else -math.inf

    def plus(self, other: "Totals") -> "Totals":
        """Pool two sets of rewards. Chan's update stays accurate far from zero."""
        count, total, squares = self
        more, more_total, more_squares = other
        if not count or not more:
            return self if count else other
        step = more_total / more - total / count
        between = step * step * count * more / (count + more)
        return Totals(count + more, total + more_total, squares + more_squares + between)


NO_REWARDS = Totals()


def totals_of(values: Sequence[float]) -> Totals:
    """Sum up one or more rewards."""
    if len(values) == 1:
        return Totals(1, values[0], 0.0)
    total = math.fsum(values)
    mean = total / len(values)
    return Totals(len(values), total, math.fsum([(value - mean) ** 2 for value in values]))


def totals_without(whole: Totals, part: Totals) -> Totals:
    """Undo `plus`."""
    if part.count == whole.count:
        return NO_REWARDS
    rest = Totals(whole.count - part.count, whole.sum - part.sum)
    return rest._replace(squares=max(0.0, whole.squares - rest.plus(part).squares))


class Pull(NamedTuple):
    """One trial of an arm. `id` stays the same if the pull is sent again."""

    id: str
    arm: str
    round: int
    fields: Mapping[str, Any]

    @property
    def item(self) -> Any:
        """The name of the item that the arm is to be scored on, or None. It is in `fields`."""
        return self.fields.get("item")

    @property
    def rival(self) -> str | None:
        """With pairs, the arm that is shown second. It is in `fields`."""
        return self.fields.get("rival")


class Reward(NamedTuple):
    """A pull's result.

    `source` names the piece of work, such as an assignment id. `revise` replaces an earlier
    answer. `approved` says that the work passed review, so it counts even if once withdrawn.
    """

    pull_id: str
    value: float
    source: str | None = None
    revise: bool = False
    approved: bool = False

    @property
    def rater(self) -> None:
        """Nobody is named. A `Rating` names someone."""


class Rating(NamedTuple):
    """A `Reward` that says who gave it, as in `Rating(pull.id, 4, rater="ann")`.

    With no `source`, the rater names the piece of work too.
    """

    pull_id: str
    value: float
    source: str | None = None
    revise: bool = False
    approved: bool = False
    rater: str | None = None


class Withdrawal(NamedTuple):
    """Rejected work. With a `source` or a `value`, only an answer that matches is withdrawn."""

    pull_id: str
    value: float | None = None
    source: str | None = None


class Failure(NamedTuple):
    """A pull that will get no reward, or, with no `pull_id`, a message that made no sense."""

    pull_id: str | None
    reason: str


class Approval(NamedTuple):
    """Withdrawn work counts after all: its answer if that is known, or else when it comes."""

    pull_id: str
    source: str | None = None


Score = Reward | Rating
Reply = Reward | Rating | Withdrawal | Failure | Approval
Outcome = Literal[
    "new", "revised", "repeated", "conflicting", "withdrawn", "failed", "invalid", "unknown"
]

_WHOLE_WITH_DECIMALS = re.compile(r"(-?[0-9]+)[.,]0+")


def id_text(given: object) -> str | None:
    """One spelling for an id, as programs and spreadsheets turn 101 into 101.0. None if blank."""
    if given is None or (isinstance(given, float) and math.isnan(given)):
        return None
    text = str(given)
    return whole[1] if (whole := _WHOLE_WITH_DECIMALS.fullmatch(text)) else text or None


@dataclass(frozen=True, slots=True)
class RewardRange:
    """The values that a reward may take."""

    low: float = -math.inf
    high: float = math.inf
    binary: bool = False

    @classmethod
    def parse(cls, declared: "str | tuple[float, float] | RewardRange") -> "RewardRange":
        """Read "binary", "real", "LOW:HIGH" or a pair of numbers."""
        if isinstance(declared, RewardRange):
            return declared
        if declared == "binary":
            return cls(0.0, 1.0, binary=True)
        if declared == "real":
            return cls()
        try:
            low, high = map(float, declared.split(":") if isinstance(declared, str) else declared)
        except (TypeError, ValueError):
            low = high = math.nan
        if not -LARGEST_REWARD <= low < high <= LARGEST_REWARD:
            raise InputError(
                f"Rewards can't be {quoted(declared)}. "
                "Give binary, real, or a range with the low end first, such as 1:5."
            )
        return cls(low, high)

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.low)

    @property
    def half(self) -> float | None:
        """Half the range: the largest sd that such rewards can have."""
        return (self.high - self.low) / 2 if self.bounded else None

    def fault(self, value: object) -> str | None:
        """Why `value` is no valid reward, or None if it is one. Every source goes through this."""
        if type(value) is not float:
            value = _as_float(value)
        if not isinstance(value, float):
            return f"{quoted(value)} is not a number"
        if not -LARGEST_REWARD <= value <= LARGEST_REWARD:
            return f"{value} is not a finite number within ±{LARGEST_REWARD:g}"
        if self.binary and value not in (0.0, 1.0):
            return f"{value:g} is not 0 or 1"
        if not self.low <= value <= self.high:
            return f"{value:g} is outside the declared range {self}"
        return None

    def __str__(self) -> str:
        if self.binary:
            return "binary"
        if not self.bounded:
            return "real"
        return ":".join(repr(end).removesuffix(".0") for end in (self.low, self.high))


def _as_float(value: object) -> object:
    # Real covers int, bool and numpy's numbers; numpy's bool and Decimal only have __float__.
    if not isinstance(value, Real) and not hasattr(value, "__float__"):
        return value
    try:
        return float(value)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        return value


class _WithStatus:
    """Keeps the status out of a result's fields, which programs compare, copy and serialise."""

    __slots__ = ("_status",)
    _status: "Callable[[], Status]"

    @property
    def status(self) -> "Status":
        """The verdict and its figures. They are worked out when first asked for."""
        if not hasattr(self, "_status"):
            raise DetcError("Only the result that a run returned has a status, and no copy of it.")
        return self._status()


@dataclass(frozen=True, slots=True)
class Result(_WithStatus):
    """How an experiment ended. Times are in seconds since its first round, on its own clock."""

    winner: str | None
    """The arm committed to; with no commit, the best of the most pulled; None with no rewards."""
    pulls: dict[str, int]
    rounds: int
    totals: dict[str, Totals]
    decided_seconds: float
    """Until the commit, or until the end if there was none."""
    elapsed_seconds: float
    failures: dict[str, int] = field(default_factory=dict)
    """How many pulls were given up on, by reason."""


def with_status(result: Result, work_out: "Callable[[], Status]") -> Result:
    object.__setattr__(result, "_status", cache(work_out))
    return result


def with_plain_ids(reply: Reply) -> Reply:
    """The same reply, with its source and its rater as `id_text` spells them."""
    if isinstance(reply, Rating):
        rater = id_text(reply.rater)
        return reply._replace(source=id_text(reply.source) or rater, rater=rater)
    if isinstance(reply, Failure) or reply.source is None:
        return reply
    return reply._replace(source=id_text(reply.source))
