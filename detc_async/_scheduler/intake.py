"""Stores what a backend reports, and follows up on invalid rewards and failures."""

import math
import shlex
from collections import Counter
from collections.abc import Sequence
from functools import partial

from .._errors import BackendError
from .._experiment import CALLS_KEPT_AS, Experiment, outbox_of
from .._experiment.rounds import Round
from .._values import Failure, Reply, Score
from .feed import Feed

# A pull whose reward is invalid goes out again. After this many, it is given up.
_MOST_INVALID = 3
# With this many failed pulls and not one reward, the fault is not in the pulls. After some rewards
# it takes more, as a policy with small rounds meets a few failures in a row by chance.
_FAILURES_TO_STOP, _LATER_FAILURES_TO_STOP = 5, 20


class Intake:
    """The event loop adds to its lists. `store` empties them, perhaps in another thread."""

    def __init__(self, experiment: Experiment, feed: Feed) -> None:
        self._experiment, self._feed = experiment, feed
        self.outbox = outbox_of(experiment)
        self.unwanted: list[str] = []
        """Pulls that were stored as out, and that the backend was then told not to send."""
        self.unwanted_at = -math.inf
        self.hand_outs: list[str] = []
        self.handed_out_at = -math.inf
        self.replies: list[tuple[Sequence[Reply], float]] = []
        self.last_reply_at = -math.inf
        self._invalid: Counter[str | None] = Counter()
        self.calls = self._calls_stored = 0
        """Those that backends have made, in all runs."""
        self.may_be_broken = False
        """Whether `require_some_success` has anything new to look at."""

    def load(self) -> None:
        self.outbox.load()
        self.calls = self._calls_stored = self._experiment.store.kept().get(CALLS_KEPT_AS, 0)

    def has_news(self) -> bool:
        return bool(
            self.replies or self.hand_outs or self.unwanted or self.calls > self._calls_stored
        )

    def store_calls(self) -> None:
        """Inside a transaction that is made anyway."""
        store = self._experiment.store
        if (calls := self.calls) > self._calls_stored:
            if store.holds_claim():  # Or else the count is another's now.
                store.keep({CALLS_KEPT_AS: calls})
            store.on_rollback(partial(setattr, self, "_calls_stored", self._calls_stored))
            self._calls_stored = calls

    def store(self) -> None:
        """All in one transaction. If it fails, they stay, to be tried again."""
        experiment = self._experiment
        batches, unwanted, went_out = list(self.replies), list(self.unwanted), list(self.hand_outs)
        self._to_retry: list[tuple[int, float]] = []
        with experiment.store.transaction():
            self.store_calls()
            if unwanted:
                self.outbox.not_sent(experiment.ids.numbers_of(unwanted), self.unwanted_at)
            replied = (reply.pull_id for replies, _ in batches for reply in replies)
            self.outbox.after_sending(went_out, replied, self.handed_out_at)
            for replies, at in batches:
                outcomes, self.last_reply_at = experiment.record(replies, at), at
                self.may_be_broken |= "failed" in outcomes
                if "invalid" in outcomes:
                    for reply, outcome in zip(replies, outcomes, strict=True):
                        if outcome == "invalid" and isinstance(reply, Score):
                            self._retry_invalid(reply, at)
        del self.replies[: len(batches)], self.unwanted[: len(unwanted)]
        del self.hand_outs[: len(went_out)]
        for pull, at in self._to_retry:
            self._feed.send_again(pull, at)

    def _retry_invalid(self, reward: Score, now: float) -> None:
        experiment, pull_id = self._experiment, reward.pull_id
        self._invalid[pull_id] += 1
        if self._invalid[pull_id] >= _MOST_INVALID or experiment.rules.hands_out_once:
            del self._invalid[pull_id]
            fault = experiment.spec.rewards.fault(reward.value)
            failure = Failure(pull_id, f"its rewards were all invalid, as {fault}")
            self.may_be_broken |= "failed" in experiment.record([failure], now)
        elif (pull := experiment.ids.number_of(pull_id)) is not None:
            self._to_retry.append((pull, now))

    def require_some_success(self, ledger: object, once: bool) -> None:
        """Don't open another round, and so spend the whole horizon, on a broken worker."""
        with self._experiment.store.transaction(write=False):
            if lost := self._lost_round():
                answers = self._experiment.store.answers_between(lost.first, lost.end)
                reasons = Counter(
                    a.reason for _, its in answers for a in its if a.state == "failed"
                )
                redo = shlex.join(["detc", "amend", str(ledger), "--redo-failed"])
                cure = (
                    f"Fix that, send them again with `{redo}`, and run this again. To go on "
                    f"without them, just run it{' without `--once`' if once else ' again'}."
                )
                raise BackendError(
                    f"The pulls of round {lost.number:,} failed, so the run has stopped. The "
                    f"commonest reason was: {str(reasons.most_common(1)[0][0]).rstrip('.')}. "
                    + (cure if ledger else "Fix that, and run this again.")
                )
        self.may_be_broken = False

    def _lost_round(self) -> Round | None:
        """The latest, if it is over, and too many pulls have failed since the last reward."""
        experiment, failed = self._experiment, 0
        round_ = latest = None if experiment.awaited_rounds() else experiment.store.latest()
        while round_ and round_.failed and not round_.rewarded and failed < _LATER_FAILURES_TO_STOP:
            failed += round_.failed
            if round_.number == 1:
                return latest if failed >= _FAILURES_TO_STOP else None
            round_ = experiment.store.round(round_.number - 1)
        # A study that has ended has no more to lose, and its result is wanted.
        return None if failed < _LATER_FAILURES_TO_STOP or experiment.is_finished() else latest
