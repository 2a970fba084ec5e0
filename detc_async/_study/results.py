"""Reads a platform's export into rows that are ready to record, and a list of what is wrong."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from .._errors import InputError, quoted
from .._experiment.life import state_of
from .._ledger.leases import LeaseBook
from .._ledger.opening import LedgerExperiment
from .._tables.names import folded
from .._tables.numbers import Labels, NumberReader, UnknownLabelError, label_advice
from .._tables.reader import Hints, Table, find_table, open_grids
from .._values import Reply

Review = Literal["pending", "approved", "rejected", "expired"]

_STATUSES: dict[Review, str] = {
    "pending": "submitted,awaiting review,pending,active,completed,complete,answered,outstanding",
    "approved": "approved,accepted",
    "rejected": "rejected,returned,screened out,withdrawn",
    "expired": "expired,timed out,skipped,cancelled,canceled",
}
_REVIEWS = {word: review for review, words in _STATUSES.items() for word in words.split(",")}
_PROLIFIC_ID = "Submission id"
_SESSION_COLUMNS = ("SESSION_ID", _PROLIFIC_ID)
# What tells two pieces of work on one pull apart: MTurk and Toloka, Label Studio, Qualtrics.
_WORK_COLUMNS = ("AssignmentId", "annotation_id", "ResponseId")


class Columns(NamedTuple):
    id: str = "pull_id"
    reward: str = "reward"
    status: str | None = None
    source: str | None = None


class Row(NamedTuple):
    value: float | None
    source: str | None
    review: Review


@dataclass
class Results:
    by_pull: dict[int, list[Row]] = field(default_factory=dict)
    replies: list[Reply] = field(default_factory=list)
    blank: int = 0
    faults: list[str] = field(default_factory=list)
    unknown_labels: set[str] = field(default_factory=set)

    def refusal(self, fix: str) -> InputError:
        more = [f"… and {len(self.faults) - 5:,} more bad rows."] * (len(self.faults) > 5)
        advice = [label_advice(self.unknown_labels)] if self.unknown_labels else []
        end = f"Nothing was recorded. {fix}"
        return InputError("\n".join([*self.faults[:5], *more, *advice, end]))


def read_results(
    experiment: LedgerExperiment, source: Path, columns: Columns, labels: Labels, hints: Hints
) -> Results:
    name, grids = open_grids(source, hints)
    table = find_table(name, grids, list(filter(None, columns)))
    if (
        columns.id == Columns().id
        and table.find(columns.id) is None
        and table.find(_PROLIFIC_ID) is not None
    ):
        columns = columns._replace(id=_PROLIFIC_ID)
    with experiment.store.transaction(write=False):
        return _Reader(experiment, table, columns, labels, hints).read()


class _Reader:
    def __init__(
        self,
        experiment: LedgerExperiment,
        table: Table,
        columns: Columns,
        labels: Labels,
        hints: Hints,
    ) -> None:
        self._experiment, self._table, self._columns = experiment, table, columns
        self._leases = LeaseBook(experiment.store)
        self._results = Results()
        self._notify: Callable[[str], object] | None = hints.notify
        self._id = table.column(columns.id, "--id-column")
        self._session = _first_of(table, _SESSION_COLUMNS)
        self._source = _first_of(table, _WORK_COLUMNS) if self._session is None else self._session
        if columns.source:
            self._source = table.column(columns.source, "--source-column")
        self._by_session = self._id == self._session
        self._status = table.column(columns.status) if columns.status else None
        if self._status is None:
            if table.find(_PROLIFIC_ID) == self._id and table.find("Status") is not None:
                self._status = table.find("Status")  # Statuses are all that Prolific's export has.
            else:
                _mention_statuses(table, hints)
        # A file of statuses alone needs no rewards.
        optional = self._status is not None and columns.reward == Columns().reward
        self._reward = table.find(columns.reward) if optional else self._reward_column()
        cells = {cell for _, (cell,) in table.rows([self._reward])}
        self._number = NumberReader(
            cells, labels, hints, separator=table.grid.separator, expected=experiment.spec.rewards
        )
        latest = experiment.store.latest()
        self._issued = latest.end if latest else 0
        self._leased = self._leases.any()

    def read(self) -> Results:
        results = self._results
        wanted = [self._id, self._reward, self._status, self._source]
        for number, (pull_id, reward, status, source) in self._table.rows(wanted):
            try:
                review = self._review(number, status)
                value = self._value(number, reward, review)
                pull = self._pull(number, pull_id, value)
            except InputError as fault:
                results.faults.append(str(fault))
                continue
            if self._reward is None and review in ("pending", "approved"):
                self._require_rewards()
            if pull is None or (value is None and review == "pending"):
                results.blank += 1
                continue
            if self._leased and self._session is None and not self._columns.source:
                session = self._session_behind(pull, value)
                if session and self._is_unclear_whose(number, pull, session, value):
                    continue
                source = session or source
            results.by_pull.setdefault(pull, []).append(Row(value, source or None, review))
        return results

    def _require_rewards(self) -> None:
        if not self._by_session and len(self._table.columns) > 2:
            self._reward_column()

    def _reward_column(self) -> int:
        return self._table.column(self._columns.reward, "--reward-column")

    def _review(self, row: int, status: str) -> Review:
        if not status or self._status is None:
            return "pending"
        if review := _REVIEWS.get(re.sub("[-_]", " ", folded(status).rstrip("."))):
            return review
        raise InputError(
            f"{self._table.where(row, self._status)}: {quoted(status)} is no known status, "
            "such as submitted, approved, rejected, returned or expired."
        )

    def _value(self, row: int, cell: str, review: Review) -> float | None:
        if self._reward is None:
            return None
        try:
            value = self._number(cell)
            if value is not None and (fault := self._experiment.spec.rewards.fault(value)):
                raise InputError(fault)
        except InputError as error:
            if review in ("rejected", "expired"):  # Nonsense is often why it was rejected.
                return math.inf  # Equal to no answer that stands.
            if isinstance(error, UnknownLabelError):
                self._results.unknown_labels.add(cell)
            raise InputError(f"{self._table.where(row, self._reward)}: {error}.") from None
        return value

    def _pull(self, row: int, cell: str, value: float | None) -> int | None:
        if self._by_session:
            pull = self._leases.pull_of_session(cell)
        else:
            pull = self._experiment.ids.number_of(cell)
        if pull is not None and pull < self._issued:
            return pull
        if value is None and (not cell or self._by_session):  # Someone who never got a pull.
            return None
        fault = f"{quoted(cell)} is not a pull of this experiment" if cell else "the id is blank"
        raise InputError(f"{self._table.where(row, self._id)}: {fault}.")

    def _is_unclear_whose(self, number: int, pull: int, session: str, value: float | None) -> bool:
        """Refuse a pull's rows if a withdrawn answer can't be told from its replacement."""
        earlier = self._results.by_pull.get(pull, ())
        if not any(row.source == session and row.value != value for row in earlier):
            return False
        standing = self._experiment.store.answers([pull]).get(pull, ())
        if state_of(standing, None, True) != "withdrawn" or self._leases.holders(pull) < 2:
            return False
        del self._results.by_pull[pull]
        self._results.faults.append(
            f"{self._table.where(number, self._id)}: this pull has a withdrawn answer and its "
            "replacement, and the file does not say which is which. Add a SESSION_ID column, or "
            "delete the withdrawn row."
        )
        return True

    def _session_behind(self, pull: int, value: float | None) -> str | None:
        """For a survey that did not save the session: this answer's, or else the last."""
        standing = self._experiment.store.answers([pull]).get(pull, ())
        for answer in sorted(standing, key=lambda answer: answer.state != "counted"):
            if answer.value == value:
                return answer.source
        session = self._leases.last_session(pull)
        if session and self._notify and self._leases.holders(pull) > 1:
            self._notify(
                f"{self._table.name} has no SESSION_ID column, so an answer to a pull that changed "
                "hands is taken to be its last holder's. Have the survey save SESSION_ID."
            )
            self._notify = None
        return session


def _first_of(table: Table, names: tuple[str, ...]) -> int | None:
    return next((index for index in map(table.find, names) if index is not None), None)


def _mention_statuses(table: Table, hints: Hints) -> None:
    for index, column in enumerate(table.columns):
        if folded(column).endswith("status"):
            reviews = {_REVIEWS.get(folded(cell)) for _, (cell,) in table.rows([index])}
            if "rejected" in reviews:
                hints.notify(
                    f"The column {quoted(column)} marks some work as rejected or returned, but it "
                    f"counts. To withdraw it, add --status-column {quoted(column)}."
                )
