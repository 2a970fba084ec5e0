"""Admits raters, gives them their screens, and stores their ratings. Use it in a transaction.

Admission reserves a count of the budget, so whoever has begun always has a next screen. The horizon
is never passed, as nothing is shown that was not reserved.
"""

import math
import random
import secrets
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from .._experiment.rounds import DrawnRound
from .._ledger.experiment import LedgerExperiment
from .._ledger.leases import Grant
from .._ledger.samples import Sample
from .._ledger.sets import RaterSet, Screen, ScreenOutcome
from .._values import Approval, Failure, Rating, Reply, Withdrawal
from .checks import doubtful_check
from .drawing import arms_in_play, draw_arm, draw_sample
from .life import OUT, SET_LIFE, SetStep

Refusal = Literal["full", "paused", "over", "busy"]
SetReview = Literal["at work", "left", "approved", "rejected", "excluded", "readmitted"]
"""What a crowd platform says of a rater; or with the last two, what the owner says."""

_RATINGS_FOR_A_CHECK = 10
# A rater for whom this many samples fail in a row has a browser that can't play them.
_MOST_BROKEN = 3
_STEP_OF_REVIEW: dict[SetReview, SetStep] = {
    "left": "lapse",
    "approved": "approve",
    "rejected": "reject",
    "excluded": "exclude",
    "readmitted": "readmit",
}


class Offer(NamedTuple):
    screens: int


class Showing(NamedTuple):
    token: str
    sample: Sample
    position: int
    screens: int


class Ended(NamedTuple):
    how: Literal["done", "screened", "withdrawn", "unplayable"]


Position = Refusal | Offer | Showing | Ended


class Demand(NamedTuple):
    """How the study stands, for a platform that recruits its raters."""

    sessions: set[str]
    """Those that have a set."""
    wanted: int
    """How many more raters the open round needs."""
    withdrawn: int
    """How many sets this review took back."""
    unmatched: int
    """How many sets have no session."""


class Desk:
    def __init__(self, experiment: LedgerExperiment, per_rater: int, lease: float) -> None:
        self._experiment, self._per_rater, self._lease = experiment, per_rater, lease
        self._sets, self._samples = experiment.store.sets, experiment.store.samples
        self._book = experiment.store.leases
        with experiment.store.transaction(write=False):
            self._items = self._samples.item_count()

    def largest_set(self) -> int:
        return min(self._per_rater, self._items * len(self._experiment.spec.active))

    def smallest_set(self) -> int:
        """When only two arms are left in play, or one for a policy that commits."""
        arms = 2 if self._experiment.policy.only_measures else 1
        return min(self._per_rater, self._items * arms)

    def let_lapse(self, now: float) -> None:
        """What quitters have left goes back to the budget."""
        for one in self._sets.expired(now):
            self._take(one, "lapse", now)

    def look(self, participant: str, now: float) -> Position:
        """Where a rater stands. A newcomer gets an offer, which reserves nothing."""
        if (one := self._sets.of(participant)) is not None:
            return self._position(one, now)
        size = self._room(now)
        return size if isinstance(size, str) else Offer(size + self._checks_for(size))

    def start(
        self, participant: str, session: str | None, admit: Callable[[], bool], now: float
    ) -> Position:
        if (one := self._sets.of(participant)) is None:
            if isinstance(size := self._room(now), str):
                return size
            if not admit():
                return "busy"
            one = RaterSet(
                number=self._sets.next_number(),
                participant=participant,
                session=session,
                state="open",
                ratings_left=size,
                checks_left=self._checks_for(size),
                started_at=now,
                expires_at=now + self._lease,
            )
            self._show_next(one, [], now)
        return self._position(one, now)

    def submit(self, participant: str, token: str, rating: float | None, now: float) -> None:
        """With no `rating`, the sample did not load. Only a screen's first answer counts."""
        screen = self._sets.screen(token)
        if screen is None or screen.outcome is not None:
            return
        if (one := self._sets.get(screen.set_number)).participant != participant:
            return
        if one.state == "lapsed":
            self._resume(one, now)
        sample, outcome = self._samples.get(screen.sample), _outcome(screen, rating)
        if screen.pull is not None and (one.state == "open" or rating is not None):
            self._record(one, screen, sample, rating, now)  # If the set is over, it is only kept.
        if one.state != "open":
            return
        if screen.pull is None and rating is not None and not sample.accepts(rating):
            outcome = "failed"
        if outcome in ("passed", "failed"):
            self._sets.note_check(screen.sample, outcome == "failed")
        self._sets.save_screen(screen._replace(outcome=outcome, seconds=now - screen.shown_at))
        screens = self._sets.screens(one.number)
        if outcome == "failed":
            self._take(one, "fail_check", now)
        elif _cannot_play(screens):
            self._take(one, "finish", now)
        else:
            if outcome == "broken" and screen.pull is None:
                one.checks_left += 1
            elif outcome == "broken":
                one.ratings_left += 1
            self._show_next(one, screens, now)

    def sample_of(self, token: str) -> Sample | None:
        screen = self._sets.screen(token)
        return screen and self._samples.get(screen.sample)

    def trial(self, seed: int) -> list[Sample]:
        """A set for the owner to try. It spends nothing."""
        rng, in_use = random.Random(seed), self._samples.in_use().values()
        active, size = set(self._experiment.spec.active), self.largest_set()
        chosen = rng.sample([one for one in in_use if one.arm in active], size)
        chosen += rng.sample([one for one in in_use if one.arm is None], self._checks_for(size))
        return rng.sample(chosen, len(chosen))

    def review(self, reviews: Mapping[str, SetReview], renewal: float, now: float) -> Demand:
        """Follow what the platform says of each session. Those at work keep their sets."""
        sets, withdrawn = self._sets.all(), 0
        theirs = [(one.session, one) for one in sets if one.session]
        for session, one in theirs:
            review = reviews.get(session)
            if review != "at work":
                withdrawn += bool(review and self.follow(one, review, now) and review == "rejected")
            elif one.state == "open" and one.expires_at < now + renewal / 2:
                one.expires_at = now + renewal
                self._sets.save(one)
        size, wanted = self._room(now), 0
        if not isinstance(size, str) and (round_ := self._round(now)):
            promised = self._sets.open().owed + round_.silent
            needed = min(self._unreserved(), self._experiment.outstanding(round_) - promised)
            wanted = max(0, math.ceil(needed / size))
        return Demand(
            {session for session, _ in theirs}, wanted, withdrawn, len(sets) - len(theirs)
        )

    def follow(self, one: RaterSet, review: SetReview, now: float) -> bool:
        """Returns whether the set changed."""
        return review in _STEP_OF_REVIEW and self._take(one, _STEP_OF_REVIEW[review], now)

    def _take(self, one: RaterSet, step: SetStep, now: float) -> bool:
        """Move a set on as the table says, and its ratings with it. Returns whether it moved."""
        if (after := SET_LIFE[one.state].get(step)) is None:
            return False
        before, one.state = one.state, after
        if after not in ("open", "lapsed"):
            one.ratings_left, one.checks_left, one.ended_at = 0, 0, one.ended_at or now
        self._sets.save(one)
        screens = self._sets.screens(one.number)
        if after == "lapsed":
            self._withdraw(one, screens[-1:], now)
        elif after == "open":
            self._approve(one, self._ids_of(screens[-1:]), now)
        elif after in OUT and before not in OUT:
            self._withdraw(one, screens, now)
        elif before in OUT and after not in OUT:  # As far as others have not taken their place.
            rated = self._ids_of([screen for screen in screens if screen.outcome == "rated"])
            self._approve(one, rated[: max(0, self._unreserved())], now)
        return True

    def _round(self, now: float) -> DrawnRound | None:
        rounds = self._experiment.advance(now)
        return rounds[-1] if rounds and isinstance(rounds[-1], DrawnRound) else None

    def _unreserved(self) -> int:
        return int(self._experiment.budget_left()) - self._sets.open().owed

    def _room(self, now: float) -> int | Refusal:
        """The size of a newcomer's set, or why there is none."""
        if (round_ := self._round(now)) is None or round_.kind == "finishing":
            return "over"
        if doubtful_check(self._sets.check_records()):
            return "paused"
        distinct = self._items * len(arms_in_play(self._experiment, round_))
        return max(0, min(self._per_rater, distinct, self._unreserved())) or "full"

    def _checks_for(self, size: int) -> int:
        return min(max(1, round(size / _RATINGS_FOR_A_CHECK)), self._samples.check_count())

    def _position(self, one: RaterSet, now: float) -> Showing | Ended:
        if one.state == "lapsed":
            self._resume(one, now)
        screens = self._sets.screens(one.number)
        if one.state in OUT:
            return Ended("screened" if one.state == "screened" else "withdrawn")
        if one.state != "open":
            rated_none = not any(screen.outcome == "rated" for screen in screens)
            return Ended("unplayable" if rated_none and _cannot_play(screens) else "done")
        position = sum(screen.outcome != "broken" for screen in screens)
        sample = self._samples.get(screens[-1].sample)
        return Showing(
            screens[-1].token, sample, position, position + one.ratings_left + one.checks_left
        )

    def _show_next(self, one: RaterSet, screens: list[Screen], now: float) -> None:
        """Draw the next screen, or end the set. The checks fall at random among the ratings."""
        experiment, position = self._experiment, len(screens)
        one.expires_at = now + self._lease
        self._sets.save(one)  # A round that the last rating completed is decided with it in view.
        rng = random.Random(f"{experiment.spec.seed}/{one.number}/{position}")
        seen, round_ = self._sets.seen_by(one.number), self._round(now)
        arm = (
            draw_arm(experiment, round_, seen, self._items, rng)
            if round_ and one.ratings_left
            else None
        )
        one.ratings_left = one.ratings_left if arm else 0
        sample = pull = None
        if rng.random() * (one.ratings_left + one.checks_left) < one.checks_left:
            sample = draw_sample(experiment, None, seen)
            one.checks_left = 0 if sample is None else one.checks_left - 1
        if sample is None and round_ and arm:
            sample, pull = (
                draw_sample(experiment, arm, seen),
                experiment.draw_pull(round_, arm, now),
            )
            self._book.put(Grant(one.participant, pull, one.session, now, one.expires_at))
            one.ratings_left -= 1
        if sample is None:
            self._take(one, "finish", now)
            return
        self._samples.note_shown(sample)
        self._sets.save_screen(
            Screen(one.number, position, secrets.token_hex(16), sample, pull, now)
        )
        self._sets.save(one)

    def _record(
        self, one: RaterSet, screen: Screen, sample: Sample, rating: float | None, now: float
    ) -> None:
        pull_id = self._experiment.ids.id_of(screen.pull or 0)
        reply: Reply = Failure(pull_id, f"a rater could not load {sample.file}")
        if rating is not None:
            reply = Rating(pull_id, rating, one.source, rater=one.participant)
        self._experiment.record([reply], now, close=False)

    def _ids_of(self, screens: list[Screen]) -> list[str]:
        return [self._experiment.ids.id_of(s.pull) for s in screens if s.pull is not None]

    def _withdraw(self, one: RaterSet, screens: list[Screen], now: float) -> None:
        replies = [Withdrawal(pull_id, source=one.source) for pull_id in self._ids_of(screens)]
        self._experiment.record(replies, now, close=False)

    def _approve(self, one: RaterSet, pull_ids: list[str], now: float) -> None:
        self._experiment.record([Approval(i, one.source) for i in pull_ids], now, close=False)

    def _resume(self, one: RaterSet, now: float) -> None:
        """They carry on where they were, as far as the budget still allows."""
        waiting, round_ = self._ids_of(self._sets.screens(one.number)[-1:]), self._round(now)
        if round_ is None or (room := self._unreserved() - len(waiting)) < 0:
            self._take(one, "finish", now)
            return
        one.expires_at = now + self._lease
        one.ratings_left = 0 if round_.kind == "finishing" else min(one.ratings_left, room)
        self._take(one, "resume", now)


def _outcome(screen: Screen, rating: float | None) -> ScreenOutcome:
    return "broken" if rating is None else "passed" if screen.pull is None else "rated"


def _cannot_play(screens: list[Screen]) -> bool:
    return [screen.outcome for screen in screens[-_MOST_BROKEN:]].count("broken") == _MOST_BROKEN
