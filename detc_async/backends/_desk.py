"""Decides which pull each participant gets. It waits for nothing, and runs inside a transaction."""

from dataclasses import dataclass
from heapq import heappop, heappush

from .._experiment.experiment import Experiment
from .._experiment.rounds import Round
from .._ledger.leases import Grant, LeaseBook
from .._values import Pull


@dataclass(frozen=True, slots=True)
class Lease:
    """A participant's pull. One that is not `counted` only shows the leader, and has no id."""

    pull: Pull
    counted: bool = True
    answered: bool = False
    expires_at: float | None = None


class Desk:
    """The ledger is the truth. All that this keeps is an order in which to try pulls."""

    def __init__(
        self, experiment: Experiment, book: LeaseBook, seconds: float, repeat: bool
    ) -> None:
        self._experiment = experiment
        self._book = book
        self._seconds = seconds
        self._repeat = repeat
        self.forget()

    def forget(self) -> None:
        """Rebuild from the ledger when next needed, as after a transaction that failed."""
        self._round_number = self._first = self._cursor = self._withdrawals = 0
        self._expiries: list[tuple[float, int]] = []

    def held_by(self, participant: str, now: float) -> Lease | None:
        """The participant's own pull, unless they are due a new one."""
        experiment, grant = self._experiment, self._book.last_of(participant)
        round_ = grant and experiment.store.round_of(grant.pull)
        if grant is None or round_ is None:
            return None
        pull = experiment.pull(round_, grant.pull)
        answer = experiment.store.answers([grant.pull]).get(grant.pull)
        is_last_holder = self._book.last_on(grant.pull) == grant
        if answer and (
            answer.source == _source(grant) or (is_last_holder and answer.at >= grant.taken_at)
        ):
            return None if self._repeat else Lease(pull, answered=True)
        if not is_last_holder:
            return None
        if grant.expires_at <= now:  # They are back, and nobody else has taken it.
            grant = self._grant(participant, grant.pull, grant.session, now)
        return Lease(pull, expires_at=grant.expires_at)

    def hand_out(self, participant: str, session: str | None, now: float) -> Lease | None:
        """A pull that nobody holds, if the open round has one."""
        round_ = self._experiment.store.latest()
        if round_ is None or round_.closed_at is not None:
            return None
        self._catch_up(round_)
        pull = self._abandoned(now)
        if pull is None:
            pull = next(self._experiment.unanswered(round_, self._cursor, step=1), None)
            self._cursor = round_.end if pull is None else pull + 1
        if pull is None:
            return None
        grant = self._grant(participant, pull, session, now)
        return Lease(self._experiment.pull(round_, pull), expires_at=grant.expires_at)

    def source_of(self, pull_id: str, participant: str | None) -> str | None:
        """Whose work an answer is, or None if they were never given the pull."""
        pull = self._experiment.ids.number_of(pull_id)
        grant = None if pull is None else self._book.last_on(pull, participant)
        return grant and _source(grant)

    def _grant(self, participant: str, pull: int, session: str | None, now: float) -> Grant:
        grant = Grant(participant, pull, session, now, now + self._seconds)
        self._book.put(grant)
        heappush(self._expiries, (grant.expires_at, pull))
        return grant

    def _catch_up(self, round_: Round) -> None:
        if round_.number != self._round_number:
            self.forget()
            self._round_number, self._first = round_.number, round_.first
            self._cursor = round_.first
            for grant in self._book.since(round_.first):
                heappush(self._expiries, (grant.expires_at, grant.pull))
                self._cursor = max(self._cursor, grant.pull + 1)
        if round_.withdrawals != self._withdrawals:
            self._withdrawals = round_.withdrawals
            for pull, answer in self._experiment.store.answers_between(round_.first, self._cursor):
                if answer.state == "withdrawn":
                    heappush(self._expiries, (0.0, pull))

    def _abandoned(self, now: float) -> int | None:
        """A pull whose lease ran out, or whose holder's work was withdrawn."""
        while self._expiries and self._expiries[0][0] <= now:
            _, pull = heappop(self._expiries)
            answer = self._experiment.store.answers([pull]).get(pull)
            if pull < self._first or (answer and answer.state != "withdrawn"):
                continue
            grant = self._book.last_on(pull)
            if grant is None or grant.expires_at <= now:
                return pull
            holders_work = answer and answer.source in (None, _source(grant))
            if answer and answer.at >= grant.taken_at and (holders_work or not grant.session):
                return pull
        return None


def _source(grant: Grant) -> str:
    return grant.session or grant.participant
