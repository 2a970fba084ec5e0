"""Nobody is written to twice: a recipient's hand-out is on disk before a backend gets their pull.

Until the backend confirms it, the pull is also listed as unconfirmed. If the run ends there, nobody
can tell whether that person was written to, so the pull is given up, and the owner is told.
"""

from collections.abc import Iterable
from functools import partial

from .._experiment.changes.closing import close_if_due
from .._experiment.experiment import Experiment
from .._experiment.pulls.spans import runs_of
from .._values import Failure

KEPT_AS = "unconfirmed recipients"
_HOLD_SECONDS = 5.0
_IN_DOUBT = "in doubt: the run ended while it was being sent"


class Unconfirmed:
    """Use it inside a transaction."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._pulls: set[int] = set()
        self._held_since: float | None = None

    def load(self) -> None:
        runs = self._experiment.store.kept().get(KEPT_AS, ())
        self._pulls = {pull for first, end in runs for pull in range(first, end)}

    def holds_decision_until(self, now: float) -> float | None:
        """Between two rounds, give the backend a moment to say whom it did not write to.

        Those then go back to the list in time for the next round.
        """
        experiment = self._experiment
        for round_ in experiment.store.open_rounds() if self._pulls else ():
            close_if_due(experiment, round_, now)
        if not self._pulls or experiment.awaited_rounds():
            self._held_since = None
            return None
        if self._held_since is None:
            self._held_since = now
        return until if now < (until := self._held_since + _HOLD_SECONDS) else None

    def hand_out(self, pulls: list[int], now: float) -> None:
        self._experiment.hand_out(runs_of(pulls), now)
        self._held_since = None
        self._save(self._pulls.union(pulls))

    def removed(self) -> set[str]:
        """The ids of those that a backend may still hold, and whose recipients were removed."""
        first, last = min(self._pulls, default=0), max(self._pulls, default=-1)
        pulls = self._pulls.intersection(self._experiment.store.removed_between(first, last + 1))
        return set(self._experiment.ids.ids_of(sorted(pulls)))

    def confirm(self, pulls: Iterable[int | None]) -> None:
        self._save(self._pulls.difference(pulls))

    def take_back(
        self, pulls: Iterable[int | None], now: float, *, confirmed_too: bool = False
    ) -> None:
        unsent = {
            pull for pull in pulls if pull is not None and (confirmed_too or pull in self._pulls)
        }
        self._experiment.take_back(runs_of(sorted(unsent)), now)
        self.confirm(unsent)

    def give_up(self, now: float) -> int:
        """Returns how many were in doubt."""
        experiment = self._experiment
        ids = experiment.ids.ids_of(sorted(self._pulls))
        self._save(set())
        failures = [Failure(pull_id, _IN_DOUBT) for pull_id in ids]
        return experiment.record(failures, now).count("failed") if failures else 0

    def _save(self, pulls: set[int]) -> None:
        store = self._experiment.store
        if pulls != self._pulls and store.holds_claim():  # Or else the list is another's now.
            runs = [(run.start, run.stop) for run in runs_of(sorted(pulls))]
            store.keep({KEPT_AS: runs or None})
            store.on_rollback(partial(setattr, self, "_pulls", self._pulls))
            self._pulls = pulls
