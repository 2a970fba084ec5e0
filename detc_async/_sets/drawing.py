"""Chooses what a rater is shown next."""

import random
from collections import Counter
from collections.abc import Sequence

from .._experiment.rounds import Round
from .._ledger.experiment import LedgerExperiment

Seen = Sequence[tuple[int, str | None, int]]
"""Each sample that a rater has been shown, with its arm and its item's place."""

# How far chance may move an arm up the order, in pulls. It hides any pattern from the rater.
_CHANCE = 1.5


def arms_in_play(experiment: LedgerExperiment, round_: Round) -> dict[str, int]:
    return {arm: n for arm, n in round_.asked.items() if arm not in experiment.spec.retired}


def draw_arm(
    experiment: LedgerExperiment, round_: Round, seen: Seen, items: int, rng: random.Random
) -> str | None:
    """The arm that is furthest behind its share: in the round, and in this rater's own set.

    None if the rater has seen every sample of the arms in play.
    """
    mix, spent = arms_in_play(experiment, round_), round_.spent
    theirs, size = Counter(arm for _, arm, _ in seen if arm in mix), sum(mix.values())
    in_all, in_their_set = sum(spent[arm] for arm in mix) + 1, theirs.total() + 1

    def lag(arm: str) -> float:
        share = mix[arm] / size
        in_round, in_set = share * in_all - spent[arm], share * in_their_set - theirs[arm]
        return in_round + in_set + _CHANCE * rng.random()

    return max((arm for arm in mix if theirs[arm] < items), key=lag, default=None)


def draw_sample(experiment: LedgerExperiment, arm: str | None, seen: Seen) -> int | None:
    """The arm's least shown one that is new to this rater, on an item that is new too if it can be.

    With no arm, it is a check.
    """
    samples, items = {number for number, _, _ in seen}, {place for _, its, place in seen if its}
    candidates = experiment.store.samples.least_shown(arm, len(seen) + 1)
    fresh = [
        (shown, place in items, place, n) for shown, place, n in candidates if n not in samples
    ]
    return min(fresh)[-1] if fresh else None
