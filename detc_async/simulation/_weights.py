"""How often each arm had each reward, for millions of rows in little memory."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

MOST_EXACT = 50_000
_LEAST_BINS = 20


class Weights:
    """The first `MOST_EXACT` different values are counted. Later ones are pooled by rank."""

    def __init__(self) -> None:
        self._counts: defaultdict[str, dict[float, float]] = defaultdict(dict)
        self._rest: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
        self._room = MOST_EXACT

    def add(self, arm: str, reward: float, times: float = 1) -> None:
        if reward in (counts := self._counts[arm]):
            counts[reward] += times
        elif self._room > 0 or times != 1:
            counts[reward], self._room = times, self._room - 1
        else:
            self._rest[arm].append(reward)

    def sizes(self) -> dict[str, float]:
        rest = self._rest
        return {arm: sum(c.values()) + len(rest.get(arm, ())) for arm, c in self._counts.items()}

    def by_arm(self, spelling: Mapping[str, str]) -> dict[str, dict[float, float]]:
        whole: defaultdict[str, defaultdict[float, float]] = defaultdict(lambda: defaultdict(float))
        for arm, counts in self._counts.items():
            for reward, times in (*counts.items(), *self._pooled(arm)):
                whole[spelling.get(arm, arm)][reward] += times
        return dict(whole)

    def _pooled(self, arm: str) -> Iterator[tuple[float, float]]:
        """Each bin stands at its mean. Bins narrow towards the ends, so outliers stay whole."""
        (values := np.asarray(self._rest.get(arm, ()), dtype=float)).sort()
        if not len(values):
            return iter(())
        bins = max(_LEAST_BINS, MOST_EXACT // len(self._rest))
        shares = (1 - np.cos(np.linspace(0, np.pi, bins, endpoint=False))) / 2
        starts = np.unique((shares * len(values)).astype(np.intp))
        sizes = np.diff(starts, append=len(values))
        return zip((np.add.reduceat(values, starts) / sizes).tolist(), sizes.tolist(), strict=True)
