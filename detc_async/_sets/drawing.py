"""Chooses what a rater is shown next. It changes nothing."""

import random
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._experiment.rounds import Round
from .._ledger.experiment import LedgerExperiment
from .._ledger.sets import Seen
from .shelf import Shelf

# How far chance may move an arm up the order, in pulls. It hides any pattern from the rater.
_CHANCE = 1.5


class Draw(NamedTuple):
    key: str | None
    """What the round's tally counts it as. A check has none."""
    sample: int
    rival: int | None = None
    is_swapped: bool = False


class Drawer:
    def __init__(self, experiment: LedgerExperiment, shelf: Shelf) -> None:
        self._experiment, self._shelf = experiment, shelf
        self._samples = experiment.store.samples
        with experiment.store.transaction(write=False):
            self.items = self._samples.item_count()

    def screens_among(self, arms: int) -> int:
        """How many different screens so many arms make."""
        return self.items * arms

    def screens_in(self, round_: Round) -> int:
        """How many different screens of a round one rater could be shown."""
        return sum(map(self._items_left, self._in_play(round_)))

    def rating(self, round_: Round, seen: Sequence[Seen], rng: random.Random) -> Draw | None:
        """Of the arm that is furthest behind its share: in the round, and in this rater's own set.

        None if the rater has `seen` all that is in play and can be shown.
        """
        mix, spent = self._in_play(round_), round_.spent
        theirs, size = Counter(one.arm for one in seen if one.arm in mix), sum(mix.values())
        in_all, in_their_set = sum(spent[key] for key in mix) + 1, theirs.total() + 1

        def lag(key: str) -> float:
            share = mix[key] / size
            in_round, in_set = share * in_all - spent[key], share * in_their_set - theirs[key]
            return in_round + in_set + _CHANCE * rng.random()

        keys = sorted((key for key in mix if theirs[key] < self.items), key=lag, reverse=True)
        draws = (self._sample_of(key, seen) for key in keys if self._items_left(key))
        return next(filter(None, draws), None)

    def check(self, seen: Sequence[Seen], rng: random.Random) -> Draw | None:
        """One that an amendment gave again has a new number, so they are told apart by name."""
        names = {one.item for one in seen if one.arm is None}
        most = len(seen) + 1 + self._shelf.missing_by_arm[None]
        checks = self._samples.least_shown(None, most)
        return self._first_on_shelf(Draw(None, c.number) for c in checks if c.item not in names)

    def can_show(self, draw: Draw) -> bool:
        numbers = (number for number in (draw.sample, draw.rival) if number is not None)
        return all(self._shelf.has(n, self._samples.get(n), self._samples.in_use) for n in numbers)

    def _in_play(self, round_: Round) -> dict[str, int]:
        retired = self._experiment.spec.retired
        return {key: count for key, count in round_.asked.items() if key not in retired}

    def _items_left(self, key: str) -> int:
        return self.items - self._shelf.missing_by_arm[key]

    def _sample_of(self, arm: str, seen: Sequence[Seen]) -> Draw | None:
        """The least shown that is new to this rater, on an item that is new too if it can be."""
        numbers, places = {one.sample for one in seen}, {one.place for one in seen if one.arm}
        missing = self._shelf.missing_by_arm[arm]
        found = self._samples.least_shown(arm, len(seen) + 1 + missing)
        found.sort(key=lambda one: (one.shown, one.place in places, one.place))
        draw = self._first_on_shelf(Draw(arm, c.number) for c in found if c.number not in numbers)
        has_missed_more = self._shelf.missing_by_arm[arm] > missing
        return self._sample_of(arm, seen) if draw is None and has_missed_more else draw

    def _first_on_shelf(self, draws: Iterable[Draw]) -> Draw | None:
        hopeful = (draw for draw in draws if not self._shelf.lacks(draw.sample))
        return next(filter(self.can_show, hopeful), None)
