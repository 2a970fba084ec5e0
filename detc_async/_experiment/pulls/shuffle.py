"""The order in which a batch goes out. This is part of the ledger's format: never change it.

Any position's arm follows from the batch and a key, so a batch is never held whole. Stepping
through the sorted batch by a golden-ratio stride gives every stretch its fair share of each arm;
a keyed shuffle within each block then hides the stride's pattern.
"""

import functools
import math
import struct
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from hashlib import shake_128
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

_BLOCK = 256


class Shuffle:
    """Says which arm is at each position of a batch."""

    def __init__(self, batch: Mapping[str, int], key: str) -> None:
        self._arms = list(batch)
        self._ends = list(accumulate(batch.values()))
        self._size = size = self._ends[-1]
        self._key = key
        self._start = int.from_bytes(shake_128(key.encode()).digest(16))
        self._stride = (math.isqrt(5 * size * size) - size) // 2 or 1
        while math.gcd(self._stride, size) != 1:
            self._stride += 1

    def arm_at(self, position: int) -> str:
        block, offset = divmod(position, _BLOCK)
        return _remembered_block(self, block)[offset]

    def arms_at(self, positions: Sequence[int]) -> list[str]:
        blocks = {n: _remembered_block(self, n) for n in {at // _BLOCK for at in positions}}
        return [blocks[at // _BLOCK][at % _BLOCK] for at in positions]

    def places_between(self, first: int, end: int) -> NDArray[np.intp]:
        """Each position's arm, by its place in the batch. It does whole blocks as arrays."""
        if self._size >= 2**31:  # The products in `_slots_between` would overflow.
            places = {arm: place for place, arm in enumerate(self._arms)}
            return np.array([places[arm] for arm in self.arms_at(range(first, end))], np.intp)
        return np.asarray(np.searchsorted(self._ends, self._slots_between(first, end), "right"))

    def turns_between(self, first: int, end: int) -> NDArray[np.intp]:
        """As `turn_at`, for many."""
        slots, starts = self._slots_between(first, end), np.array([0, *self._ends])
        return np.asarray(slots - starts[np.searchsorted(self._ends, slots, "right")])

    def _slots_between(self, first: int, end: int) -> NDArray[np.intp]:
        size = self._size
        blocks = range(first // _BLOCK, -(-end // _BLOCK))
        digests = (shake_128(f"{self._key}/{n}".encode()).digest(8 * _BLOCK) for n in blocks)
        noise = np.frombuffer(b"".join(digests), "<u8").reshape(-1, _BLOCK)
        starts = np.array(blocks)[:, None] * _BLOCK
        order = (noise.argsort(axis=1, kind="stable") + starts).ravel()
        order = order[order < size][first - blocks.start * _BLOCK :][: end - first]
        return np.asarray((self._start % size + order * self._stride) % size)

    def turn_at(self, position: int) -> int:
        """A number from 0 up to its arm's count, which no other position of that arm has."""
        slot = _remembered_slots(self, position // _BLOCK)[position % _BLOCK]
        place = bisect_right(self._ends, slot)
        return slot - (self._ends[place - 1] if place else 0)

    def block(self, block: int) -> list[str]:
        return [self._arms[bisect_right(self._ends, slot)] for slot in self.slots(block)]

    def slots(self, block: int) -> list[int]:
        """Where each position of a block lies in the sorted batch."""
        size = self._size
        positions = range(block * _BLOCK, min(size, (block + 1) * _BLOCK))
        noise = shake_128(f"{self._key}/{block}".encode()).digest(8 * len(positions))
        order = sorted(zip(struct.unpack(f"<{len(positions)}Q", noise), positions, strict=True))
        return [(self._start + position * self._stride) % size for _, position in order]


_remembered_block = functools.lru_cache(maxsize=1024)(Shuffle.block)
_remembered_slots = functools.lru_cache(maxsize=64)(Shuffle.slots)


class ByItem:
    """The order of a batch on items: all its arms on one item, then all on the next.

    Its counts differ by at most one, so only the last item may lack some arms.
    """

    def __init__(self, batch: Mapping[str, int], key: str) -> None:
        self._arms = sorted(batch, key=lambda arm: shake_128(f"{key}/{arm}".encode()).digest(8))
        self._whole = min(batch.values())
        self._on_the_last = [arm for arm in self._arms if batch[arm] > self._whole]

    def arm_at(self, position: int) -> str:
        item, place = divmod(position, len(self._arms))
        if item == self._whole:
            return self._on_the_last[place]
        return self._arms[(item + place) % len(self._arms)]  # No arm always goes first.
