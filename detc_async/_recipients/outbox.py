"""Nobody is written to twice: a recipient's hand-out is on disk before a backend gets their pull.

Until the backend confirms it, the pull is also listed as unconfirmed. If the run ends there, nobody
can tell whether that person was written to, so the pull is given up, and the owner is told.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from .._errors import counted
from .._experiment import UNCONFIRMED_KEPT_AS, Experiment, Outbox
from .._experiment.pulls import runs_of
from .._experiment.rounds import Round
from .._values import Failure

RELISTING_SECONDS = 600
_HOLD_SECONDS = 5.0
_IN_DOUBT = "in doubt: the run ended while it was being sent"


class StoreFirst(Outbox):
    stores_first = True

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self._pulls: set[int] = set()
        self._held_since: float | None = None

    def load(self) -> None:
        runs = self._experiment.store.kept().get(UNCONFIRMED_KEPT_AS, ())
        self._pulls = {pull for first, end in runs for pull in range(first, end)}

    def holds_decision_until(self, now: float) -> float | None:
        """Between two rounds, give the backend a moment to say whom it did not write to.

        Those then go back to the list in time for the next round.
        """
        experiment = self._experiment
        if self._pulls:
            experiment.close_due_rounds(now)
        if not self._pulls or experiment.awaited_rounds():
            self._held_since = None
            return None
        if self._held_since is None:
            self._held_since = now
        return until if now < (until := self._held_since + _HOLD_SECONDS) else None

    def before_sending(self, pulls: list[int], now: float) -> None:
        self._experiment.hand_out(runs_of(pulls), now)
        self._held_since = None
        self._save(self._pulls.union(pulls))

    def withheld(self) -> set[str]:
        first, last = min(self._pulls, default=0), max(self._pulls, default=-1)
        pulls = self._pulls.intersection(
            self._experiment.audience.withheld_between(first, last + 1)
        )
        return set(self._experiment.ids.ids_of(sorted(pulls)))

    def after_sending(
        self, went_out: Sequence[str], replied: Iterable[str | None], at: float
    ) -> None:
        self._save(self._pulls.difference(self._experiment.ids.numbers_of([*went_out, *replied])))

    def not_sent(self, pulls: Iterable[int | None], now: float) -> None:
        self.take_back(self._pulls.intersection(pulls), now)

    def take_back(self, pulls: Iterable[int | None], now: float) -> None:
        unsent = {pull for pull in pulls if pull is not None}
        self._experiment.take_back(runs_of(sorted(unsent)), now)
        self._save(self._pulls - unsent)

    def settle_doubts(self, now: float) -> str | None:
        experiment = self._experiment
        ids = experiment.ids.ids_of(sorted(self._pulls))
        self._save(set())
        failures = [Failure(pull_id, _IN_DOUBT) for pull_id in ids]
        if not failures or not (count := experiment.record(failures, now).count("failed")):
            return None
        return (
            f"{counted(count, 'recipient')} may or may not have been written to, as a run "
            "ended while they were being sent. They count as failed, and are not written to "
            "again. `detc export` lists them, with the note 'in doubt'."
        )

    def may_list_again(self, round_: Round, now: float) -> bool:
        """Only while the first list can't have been sent and forgotten."""
        is_untouched = round_.silent == round_.sent
        return is_untouched and now < (round_.started_at or now) + RELISTING_SECONDS

    def listing_notes(self, size: int, listed_before: int, offset: int) -> Iterator[str]:
        if listed_before:
            fix = (
                "Send only one of the two lists."
                if listed_before == size
                else f"If it was sent, don't send this one: get only the other "
                f"{size - listed_before:,} now, with --offset {offset + listed_before}."
            )
            yield (
                f"{counted(listed_before, 'recipient')} here were listed a moment ago, in case "
                f"that list was lost. {fix}"
            )
        elif not size:
            yield (
                "Those who were listed earlier are not listed again, so that nobody is written to "
                "twice. If that list was lost before it was sent, `detc export` has them."
            )

    def _save(self, pulls: set[int]) -> None:
        store = self._experiment.store
        if pulls != self._pulls and store.holds_claim():  # Or else the list is another's now.
            runs = [(run.start, run.stop) for run in runs_of(sorted(pulls))]
            store.keep({UNCONFIRMED_KEPT_AS: runs or None})
            store.on_rollback(partial(setattr, self, "_pulls", self._pulls))
            self._pulls = pulls
