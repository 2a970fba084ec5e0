"""Decides which pull each visitor gets. It waits for nothing, and runs inside a transaction."""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import NamedTuple

from .._experiment.answers import Answers, Outcome
from .._experiment.experiment import Experiment
from .._experiment.hand_outs import runs_of, states_between
from .._experiment.rounds import Round
from .._ledger.leases import Grant, LeaseBook
from .._statistics.winner import highest, winner_of
from .._values import Pull, Reward


@dataclass(frozen=True, slots=True)
class Lease:
    """A participant's pull. One that is not `counted` only shows the leader, and has no id."""

    pull: Pull
    counted: bool = True
    answered: bool = False
    expires_at: float | None = None


class Visit(NamedTuple):
    participant: str
    session: str | None
    seconds: float
    repeat: bool
    leader_when_full: bool
    admit: Callable[[], bool] | None


class Lender:
    """The ledger is the truth. All that this keeps is an order in which to try pulls."""

    def __init__(self, experiment: Experiment, book: LeaseBook) -> None:
        self._experiment = experiment
        self._book = book
        self.forget()

    def forget(self) -> None:
        """Rebuild from the ledger when next needed, as after a transaction that failed."""
        self._known: tuple[int, str] | None = None
        self._cursor = self._reopenings = self._mark = 0
        self._expiries: list[tuple[float, int]] = []

    def lend(self, visits: list[Visit], round_: Round | None, now: float) -> list[Lease | None]:
        """A lease for each visit: the visitor's own, or a pull of `round_`, or the leader."""
        if round_ is not None:
            self._catch_up(round_)
        leases: list[Lease | None] = []
        lent = []
        for visit in visits:
            lease = self._own(visit, now)
            pull = self._free_pull(round_, now) if round_ and lease is None else None
            if round_ and pull is not None and (visit.admit is None or visit.admit()):
                lent.append(pull)
                self._cursor = max(self._cursor, pull + 1)
                grant = self._grant(visit, pull, visit.session, now)
                lease = Lease(self._experiment.pull(round_, pull), expires_at=grant.expires_at)
            if lease is None and visit.leader_when_full:
                lease = self._leader(visit)
            leases.append(lease)
        if round_ is not None:
            self._experiment.hand_out_of(round_, runs_of(sorted(lent)), now)
            self._mark = self._book.mark()
        return leases

    def record(
        self, answers: list[tuple[str, float, str | None]], now: float
    ) -> list[Outcome | None]:
        """Each is a pull's id, its reward and whose it is. None if they never had that pull."""
        rewards = []
        for pull_id, value, participant in answers:
            pull = self._experiment.number_of(pull_id)
            grant = None if pull is None else self._book.last_on(pull, participant)
            rewards.append(grant and Reward(pull_id, value, grant.source))
        outcomes = iter(self._experiment.record(list(filter(None, rewards)), now))
        return [reward and next(outcomes) for reward in rewards]

    def _own(self, visit: Visit, now: float) -> Lease | None:
        """What the visitor was shown before, unless they are due something new."""
        experiment, grant = self._experiment, self._book.last_of(visit.participant)
        round_ = grant and experiment.store.round_of(grant.pull)
        if grant is None or round_ is None:
            arm = None if visit.repeat else self._book.arm_sighted_by(visit.participant)
            return None if arm is None else self._uncounted(arm)
        pull = experiment.pull(round_, grant.pull)
        answers = experiment.store.answers([grant.pull]).get(grant.pull, ())
        is_last_holder = self._book.last_on(grant.pull) == grant
        if any(
            a.source == grant.source or (is_last_holder and a.at >= grant.taken_at) for a in answers
        ):
            return None if visit.repeat else Lease(pull, answered=True)
        if grant.expires_at <= now and is_last_holder and experiment.rules.on_timeout != "zero":
            grant = self._grant(visit, grant.pull, grant.session, now)  # Nobody else has taken it.
        if visit.repeat and (grant.expires_at <= now or not is_last_holder):
            return None
        return Lease(pull, expires_at=grant.expires_at)

    def _grant(self, visit: Visit, pull: int, session: str | None, now: float) -> Grant:
        rules = self._experiment.rules
        seconds = (rules.on_timeout == "zero" and rules.deadline) or visit.seconds
        grant = Grant(visit.participant, pull, session, now, now + seconds)
        self._book.put(grant)
        self._expect(grant)
        return grant

    def _expect(self, grant: Grant) -> None:
        if self._experiment.rules.on_timeout != "zero":
            heappush(self._expiries, (grant.expires_at, grant.pull))

    def _catch_up(self, round_: Round) -> None:
        """Learn of what other processes lent, and of pulls that need another answer."""
        experiment = self._experiment
        if self._known == (round_.number, experiment.rules.on_timeout):
            grants = list(self._book.after(self._mark))
        else:
            self.forget()
            self._known, self._cursor = (round_.number, experiment.rules.on_timeout), round_.first
            grants = list(self._book.between(round_.first, round_.end).values())
        for grant in grants:
            if round_.first <= grant.pull < round_.end:
                self._expect(grant)
                self._cursor = max(self._cursor, grant.pull + 1)
        if round_.reopenings != self._reopenings:
            self._reopenings = round_.reopenings
            for pull in experiment.pulls_in(round_, ("withdrawn", "requeued")):
                heappush(self._expiries, (0.0, pull))

    def _free_pull(self, round_: Round, now: float) -> int | None:
        """One whose lease ran out or whose holder's work was withdrawn, or else a fresh one."""
        experiment = self._experiment
        states = experiment.may_go_out(round_)
        while self._expiries and self._expiries[0][0] <= now:
            pull = self._expiries[0][1]
            if round_.first <= pull < round_.end:
                (state,) = states_between(experiment.store, round_, pull, pull + 1)
                answers = (
                    experiment.store.answers([pull]).get(pull, ()) if state in states else None
                )
                if answers is not None and _has_let_go(self._book.last_on(pull), answers, now):
                    return pull
            heappop(self._expiries)
        self._cursor = next(experiment.pulls_in(round_, states, self._cursor, 1), round_.end)
        return self._cursor if self._cursor < round_.end else None

    def _leader(self, visit: Visit) -> Lease:
        experiment = self._experiment
        spec, latest, arm = experiment.spec, experiment.store.latest(), experiment.chosen()
        if arm is None and experiment.decider and latest:
            experiment.decider.catch_up()
            totals = experiment.decider.player.totals
            if latest.number == 1:  # No decision has seen a reward yet.
                totals = totals | latest.totals
            arm = winner_of(totals, None, spec.minimize, spec.seed)
        arm = arm or highest(dict.fromkeys(spec.arms, 0.0), spec.seed)
        if not visit.repeat and not experiment.store.ending()[0]:
            self._book.note_sighting(visit.participant, arm)
        return self._uncounted(arm)

    def _uncounted(self, arm: str) -> Lease:
        latest = self._experiment.store.latest()
        fields = self._experiment.spec.arms[arm]
        return Lease(Pull("", arm, latest.number if latest else 0, fields), counted=False)


def _has_let_go(grant: Grant | None, answers: Answers, now: float) -> bool:
    """Whether a pull's last holder is done with it: out of time, or their work did not count."""
    if grant is None or grant.expires_at <= now:
        return True
    since = [answer for answer in answers if answer.at >= grant.taken_at]
    return any(
        answer.source == grant.source
        or (answer.at <= now and not (answer.source and grant.session))
        for answer in since
    )
