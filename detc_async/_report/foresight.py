"""What more pulls would buy: it plays the rest of the study out, on draws of the true means."""

from collections.abc import Sequence

import numpy as np

from .._statistics.beliefs import Draws, beliefs_of
from .._statistics.estimates import Cells, Floats
from .._statistics.winner import winners_of
from ..policies._best_arm._rule import shares, whole_pulls

_PLAYS = 500
# Arms less likely than these to be best get no pulls here, and count as missed if they are.
_MOST_CONTENDERS = 40
_ROUNDS = 2


class Foresight:
    def __init__(self, draws: Draws, active: Sequence[int], evenly: bool) -> None:
        """With `evenly`, pulls are split as by `uniform`, and otherwise as by `best-arm`."""
        effects = draws.effects[:: max(1, len(draws.effects) // _PLAYS), active]
        contenders = np.sort((-np.quantile(effects, 0.95, axis=0)).argsort()[:_MOST_CONTENDERS])
        self._truth, self._top = effects[:, contenders], effects.max(axis=1)
        self._evenly, self._arms = evenly, len(active)
        columns = np.array(active)[contenders]
        counts, self._noise = draws.seen.answered[columns], draws.seen.variance[columns]
        so_far = self._cells(counts, counts * draws.seen.effect[columns])
        self._so_far = np.broadcast_to(so_far[:, None, None], (3, len(effects), 1, len(columns)))

    def _cells(self, counts: Floats, sums: Floats) -> Floats:
        return np.array([counts, sums, self._noise * np.maximum(counts - 1, 0)])

    def chance_after(self, more: int) -> float:
        """The chance that the arm which is chosen after so many more pulls is the best."""
        rng, cells, truth = np.random.default_rng(0), self._so_far, self._truth
        luck = rng.random(truth.shape)
        for left in range(1 if self._evenly else _ROUNDS, 0, -1):
            if self._evenly:
                batch = np.full(truth.shape, more / self._arms)
            else:
                share = shares(beliefs_of(Cells(*cells)), np.array(more * left / _ROUNDS))
                batch = whole_pulls(share, np.array(np.ceil(more / _ROUNDS)), luck)
            sums = batch * truth + np.sqrt(batch * self._noise) * rng.standard_normal(truth.shape)
            cells = np.concatenate([cells, self._cells(batch, sums)[:, :, None]], axis=2)
        winners = winners_of(Cells(*cells), luck).astype(np.intp)
        return float((truth[np.arange(len(truth)), winners] == self._top).mean())


def pulls_to_prove(draws: Draws, active: Sequence[int], evenly: bool, z: float) -> float:
    """The median, over the draws, of the further pulls with which every true gap would pass `z`."""
    effects = draws.effects[:: max(1, len(draws.effects) // _PLAYS), active]
    gaps = effects.max(axis=1, keepdims=True) - effects
    noise, have = draws.seen.variance[active], draws.seen.answered[active]
    each = 2 * z**2 * noise / np.where(gaps > 0, gaps, np.inf) ** 2
    closest = each.max(axis=1, keepdims=True)  # The best arm needs as many as its closest rival.
    each = np.where((gaps == 0) | evenly, closest, each)
    return float(np.median(np.maximum(each - have, 0).sum(axis=1)))
