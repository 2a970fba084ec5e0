"""The batch that `next` lists, and hands out."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import filterfalse, islice, takewhile

from .._errors import require_count
from .._experiment import outbox_of
from .._experiment.pulls import runs_of
from .._experiment.rounds import Round
from .._ledger.experiment import LedgerExperiment
from .._values import Pull, in_chunks
from ..policies._policy import Configured
from .tables import PULL_COLUMNS, OutputTable, roster_names

_AT_ONCE = 1024


class Listing:
    """The pulls that `next` lists. They are made as they are read."""

    def __init__(self, experiment: LedgerExperiment, runs: list[tuple[Round, range]]) -> None:
        self._experiment, self.runs = experiment, runs

    def __len__(self) -> int:
        return sum(len(run) for _, run in self.runs)

    def __iter__(self) -> Iterator[Pull]:
        return self.of(None)

    @property
    def arms(self) -> set[str]:
        seed = self._experiment.spec.seed
        return {
            a for round_, run in self.runs for a in round_.arms_between(run.start, run.stop, seed)
        }

    def of(self, arm: str | None) -> Iterator[Pull]:
        """One arm's pulls, or all."""
        experiment = self._experiment
        for round_, run in self.runs:
            for numbers in in_chunks(run, _AT_ONCE):
                if arm is not None:
                    arms = round_.arms_of(numbers, experiment.spec.seed)
                    numbers = [n for n, its in zip(numbers, arms, strict=True) if its == arm]
                yield from experiment.pulls(round_, numbers)

    def listed_before(self) -> int:
        fresh = (gap for _, run in self.runs for gap in self._experiment.unsent_runs(run))
        return len(self) - sum(map(len, fresh))


@contextmanager
def handing_out(
    experiment: LedgerExperiment,
    policy: Configured | None,
    limit: int | None,
    offset: int,
    notify: Callable[[str], object],
) -> Iterator[Listing]:
    """Pulls do not count as handed out if the block fails, as when a write does."""
    experiment.audience.require("list")
    require_count("The offset", offset, least=0)
    if limit is not None:
        require_count("The limit", limit)
    if experiment.decider is None:
        with experiment.store.transaction(write=False):
            must_decide = experiment.must_decide()
        if not experiment.policy.is_own or policy or must_decide:
            experiment.attach_policy(policy)
    stores_first, now = outbox_of(experiment).stores_first, experiment.store.now()
    experiment.advance(now)
    with experiment.store.transaction(write=stores_first):
        waiting = experiment.awaited_rounds()
        batch = Listing(experiment, listed_runs(experiment, waiting, offset, limit, now))
        if waiting:
            experiment.require_not_stopped()
        notes = list(listing_notes(experiment, waiting, batch, offset))
        runs = [run for _, run in batch.runs]
        # Whoever reads the list may write to them before we could store that.
        stored_first = experiment.hand_out(runs, now) if stores_first else []
    try:
        yield batch
    except Exception:
        if stored_first:
            experiment.take_back(stored_first, now)
        raise
    if runs and not stores_first:
        experiment.hand_out(runs, experiment.store.now())
    for note in notes:
        notify(note)


def listed_runs(
    experiment: LedgerExperiment,
    waiting: Sequence[Round],
    offset: int,
    limit: int | None,
    now: float,
) -> list[tuple[Round, range]]:
    """The numbers of the pulls that `next` lists."""
    listed, wanted = [], sys.maxsize if limit is None else limit
    for round_ in waiting:
        for run in _listable(experiment, round_, offset + wanted, now):
            if part := run[offset : offset + wanted]:
                listed.append((round_, part))
            offset, wanted = max(0, offset - len(run)), wanted - len(part)
    return listed


def _listable(experiment: LedgerExperiment, round_: Round, most: int, now: float) -> list[range]:
    """Listing a pull again is no second hand-out."""
    states = experiment.states_to_send(round_, now)
    if outbox_of(experiment).may_list_again(round_, now):
        states |= experiment.awaited_states(round_) & {"handed_out", "resent"}
    pulls: Iterable[int] = experiment.pulls_in(round_, states)
    # The pulls that never went out need no looking at, and there may be billions.
    has_plain_rest = "issued" in states and not experiment.has_retired_arms(round_)
    if has_plain_rest:
        pulls = takewhile(round_.untouched_from.__gt__, pulls)
    if withheld := set(experiment.audience.withheld_between(round_.first, round_.end)):
        pulls = filterfalse(withheld.__contains__, pulls)
    # Under `zero`, a pull that a visitor was lent is theirs alone.
    if experiment.rules.on_timeout == "zero" and (leases := experiment.store.leases).any():
        pulls = filterfalse(leases.between(round_.first, round_.end).__contains__, pulls)
    runs = runs_of(islice(pulls, min(most, sys.maxsize)))
    if has_plain_rest:
        runs.append(range(max(round_.first, round_.untouched_from), round_.end))
    return runs


def listing_notes(
    experiment: LedgerExperiment, waiting: Sequence[Round], batch: Listing, offset: int
) -> Iterator[str]:
    """What someone who is about to send a batch may have overlooked."""
    store, rules = experiment.store, experiment.rules
    if waiting and (outbox := outbox_of(experiment)).stores_first:
        yield from outbox.listing_notes(len(batch), batch.listed_before(), offset)
    if rules.on_timeout != "zero" or not batch.runs:
        return
    if store.leases.any():
        yield (
            "Visitors take this study's pulls, and these will now go to none of them. Show them to "
            "people yourself, or they will count as zero."
        )
        return
    last = store.round(max(1, waiting[-1].number - 1))
    if not waiting[-1].sent and "zeroed" in last.tally and not last.answered:
        yield (
            f"Nothing was recorded for round {last.number:,}, so this batch was decided as if all "
            "of it were zeros. If it had answers, record them with --revise."
        )


def batch_table(experiment: LedgerExperiment, pulls: Iterable[Pull]) -> OutputTable:
    names = [*experiment.spec.own_fields, *roster_names(experiment)]
    blanks = [""] * len(names)
    rows = (pull[:3] + tuple(map(pull.fields.get, names, blanks)) for pull in pulls)
    return OutputTable((*PULL_COLUMNS, *names), rows)
