"""When a hand-out is stored, beside the sending itself."""

from collections.abc import Iterable, Iterator, Sequence

from .experiment import Experiment
from .pulls.spans import runs_of
from .rounds.round import Round

Numbers = Iterable[int | None]


class Outbox:
    """This one stores a hand-out after the pull has gone, as sending it twice does no harm.

    Use it inside a transaction.
    """

    stores_first = False

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment

    def load(self) -> None:
        """Take over from an earlier run."""

    def before_sending(self, pulls: list[int], now: float) -> None:
        """A backend is about to get these."""

    def after_sending(
        self, went_out: Sequence[str], replied: Iterable[str | None], at: float
    ) -> None:
        """`at` is when the last went out, so that none has less than its whole window."""
        if went_out:
            self._experiment.hand_out(_runs(self._experiment.ids.numbers_of(went_out)), at)

    def not_sent(self, pulls: Numbers, now: float) -> None:
        """A backend was told to hold these back, and did."""

    def take_back(self, pulls: Numbers, now: float) -> None:
        """These are known to have reached nobody, though a backend had reported them as out."""
        if self._experiment.store.holds_claim():
            self._experiment.take_back(_runs(pulls), now)

    def holds_decision_until(self, now: float) -> float | None:
        return None

    def withheld(self) -> set[str]:
        """The ids of pulls that a backend may still hold, and must not send."""
        return set()

    def settle_doubts(self, now: float) -> str | None:
        """For pulls of which an ended run can't tell whether they went out. It says what it did."""
        return None

    def may_list_again(self, round_: Round, now: float) -> bool:
        return True

    def listing_notes(self, size: int, listed_before: int, offset: int) -> Iterator[str]:
        """What to tell someone who asked for a list while a round waits."""
        return iter(())


def outbox_of(experiment: Experiment) -> Outbox:
    outbox: Outbox = (experiment.audience.outbox_type or Outbox)(experiment)
    return outbox


def _runs(pulls: Numbers) -> list[range]:
    return runs_of(sorted(pull for pull in pulls if pull is not None))
