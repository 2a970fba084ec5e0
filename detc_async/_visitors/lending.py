"""Decides which pull each visitor gets. It waits for nothing, and runs inside a transaction."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from typing import Literal, NamedTuple

from .._experiment import Experiment
from .._experiment.pulls import REDONE, Answers, runs_of
from .._experiment.rounds import Round
from .._ledger.leases import Grant, History, LeaseBook
from .._values import Outcome, Pull, Rating, Withdrawal, id_text
from .leader import Leader

_AWAITED = ("handed_out", "withdrawn", "requeued", "resent")
_LOOK_AHEAD = 1000

WhenFull = Literal["wait", "leader", "share"]


@dataclass(frozen=True, slots=True)
class Lease:
    """A participant's pull. One that is not `counted` only shows the leader, and has no id."""

    pull: Pull
    counted: bool = True
    answered: bool = False
    expires_at: float | None = None


class Places(NamedTuple):
    """How a study's places stand, for a platform that recruits its participants."""

    pull_ids: dict[str, str]
    """By session, for those that took a pull."""
    wanted: int
    """How many more people the open rounds need, besides those whose leases were renewed."""


class Visit(NamedTuple):
    participant: str
    session: str | None
    seconds: float
    repeat: bool
    when_full: WhenFull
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
        self._leader = Leader(self._experiment)
        self._cursor = self._mark = 0
        self._reopenings: dict[int, int] = {}
        self._expiries: list[tuple[float, int]] = []

    def lend(self, visits: list[Visit], waiting: Sequence[Round], now: float) -> list[Lease | None]:
        """A lease for each visit: the visitor's own, or a pull that is awaited, or the leader."""
        holders = self._book.aliases.holders_of(visit.participant for visit in visits)
        if any(name != holder for name, holder in holders.items()):
            visits = [visit._replace(participant=holders[visit.participant]) for visit in visits]
        self._book.expect_participants(holders.values())
        return self.lend_to_holders(visits, waiting, now)

    def lend_to_holders(
        self, visits: list[Visit], waiting: Sequence[Round], now: float
    ) -> list[Lease | None]:
        """As `lend`, for a caller who has looked up their aliases, and had the book expect them."""
        experiment = self._experiment
        experiment.audience.require("lend")
        if waiting:
            self._catch_up(waiting)
        rounds = [round_ for round_ in waiting if now <= experiment.last_call(round_)]
        leases = self._lend_to_newcomers(visits, rounds, now) or self._lend_in_turn(
            visits, rounds, now
        )
        if waiting:
            self._mark = self._book.mark()
        return leases

    def _lend_to_newcomers(
        self, visits: list[Visit], rounds: Sequence[Round], now: float
    ) -> list[Lease | None]:
        """Fresh pulls for all at once, if nothing else needs looking at. Otherwise none."""
        experiment, names = self._experiment, [visit.participant for visit in visits]
        if len(rounds) != 1 or (self._expiries and self._expiries[0][0] <= now):
            return []
        (round_,) = rounds
        first = max(round_.first, round_.untouched_from)
        numbers = range(first, first + len(visits))
        is_fresh = round_.closed_at is None and not experiment.has_retired_arms(round_)
        if not is_fresh or max(self._cursor, round_.first) != first:
            return []
        if any(v.admit for v in visits) or len(set(names)) < len(names):
            return []
        if any(map(self._book.history, names)):
            return []
        if (extra := numbers.stop - round_.end) > 0:
            all_share = all(visit.when_full == "share" for visit in visits)
            if not all_share or experiment.add_pull(round_, extra) is None:
                return []
        grants = [
            self._new_grant(v, n, v.session, now) for v, n in zip(visits, numbers, strict=True)
        ]
        self._book.put(*grants)
        self._cursor = numbers.stop
        experiment.hand_out([numbers], now)
        pulls = zip(experiment.pulls(round_, numbers), grants, strict=True)
        return [Lease(pull, expires_at=grant.expires_at) for pull, grant in pulls]

    def _lend_in_turn(
        self, visits: list[Visit], rounds: Sequence[Round], now: float
    ) -> list[Lease | None]:
        experiment = self._experiment
        leases: list[Lease | None] = []
        lent: dict[Round, list[int]] = {}
        leader: str | None = None
        self._look_ahead(visits, now)
        for visit in visits:
            lease = self._own(visit, now)
            free = self._free_pull(visit, rounds, now) if rounds and lease is None else None
            may_share = rounds and lease is None and visit.when_full == "share"
            if (free or may_share) and (visit.admit is None or visit.admit()):
                free = free or self._extra_pull(rounds[-1])
            else:
                free = None
            if free:
                round_, pull = free
                lent.setdefault(round_, []).append(pull)
                self._cursor = max(self._cursor, pull + 1)
                grant = self._grant(visit, pull, visit.session, now)
                lease = Lease(experiment.pull(round_, pull), expires_at=grant.expires_at)
            if lease is None and visit.when_full == "leader":
                lease = self._show_leader(visit, leader := leader or self._leader.at(now))
            leases.append(lease)
        for pulls in lent.values():
            experiment.hand_out(runs_of(sorted(pulls)), now)
        return leases

    def _look_ahead(self, visits: list[Visit], now: float) -> None:
        """Have the store read at once the visitors' own pulls, and those that may be free."""
        grants = [self._book.last_of(visit.participant) for visit in visits]
        due: list[tuple[float, int]] = []
        while self._expiries and self._expiries[0][0] <= now and len(due) < _LOOK_AHEAD:
            due.append(heappop(self._expiries))
        for entry in due:
            heappush(self._expiries, entry)
        self._expect_pulls([grant.pull for grant in grants if grant] + [pull for _, pull in due])

    def _expect_pulls(self, pulls: list[int]) -> None:
        self._book.expect_pulls(pulls)
        self._experiment.store.expect(pulls)

    def record(
        self, answers: list[tuple[str, float, str | None]], now: float
    ) -> list[Outcome | None]:
        """Each is a pull's id, its reward and whose it is. None if they never had that pull."""
        pulls = self._experiment.ids.numbers_of([pull_id for pull_id, _, _ in answers])
        self._book.expect_pulls(pull for pull in pulls if pull is not None)
        holders = self._book.aliases.holders_of(name for _, _, name in answers if name)
        rewards = []
        for pull, (pull_id, value, name) in zip(pulls, answers, strict=True):
            grant = None if pull is None else self._book.last_on(pull, name and holders[name])
            rewards.append(grant and Rating(pull_id, value, grant.source, rater=grant.participant))
        outcomes = iter(self._experiment.record(list(filter(None, rewards)), now))
        return [reward and next(outcomes) for reward in rewards]

    def undo(self, participant: str, lent_at: float, now: float) -> None:
        """For a lease that was stored just as its taker gave up waiting."""
        grant = self._book.last_of(self._book.aliases.holders_of([participant])[participant])
        if grant is None or grant.taken_at != lent_at:  # They had it before, and may have seen it.
            return
        if self._experiment.rules.on_timeout == "zero":
            self._book.remove(grant)
            pull_id = self._experiment.ids.id_of(grant.pull)
            self._experiment.record([Withdrawal(pull_id, source=grant.source)], now)
        else:
            self._book.put(lapsed := grant._replace(expires_at=now))
            self._expect(lapsed)

    def _own(self, visit: Visit, now: float) -> Lease | None:
        """What the visitor was shown before, unless they are due something new."""
        experiment = self._experiment
        grant, sighted = self._book.history(visit.participant) or History()
        round_ = grant and experiment.store.round_of(grant.pull)
        if grant is None or round_ is None:
            arm = None if visit.repeat else sighted
            return None if arm is None or arm in experiment.spec.retired else self._uncounted(arm)
        pull = experiment.pull(round_, grant.pull)
        answers = experiment.store.answers([grant.pull]).get(grant.pull, ())
        is_last_holder = self._book.last_on(grant.pull) == grant
        if any(
            a.source == grant.source or (is_last_holder and a.at >= grant.taken_at) for a in answers
        ):
            return None if visit.repeat else Lease(pull, answered=True)
        if experiment.spec.key_of(pull) in experiment.spec.barred:
            return (
                None
                if visit.repeat or grant.expires_at <= now
                else Lease(pull, expires_at=grant.expires_at)
            )
        if grant.expires_at <= now and is_last_holder and experiment.rules.on_timeout != "zero":
            grant = self._grant(visit, grant.pull, grant.session, now)  # Nobody else has taken it.
        if visit.repeat and (grant.expires_at <= now or not is_last_holder):
            return None
        return Lease(pull, expires_at=grant.expires_at)

    def _grant(self, visit: Visit, pull: int, session: str | None, now: float) -> Grant:
        self._book.put(grant := self._new_grant(visit, pull, session, now))
        return grant

    def _new_grant(self, visit: Visit, pull: int, session: str | None, now: float) -> Grant:
        rules = self._experiment.rules
        seconds = (rules.on_timeout == "zero" and rules.deadline) or visit.seconds
        grant = Grant(visit.participant, pull, session, now, now + seconds)
        self._expect(grant)
        return grant

    def _expect(self, grant: Grant) -> None:
        if self._experiment.rules.on_timeout != "zero":
            heappush(self._expiries, (grant.expires_at, grant.pull))

    def _catch_up(self, waiting: Sequence[Round]) -> None:
        """Learn of what other processes lent, and of pulls that need another answer."""
        experiment, first, end = self._experiment, waiting[0].first, waiting[-1].end
        # Open rounds follow one another. One that is redone lies behind the cursor.
        known = (
            0 if waiting[0].closed_at is None else waiting[0].number,
            experiment.rules.on_timeout,
        )
        if self._known == known:
            grants = self._book.after(self._mark)
        else:
            self.forget()
            self._known, grants = known, []
            if (
                experiment.rules.on_timeout == "zero"
            ):  # No lease runs out, and there may be millions.
                self._cursor = self._book.end_of_lent(first, end)
            else:
                grants = list(self._book.between(first, end).values())
        for grant in grants:
            if first <= grant.pull < end:
                self._expect(grant)
                self._cursor = max(self._cursor, grant.pull + 1)
        noticed = self._reopenings
        self._reopenings = {r.number: r.reopenings for r in waiting if r.reopenings}
        for round_ in waiting:
            # Each login may withdraw a pull that can't go out again, which is no cause for a scan.
            may_have_some = not experiment.rules.hands_out_once or round_.tally.count(REDONE)
            if round_.reopenings != noticed.get(round_.number, 0) and may_have_some:
                for pull in experiment.pulls_in(round_, ("withdrawn", "requeued", "resent")):
                    heappush(self._expiries, (0.0, pull))

    def _free_pull(
        self, visit: Visit, rounds: Sequence[Round], now: float
    ) -> tuple[Round, int] | None:
        """Rejected work goes to someone else: a second answer would pass for the first again."""
        passed_over = []
        while (free := self._next_free(rounds, now)) and self._has_answered(visit, *free):
            passed_over.append(pull := free[1])
            self._cursor = max(self._cursor, pull + 1)
            self._expiries = [entry for entry in self._expiries if entry[1] != pull]
            heapify(self._expiries)
        for pull in passed_over:
            heappush(self._expiries, (0.0, pull))
        return free

    def _has_answered(self, visit: Visit, round_: Round, pull: int) -> bool:
        store = self._experiment.store
        if pull >= round_.untouched_from or not (answers := store.answers([pull]).get(pull)):
            return False
        earlier = self._book.last_on(pull, visit.participant)
        theirs = {id_text(visit.session or visit.participant), earlier and earlier.source}
        return any(answer.source and answer.source in theirs for answer in answers)

    def _next_free(self, rounds: Sequence[Round], now: float) -> tuple[Round, int] | None:
        """One whose lease ran out or whose holder's work was withdrawn, or else a fresh one."""
        experiment = self._experiment
        while self._expiries and self._expiries[0][0] <= now:
            pull = self._expiries[0][1]
            round_ = next((r for r in rounds if r.first <= pull < r.end), None)
            if round_ and round_.arm_of(pull, experiment.spec.seed) not in experiment.spec.barred:
                state = experiment.state_of(round_, pull)
                if state in experiment.states_to_send(round_, now):
                    answers = experiment.store.answers([pull]).get(pull, ())
                    if _has_let_go(self._book.last_on(pull), answers, now):
                        return round_, pull
            heappop(self._expiries)
        for round_ in rounds:
            if self._cursor < round_.end:
                found = experiment.pulls_in(
                    round_, experiment.states_to_send(round_, now), self._cursor, 1
                )
                self._cursor = next(found, round_.end)
                if self._cursor < round_.end:
                    return round_, self._cursor
        return None

    def _extra_pull(self, round_: Round) -> tuple[Round, int] | None:
        pull = self._experiment.add_pull(round_)
        return None if pull is None else (round_, pull)

    def renew(self, seconds: Mapping[str, float], now: float) -> Places:
        experiment, pulls = self._experiment, {}
        waiting = [r for r in experiment.awaited_rounds() if now <= experiment.last_call(r)]
        wanted = sum(map(experiment.outstanding, waiting))
        grants = {grant.session: grant for grant in self._book.in_sessions(seconds)}
        self._expect_pulls([grant.pull for grant in grants.values()])
        for session, more in seconds.items():
            if (grant := grants.get(session)) is None:
                continue
            pulls[session] = experiment.ids.id_of(grant.pull)
            round_ = next((r for r in waiting if r.first <= grant.pull < r.end), None)
            if not (more and round_ and self._book.last_on(grant.pull) == grant):
                continue
            answers = experiment.store.answers([grant.pull]).get(grant.pull, ())
            state = experiment.state_of(round_, grant.pull)
            if state in _AWAITED and not any(a.source == grant.source for a in answers):
                wanted -= (
                    round_.arm_of(grant.pull, experiment.spec.seed) not in experiment.spec.barred
                )
                if grant.expires_at < now + more / 2 and experiment.rules.on_timeout != "zero":
                    self._book.put(grant._replace(expires_at=now + more))
        return Places(pulls, max(0, wanted))

    def _show_leader(self, visit: Visit, arm: str) -> Lease:
        if not visit.repeat and not self._experiment.store.ending().is_final:
            self._book.note_sightings({visit.participant: arm}, "full")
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
