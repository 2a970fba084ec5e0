"""A set for the owner to try. It spends nothing, and stores nothing."""

import random
from typing import NamedTuple

from .._ledger.experiment import LedgerExperiment
from .._ledger.samples import Sample


class TrialScreen(NamedTuple):
    samples: tuple[Sample, ...]
    check: Sample | None = None

    def is_failed_by(self, rating: float) -> bool:
        return self.check is not None and not self.check.accepts(rating)


def trial_set(
    experiment: LedgerExperiment, ratings: int, checks: int, seed: int
) -> list[TrialScreen]:
    """The same seed gives the same set."""
    rng, in_use = random.Random(seed), experiment.store.samples.in_use().values()
    active = set(experiment.spec.active)
    rated = rng.sample([one for one in in_use if one.arm in active], ratings)
    screens = [TrialScreen((one,)) for one in rated]
    for check in rng.sample([one for one in in_use if one.arm is None], checks):
        screens.append(TrialScreen((check,), check))
    return rng.sample(screens, len(screens))
