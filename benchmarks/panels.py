"""Plays a study of simulated raters, by the policies and the statistics that ship."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from detc_async._bandit import Player
from detc_async._experiment.plan.spec import Spec
from detc_async._experiment.standing import Standing
from detc_async._statistics.bar import Progress
from detc_async._statistics.evidence import Data
from detc_async._statistics.pairing import compared
from detc_async._statistics.ratings import Ratings
from detc_async._values import RewardRange, totals_of
from detc_async.policies._policy import as_policy

Rate = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]
"""The ratings of these arms by these raters."""


@dataclass(frozen=True)
class Panel:
    """A rating is the arm's mean, plus the rater's leniency, their taste for it, and noise."""

    means: tuple[float, ...]
    each: int | None
    """How many ratings each rater gives. With None, the k-th of 80 has a share of k^-1.1."""
    leniency: float = 0.6
    taste: float = 0.35
    noise: float = 0.7

    def drawn(self, horizon: int, rng: np.random.Generator) -> tuple[np.ndarray, Rate]:
        """Who answers each pull, and how."""
        if self.each is None:
            shares = np.arange(1, 81) ** -1.1
            raters = rng.choice(80, horizon, p=shares / shares.sum())
        else:  # Half of the panels work all through the study, and half one after another.
            raters = np.arange(horizon) // self.each
            raters = rng.permutation(raters) if rng.random() < 0.5 else raters
        shape = (raters.max() + 1, len(self.means))
        liking = self.means + rng.normal(0, self.leniency, (shape[0], 1))
        liking += rng.normal(0, self.taste, shape)
        return raters, lambda arm, rater, rng: rng.normal(liking[rater, arm], self.noise)


def looks(
    policy: str, arms: int, raters: np.ndarray, rate: Rate, seed: int, named: bool = True
) -> Iterator[Standing]:
    """The standing after each round."""
    rng, names, horizon = np.random.default_rng([seed, 1]), list(map(str, range(arms))), len(raters)
    player = Player(as_policy(policy), names, horizon, RewardRange(), seed)
    spec = Spec.new(names, horizon, RewardRange(), seed)
    arm, in_round, value, totals = np.zeros(0, int), np.zeros(0, int), np.zeros(0), []
    while request := player.decide():
        player.issue(batch := request.batch)
        new = rng.permutation(np.repeat([int(name) for name in batch], list(batch.values())))
        rated = rate(new, raters[len(arm) :][: len(new)], rng)
        arm, value = np.append(arm, new), np.append(value, rated)
        in_round = np.append(in_round, np.full(len(new), len(totals)))
        totals.append({name: totals_of(rated[new == int(name)].tolist()) for name in batch})
        ratings = Ratings(np.arange(len(arm)), arm, in_round, None, raters[: len(arm)], value)
        found = compared(totals, ratings if named else None, names)
        player.observe(enumerate(found.rounds, 1))
        has_ended = len(arm) == horizon
        yield Standing(
            spec=spec,
            policy=as_policy(policy),
            data=Data(names, names, totals[:], found, len(arm), ratings),
            chosen=None,
            is_decided=has_ended,
            is_finished=has_ended,
            progress=Progress(issued=len(arm) / horizon, has_ended=has_ended),
        )
