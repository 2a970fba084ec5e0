"""Chooses what a rater is shown next. It changes nothing."""

import math
import random
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._experiment.rounds import Round
from .._ledger.experiment import LedgerExperiment
from .._ledger.sets import Seen, numbers_of
from .shelf import Shelf

# How far chance may move an arm up the order, in pulls. It hides any pattern from the rater.
_CHANCE = 1.5
# A pair's item is chosen among this many, besides those that its rater can't be shown.
_ITEMS_WEIGHED = 32


class Draw(NamedTuple):
    key: str | None
    """What the round's tally counts it as. A check has none."""
    sample: int
    rival: int | None = None
    is_swapped: bool = False

    @property
    def shown(self) -> frozenset[int]:
        return numbers_of(self.sample, self.rival)


class Drawer:
    def __init__(self, experiment: LedgerExperiment, shelf: Shelf) -> None:
        self._experiment, self._shelf = experiment, shelf
        self._samples = experiment.store.samples
        with experiment.store.transaction(write=False):
            self.items = self._samples.item_count()

    def screens_among(self, arms: int) -> int:
        """How many different screens so many arms make."""
        return self.items * (math.comb(arms, 2) if self._experiment.spec.pairs else arms)

    def screens_in(self, round_: Round) -> int:
        """How many different screens of a round one rater could be shown."""
        arms_in = self._experiment.spec.arms_in
        in_any_order = {frozenset(arms_in(key)): key for key in self._in_play(round_)}
        return sum(map(self._items_left, in_any_order.values()))

    def rating(self, round_: Round, seen: Sequence[Seen], rng: random.Random) -> Draw | None:
        """Of the arm or pair furthest behind its share: in the round, and in this rater's own set.

        None if the rater has `seen` all that is in play and can be shown.
        """
        mix, spent = self._in_play(round_), round_.spent
        theirs, size = Counter(one.key for one in seen if one.key in mix), sum(mix.values())
        in_all, in_their_set = sum(spent[key] for key in mix) + 1, theirs.total() + 1

        def lag(key: str) -> float:
            share = mix[key] / size
            in_round, in_set = share * in_all - spent[key], share * in_their_set - theirs[key]
            return in_round + in_set + _CHANCE * rng.random()

        keys = sorted((key for key in mix if theirs[key] < self.items), key=lag, reverse=True)
        draws = (self._draw_of(key, seen, rng) for key in keys if self._items_left(key))
        return next(filter(None, draws), None)

    def check(self, seen: Sequence[Seen], rng: random.Random) -> Draw | None:
        """One that an amendment gave again has a new number, so they are told apart by name."""
        names = {one.item for one in seen if one.arm is None}
        most = len(seen) + 1 + self._shelf.missing_by_arm[None]
        checks = (one for one in self._samples.least_shown(None, most) if one.item not in names)
        is_swapped = self._experiment.spec.pairs and rng.random() < 0.5
        return self._first_on_shelf(Draw(None, one.number, is_swapped=is_swapped) for one in checks)

    def can_show(self, numbers: Iterable[int]) -> bool:
        return all(self._shelf.has(n, self._samples.get(n), self._samples.in_use) for n in numbers)

    def _in_play(self, round_: Round) -> dict[str, int]:
        barred = self._experiment.spec.barred
        return {key: count for key, count in round_.asked.items() if key not in barred}

    def _missing(self, key: str) -> list[int]:
        return [self._shelf.missing_by_arm[arm] for arm in self._experiment.spec.arms_in(key)]

    def _items_left(self, key: str) -> int:
        return self.items - max(self._missing(key))

    def _draw_of(self, key: str, seen: Sequence[Seen], rng: random.Random) -> Draw | None:
        """The least shown that is new to this rater, on an item that is new too if it can be."""
        shown, places = {one.shown for one in seen}, {one.place for one in seen if one.arm}
        (arm, *rival), missing = self._experiment.spec.arms_in(key), sum(self._missing(key))
        if rival:
            pairings = self._samples.pairings(arm, rival[0], len(seen) + missing + _ITEMS_WEIGHED)
            rng.shuffle(pairings)
            pairings.sort(
                key=lambda one: (
                    one.shown_so + one.shown_swapped,
                    one.place in places,
                    one.shown_so,
                    one.shown_at_all,
                )
            )
            draws = [Draw(key, one.sample, one.rival) for one in pairings]
        else:
            turns = self._samples.least_shown(arm, len(seen) + missing + 1)
            turns.sort(key=lambda one: (one.shown, one.place in places, one.place))
            draws = [Draw(key, one.number) for one in turns]
        draw = self._first_on_shelf(draw for draw in draws if draw.shown not in shown)
        has_missed_more = sum(self._missing(key)) > missing
        return self._draw_of(key, seen, rng) if draw is None and has_missed_more else draw

    def _first_on_shelf(self, draws: Iterable[Draw]) -> Draw | None:
        hopeful = (draw for draw in draws if not any(map(self._shelf.lacks, draw.shown)))
        return next((draw for draw in hopeful if self.can_show(draw.shown)), None)
