"""A pair of arms, in the order in which they are shown, under one name.

Batches, tallies and totals count what a pull shows by name: an arm's, or a pair's. The spelling is
part of the ledger's format.
"""

import json
from collections.abc import Iterable
from functools import lru_cache
from itertools import permutations

# A fit solves for every arm's strength at once, and a tally may hold every ordered pair.
MOST_ARMS_IN_PAIRS = 200

_dump = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


@lru_cache(maxsize=MOST_ARMS_IN_PAIRS**2)
def pair_key(first: str, second: str) -> str:
    return _dump([first, second])


@lru_cache(maxsize=MOST_ARMS_IN_PAIRS**2)
def arms_of_pair(key: str) -> tuple[str, str]:
    first, second = json.loads(key)
    return first, second


def all_pairs(arms: Iterable[str]) -> list[str]:
    """Each pair, in both orders."""
    return [pair_key(first, second) for first, second in permutations(arms, 2)]
