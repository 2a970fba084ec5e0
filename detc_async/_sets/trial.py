"""A set for the owner to try. It spends nothing, and stores nothing."""

import random
from itertools import combinations
from typing import NamedTuple

from .._ledger.experiment import LedgerExperiment
from .._ledger.samples import Sample
from .._values import RewardRange
from .checks import passes


class TrialScreen(NamedTuple):
    samples: tuple[Sample, ...]

    def is_failed_by(self, rating: float, rewards: RewardRange) -> bool:
        checks = ((place, one) for place, one in enumerate(self.samples) if one.accepted)
        return not all(passes(check, rating, place > 0, rewards) for place, check in checks)


def trial_set(
    experiment: LedgerExperiment, ratings: int, checks: int, seed: int
) -> list[TrialScreen]:
    """The same seed gives the same set."""
    rng, spec = random.Random(seed), experiment.spec
    in_use = experiment.store.samples.in_use().values()
    by_arm = {(one.arm, one.item): one for one in in_use if one.arm is not None}
    items = list(dict.fromkeys(item for _, item in by_arm))
    groups = list(combinations(spec.active, 2 if spec.pairs else 1))
    screens = []
    for lot in rng.sample(range(len(groups) * len(items)), ratings):
        arms, item = groups[lot % len(groups)], items[lot // len(groups)]
        screens.append(tuple(by_arm[arm, item] for arm in rng.sample(arms, len(arms))))
    for check in rng.sample([one for one in in_use if one.arm is None], checks):
        screens.append(check.in_order(is_swapped=rng.random() < 0.5))
    return list(map(TrialScreen, rng.sample(screens, len(screens))))
