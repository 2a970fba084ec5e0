"""A batch: which arm, and which item, each of its pulls has."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..pulls.shuffle import ByItem, Shuffle

_MANY, _DENSE = 64, 512


@functools.lru_cache(maxsize=16)
def _shuffle_of(batch: tuple[tuple[str, int], ...], key: str) -> Shuffle:
    return Shuffle(dict(batch), key)


@dataclass(slots=True, eq=False, kw_only=True)
class Batch:
    """Its pulls are numbered from `first` up to `end`."""

    number: int
    first: int
    asked: dict[str, int]
    """The pulls that the policy asked for, by arm. With pairs, "arm" here means a pair's key."""
    asked_size: int
    size: int
    """With the extra pulls, which repeat the same mix for visitors who found it full."""
    first_item: int | None
    """With items: the place, in their order, of the first that it uses."""
    item_starts: dict[str, int] | None = None
    """With pairs on items, instead: for each pair, the place from which it goes through them."""
    _shuffle: Shuffle | ByItem | None = field(default=None, init=False)

    @property
    def end(self) -> int:
        return self.first + self.size

    def arm_of(self, pull: int, seed: int) -> str:
        if len(self.asked) == 1:
            (arm,) = self.asked
            return arm
        position = pull - self.first
        if self.first_item is not None:  # Extra pulls go through its items again.
            position %= self.asked_size
        elif position >= self.asked_size:
            repeat, position = divmod(position, self.asked_size)
            again = _shuffle_of(tuple(self.asked.items()), f"{seed}/{self.number}/{repeat}")
            return again.arm_at(position)
        if self._shuffle is None:
            order = Shuffle if self.first_item is None else ByItem
            self._shuffle = order(self.asked, f"{seed}/{self.number}")
        return self._shuffle.arm_at(position)

    def arms_of(self, pulls: Sequence[int], seed: int) -> list[str]:
        if len(self.asked) == 1:
            return [*self.asked] * len(pulls)
        is_dense = len(pulls) >= _DENSE and max(pulls) - min(pulls) < 8 * len(pulls)
        if is_dense and self.first_item is None and self.size == self.asked_size:
            places = self.places_of(np.array(pulls, np.intp), seed)
            return list(map([*self.asked].__getitem__, places.tolist()))
        if isinstance(self._shuffle, Shuffle) and self.size == self.asked_size:
            return self._shuffle.arms_at([pull - self.first for pull in pulls])
        return [self.arm_of(pull, seed) for pull in pulls]

    def places_of(self, pulls: NDArray[np.intp], seed: int) -> NDArray[np.intp]:
        """As `arms_of`, by their places in `asked`, for a great many pulls."""
        if self.first_item is not None or self.size > self.asked_size or len(pulls) < _MANY:
            places = {arm: place for place, arm in enumerate(self.asked)}
            return np.array([places[arm] for arm in self.arms_of(pulls.tolist(), seed)], np.intp)
        positions = pulls - self.first
        shuffle, low = Shuffle(self.asked, f"{seed}/{self.number}"), int(positions.min())
        return shuffle.places_between(low, int(positions.max()) + 1)[positions - low]

    def arms_between(self, first: int, end: int, seed: int) -> Mapping[str, int]:
        if end - first == self.size == self.asked_size:
            return self.asked
        if len(self.asked) == 1 or end - first == 1:
            return {self.arm_of(first, seed): end - first}
        counts: Counter[str] = Counter()
        for start in range(first, end, 2**16):
            counts.update(self.arms_of(range(start, min(end, start + 2**16)), seed))
        return counts

    def item_of_pair(self, pull: int, seed: int, items: int) -> int:
        assert self.item_starts is not None
        key = self.arm_of(pull, seed)
        turn = pull - self.first
        if isinstance(self._shuffle, Shuffle):
            turn = self._shuffle.turn_at(turn)
        return (self.item_starts[key] + turn) % items

    def items_of_pairs(self, pulls: NDArray[np.intp], seed: int, items: int) -> NDArray[np.intp]:
        """As `item_of_pair`, for a great many pulls, in order."""
        assert self.item_starts is not None
        if len(pulls) < _MANY or len(self.asked) == 1 or self.size >= 2**31:
            return np.array([self.item_of_pair(n, seed, items) for n in pulls.tolist()], np.intp)
        positions, starts = pulls - self.first, np.array([*map(self.item_starts.get, self.asked)])
        turns = Shuffle(self.asked, f"{seed}/{self.number}").turns_between(0, positions[-1] + 1)
        return np.asarray((starts[self.places_of(pulls, seed)] + turns[positions]) % items)

    def item_of(self, pull: int) -> int:
        return (self.first_item or 0) + (pull - self.first) % self.asked_size // len(self.asked)
