"""Admits raters, gives them their screens, and stores their ratings. Use it in a transaction.

Admission reserves a count of the budget, so whoever has begun always has a next screen. The horizon
is never passed, as nothing is shown that was not reserved.
"""

import math
import random
import secrets
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Literal, NamedTuple

from .._experiment.rounds import DrawnRound
from .._ledger.experiment import LedgerExperiment
from .._ledger.leases import Grant
from .._ledger.samples import Sample
from .._ledger.sets import RaterSet, Screen, ScreenOutcome, numbers_of
from .._values import Approval, Failure, Rating, Reply, Withdrawal
from .checks import doubtful_check, passes
from .drawing import Draw, Drawer
from .life import OUT, SET_LIFE, SetStep
from .positions import Ended, Offer, Position, Receipt, Refusal, Showing
from .shelf import Shelf
from .skips import SKIPS_TO_STALL, are_pardoned, has_skipped_too_many, must_stall, skips_in_a_row
from .trial import TrialScreen, trial_set

SetReview = Literal["at work", "left", "approved", "rejected", "excluded", "readmitted"]
"""What a crowd platform says of a rater; or with the last two, what the owner says."""

_RATINGS_FOR_A_CHECK = 10
_ANSWERED = ("rated", "passed", "failed")
_STEP_OF_REVIEW: dict[SetReview, SetStep] = {
    "left": "lapse",
    "approved": "approve",
    "rejected": "reject",
    "excluded": "exclude",
    "readmitted": "readmit",
}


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
    def __init__(
        self, experiment: LedgerExperiment, per_rater: int, lease: float, shelf: Shelf | None = None
    ) -> None:
        self._experiment, self._per_rater, self._lease = experiment, per_rater, lease
        self._sets, self._samples = experiment.store.sets, experiment.store.samples
        self._book = experiment.store.leases
        self._drawer = Drawer(experiment, shelf or Shelf())

    @cached_property
    def _asks_consent(self) -> bool:
        return bool(self._samples.page().consent)

    def largest_set(self) -> int:
        return min(self._per_rater, self._drawer.screens_among(len(self._experiment.spec.active)))

    def smallest_set(self) -> int:
        """When only two arms are left in play, or one for a policy that commits."""
        arms = 2 if self._experiment.policy.only_measures else 1
        return min(self._per_rater, self._drawer.screens_among(arms))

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
        self,
        participant: str,
        session: str | None,
        admit: Callable[[], bool],
        now: float,
        *,
        agrees: bool = False,
    ) -> Position:
        """Begin a set, or take up one that had stalled. One who must agree first gets the offer."""
        if (one := self._sets.of(participant)) is None:
            if self._asks_consent and not agrees:
                return self.look(participant, now)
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
                consented_at=now if self._asks_consent else None,
            )
            self._show_next(one, now)
        elif one.state == "stalled" and self._obstacle(one, now) is None:
            if not admit():
                return "busy"
            self._resume(one, now)
        return self._position(one, now)

    def submit(self, participant: str, token: str, rating: float | None, now: float) -> Receipt:
        """With no `rating`, the sample did not load. Only a screen's first answer counts."""
        screen = self._sets.screen(token)
        if screen is None or (one := self._sets.get(screen.set_number)).participant != participant:
            return "not counted"
        if screen.outcome is not None:
            if rating == screen.rating and (rating is not None or screen.outcome not in _ANSWERED):
                return "saved"  # It was sent twice.
            return "answered before" if screen.outcome in _ANSWERED else "not counted"
        if one.state == "lapsed":
            self._resume(one, now)
        if one.state != "open":
            if one.state != "lapsed" and rating is not None:
                self._record(one, screen, rating, now)  # The set is over, so it is only kept.
            return "not counted"
        self._answer(one, screen, rating, now)
        return "saved"

    def samples_of(self, token: str) -> tuple[Sample, ...]:
        """Those of a screen. There are none if a file of theirs has gone."""
        screen = self._sets.screen(token)
        return self._on(screen) if screen and self._can_show(screen) else ()

    def trial(self, seed: int) -> list[TrialScreen]:
        size = self.largest_set()
        return trial_set(self._experiment, size, self._checks_for(size), seed)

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
        if after not in ("open", "lapsed", "stalled"):
            one.ratings_left, one.checks_left, one.ended_at = 0, 0, one.ended_at or now
        self._sets.save(one)
        screens = self._sets.screens(one.number)
        if after == "lapsed":
            self._withdraw(one, _waiting(screens), now)
        elif after == "open":
            self._approve(one, self._ids_of(_waiting(screens)), now)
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
        if doubtful_check(self._sets.check_records()) or not self._can_draw(round_):
            return "paused"
        distinct = self._drawer.screens_in(round_)
        return max(0, min(self._per_rater, distinct, self._unreserved())) or "full"

    def _can_draw(self, round_: DrawnRound) -> bool:
        return self._drawer.rating(round_, (), random.Random(0)) is not None

    def _checks_for(self, size: int) -> int:
        return min(max(1, round(size / _RATINGS_FOR_A_CHECK)), self._samples.check_count())

    def _on(self, screen: Screen) -> tuple[Sample, ...]:
        first = self._samples.get(screen.sample).in_order(screen.is_swapped)
        return first if screen.rival is None else (*first, self._samples.get(screen.rival))

    def _position(self, one: RaterSet, now: float) -> Showing | Ended:
        if one.state == "lapsed":
            self._resume(one, now)
        screens = self._sets.screens(one.number)
        if one.state == "open" and not self._can_show(screens[-1]):
            self._answer(one, screens[-1], None, now)
            screens = self._sets.screens(one.number)
        answered = _answered(screens)
        if one.state == "open":
            return Showing(
                token=screens[-1].token,
                samples=self._on(screens[-1]),
                position=answered + 1,
                screens=answered + 1 + one.ratings_left + one.checks_left,
                skips=skips_in_a_row(screens) % SKIPS_TO_STALL,
            )
        if one.state in OUT:
            return Ended("screened" if one.state == "screened" else "withdrawn", answered)
        if one.state == "done":
            return Ended("done" if answered else "empty", answered)
        how: Literal["stalled", "empty"] = "stalled" if one.state == "stalled" else "empty"
        return Ended(how, answered, self._obstacle(one, now))

    def _can_show(self, screen: Screen) -> bool:
        return self._drawer.can_show(numbers_of(screen.sample, screen.rival))

    def _answer(self, one: RaterSet, screen: Screen, rating: float | None, now: float) -> None:
        self._record(one, screen, rating, now)
        outcome, seconds = self._judge(screen, rating), now - screen.shown_at
        self._sets.save_screen(screen._replace(outcome=outcome, seconds=seconds, rating=rating))
        if rating is None and screen.pull is None:
            one.checks_left += 1
        elif rating is None:
            one.ratings_left += 1
        if outcome == "failed":
            self._take(one, "fail_check", now)
        elif outcome == "broken" and must_stall(self._sets.screens(one.number)):
            self._take(one, "stall", now)
        else:
            self._show_next(one, now)

    def _judge(self, screen: Screen, rating: float | None) -> ScreenOutcome:
        if rating is None:
            return "broken" if self._can_show(screen) else "replaced"
        if screen.pull is not None:
            return "rated"
        if self._samples.is_replaced(screen.sample):  # The owner may have found it wrong.
            return "passed"
        check, rewards = self._samples.get(screen.sample), self._experiment.spec.rewards
        has_failed = not passes(check, rating, screen.is_swapped, rewards)
        self._sets.note_check(screen.sample, has_failed)
        return "failed" if has_failed else "passed"

    def _show_next(self, one: RaterSet, now: float) -> None:
        """Draw the next screen, or end the set."""
        one.expires_at = now + self._lease
        self._sets.save(one)  # A round that the last rating completed is decided with it in view.
        position, round_ = len(self._sets.screens(one.number)), self._round(now)
        rng = random.Random(f"{self._experiment.spec.seed}/{one.number}/{position}")
        if (draw := self._draw(one, round_, rng)) is None:
            self._take(one, "finish", now)
            return
        pull = None
        if round_ and draw.key is not None:
            pull = self._experiment.draw_pull(round_, draw.key, now)
            self._book.put(Grant(one.participant, pull, one.session, now, one.expires_at))
        self._samples.note_shown(draw.sample, draw.rival)
        self._sets.save_screen(
            Screen(
                set_number=one.number,
                position=position,
                token=secrets.token_hex(16),
                sample=draw.sample,
                pull=pull,
                shown_at=now,
                rival=draw.rival,
                is_swapped=draw.is_swapped,
            )
        )
        self._sets.save(one)

    def _draw(self, one: RaterSet, round_: DrawnRound | None, rng: random.Random) -> Draw | None:
        """It takes the screen from what the set has left. Checks fall at random among the ratings.

        What was skipped comes again when nothing else is left.
        """
        drawer, seen, rating = self._drawer, self._sets.seen_by(one.number), None
        answered = [screen for screen in seen if not screen.is_skipped]
        if round_ and one.ratings_left:
            rating = drawer.rating(round_, seen, rng)
            if rating is None and not are_pardoned(seen, one.ratings_left):
                rating = drawer.rating(round_, answered, rng)
        one.ratings_left = one.ratings_left if rating else 0
        if rng.random() * (one.ratings_left + one.checks_left) < one.checks_left:
            check = drawer.check(seen, rng) or drawer.check(answered, rng)
            one.checks_left = one.checks_left - 1 if check else 0
            if check:
                return check
        one.ratings_left -= bool(rating)
        return rating

    def _record(self, one: RaterSet, screen: Screen, rating: float | None, now: float) -> None:
        for pull_id in self._ids_of([screen]):
            reply: Reply
            if rating is None:
                files = " or ".join(str(sample.file) for sample in self._on(screen) if sample.file)
                reply = Failure(pull_id, f"a rater could not load {files or 'it'}")
            else:
                reply = Rating(pull_id, rating, one.source, rater=one.participant)
            self._experiment.record([reply], now, close=False)

    def _ids_of(self, screens: list[Screen]) -> list[str]:
        return [self._experiment.ids.id_of(s.pull) for s in screens if s.pull is not None]

    def _withdraw(self, one: RaterSet, screens: list[Screen], now: float) -> None:
        replies = [Withdrawal(pull_id, source=one.source) for pull_id in self._ids_of(screens)]
        self._experiment.record(replies, now, close=False)

    def _approve(self, one: RaterSet, pull_ids: list[str], now: float) -> None:
        self._experiment.record([Approval(i, one.source) for i in pull_ids], now, close=False)

    def _obstacle(self, one: RaterSet, now: float) -> Refusal | None:
        """Why a set that has lapsed or stalled can't go on."""
        screens, round_ = self._sets.screens(one.number), self._round(now)
        needed = len(self._ids_of(_waiting(screens)))
        if one.state == "stalled":
            if has_skipped_too_many(screens) or (round_ and round_.kind == "finishing"):
                return "over"
            needed = min(1, one.ratings_left)
        if round_ is None:
            return "over"
        return "full" if self._unreserved() < needed else None

    def _resume(self, one: RaterSet, now: float) -> None:
        """They carry on where they were, as far as the budget still allows."""
        screens = self._sets.screens(one.number)
        if self._obstacle(one, now) or (round_ := self._round(now)) is None:
            if _answered(screens):  # Someone who has done nothing yet may wait for room.
                self._take(one, "finish", now)
            return
        room = self._unreserved() - len(self._ids_of(_waiting(screens)))
        one.expires_at = now + self._lease
        one.ratings_left = 0 if round_.kind == "finishing" else min(one.ratings_left, room)
        self._take(one, "resume", now)
        if not _waiting(screens):
            self._show_next(one, now)


def _answered(screens: list[Screen]) -> int:
    return sum(screen.outcome in _ANSWERED for screen in screens)


def _waiting(screens: list[Screen]) -> list[Screen]:
    """The screen that has no answer yet, if there is one."""
    return [screen for screen in screens[-1:] if screen.outcome is None]
