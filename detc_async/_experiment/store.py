"""What an experiment asks of the place where it keeps its state."""

from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from .._bandit import Observation
from .._guards.limits import Guard
from .plan.amendments import Amendment
from .plan.recorded_policy import RecordedPolicy
from .plan.spec import Spec
from .pulls.answers import Answers
from .pulls.spans import Span
from .rounds.round import Kind, Round
from .rounds.rules import Rules

# What a run keeps for itself, beside what its backend keeps.
CALLS_KEPT_AS, UNCONFIRMED_KEPT_AS = "calls that backends made", "unconfirmed recipients"


class Decision(NamedTuple):
    """What changed before a round was decided, and the batch that was chosen."""

    seen: list[Observation]
    batch: dict[str, int]
    pending: dict[str, int]
    kind: Kind


class Ending(NamedTuple):
    is_final: bool = False
    """Whether the policy has made its last decision."""
    winner: str | None = None


class Store(Protocol):
    """Keeps rounds, hand-outs and answers, and knows no rule. Use it inside a transaction."""

    def transaction(self, *, write: bool = True) -> AbstractContextManager[object]:
        """All or nothing, and one writer at a time. An inner one joins the outer."""

    def on_rollback(self, undo: Callable[[], object]) -> None:
        """Call this if the transaction in progress is not kept."""

    def holds_claim(self) -> bool:
        """False once another machine's scheduler has taken over."""

    def expect(self, pulls: Collection[int]) -> None:
        """A hint: these pulls are about to be asked after one by one."""

    def latest(self) -> Round | None: ...

    def round(self, number: int) -> Round: ...

    def rounds(self) -> Iterable[Round]:
        """All of them, in order, for reading."""

    def open_rounds(self) -> list[Round]:
        """In order."""

    def started_at(self, round_number: int) -> float | None:
        """When the first pull went out, of this round or a later one."""

    def returned_pulls(self) -> int:
        """How many went back to the budget."""

    def budget_changes(self) -> Iterable[Mapping[str, int]]:
        """The `budget_change` of each round that has one."""

    def began_at(self) -> float | None:
        """When the first round opened."""

    def round_of(self, pull: int) -> Round | None:
        """The round that holds a pull, or None if the pull was never issued."""

    def rounds_with_redo(self) -> Sequence[Round]:
        """Those with pulls that are requeued or resent, in order."""

    def add_round(
        self, round_: Round, seen: Sequence[Observation], pending: Mapping[str, int]
    ) -> None:
        """Record a decision. What it saw is then no longer unseen."""

    def save_round(self, round_: Round) -> None:
        """Record a change to a round, which the next decision must see."""

    def unseen(self) -> Iterable[Round]:
        """The rounds that were saved since the last decision."""

    def decisions(self, after: int) -> Iterable[Decision]: ...

    def add_spans(self, round_number: int, spans: Sequence[Span]) -> None: ...

    def remove_span(self, round_number: int, span: Span) -> None: ...

    def spans_between(self, first: int, end: int) -> Sequence[Span]:
        """Those that hold any of these pulls, in order."""

    def open_spans(self, round_number: int, window: float, now: float) -> Sequence[Span]:
        """A round's spans that are not zeroed, and that went out at least `window` ago."""

    def first_open_at(self, round_number: int) -> float | None: ...

    def mark_zeroed(self, round_number: int, spans: Sequence[Span]) -> None: ...

    def answers(self, pulls: Sequence[int]) -> dict[int, Answers]: ...

    def answers_between(self, first: int, end: int) -> Iterable[tuple[int, Answers]]: ...

    def all_settled(self, first: int, end: int) -> bool:
        """Whether each of these pulls has an answer that counts, or has failed."""

    def put_answers(self, answers: Mapping[int, Answers], had_some: Container[int]) -> None: ...

    def put_first_answers(
        self,
        pulls: Sequence[int],
        values: Sequence[float],
        sources: Sequence[str | None],
        raters: Sequence[str | None],
        at: float,
    ) -> None:
        """As `put_answers`, for pulls whose first answer counts. The names may be left empty."""

    def has_raters(self) -> bool:
        """Whether any answer has ever named its rater."""

    def counted_answers(self, first: int, end: int) -> Iterable[tuple[int, float, str | None]]:
        """The pull, value and rater of each answer that counts, with each pull's in order."""

    def late_answers(self) -> Iterable[tuple[int, float]]:
        """The pull and value of each answer but 0 that came too late to replace a zero."""

    def failures(self) -> dict[str, int]:
        """How many pulls stand as failed, by reason, the commonest first."""

    def set_aside(self, pull_id: str | None, reason: str, now: float) -> None: ...

    def item(self, place: int) -> Mapping[str, Any]:
        """The fields of the item at this place in their order, its name among them."""

    def kept(self) -> dict[str, Any]:
        """What backends keep here."""

    def keep(self, values: Mapping[str, Any]) -> None:
        """None removes a value."""

    def amendments(self) -> Sequence[Amendment]:
        """In order."""

    def ending(self) -> Ending: ...

    def end(self, winner: str | None) -> None: ...


class PlanVersion(NamedTuple):
    """It changes whenever the plan does."""

    amendments: int
    overturned_round: int | None
    """The round whose commit the last amendment overturned."""
    guards: str


class PlanStore(Store, Protocol):
    """A store that also keeps the plan, which can therefore be amended."""

    def definition(self) -> tuple[Spec, RecordedPolicy]: ...

    def rules(self) -> Rules:
        """Their audience is the default."""

    def plan_version(self) -> PlanVersion: ...

    def save_rules(self, rules: Rules) -> None: ...

    def save_policy(self, policy: RecordedPolicy) -> None: ...

    def save_guards(self, guards: Sequence[Guard]) -> None: ...

    def amend(self, changes: Sequence[Amendment], added: Mapping[str, Any]) -> None:
        """`added` has the fields of any new arms."""

    def undo_ending(self, overturned_round: int | None) -> None: ...

    def set_guard_events(self, guard: str, pulls: Sequence[int], happened: bool) -> list[int]:
        """Returns the pulls for which that is news."""

    def rounds_with_failures(self) -> Sequence[Round]: ...
