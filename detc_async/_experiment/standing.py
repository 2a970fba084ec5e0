"""How a run stands, from what its policy has seen."""

from typing import NamedTuple

from .._statistics.evidence import pooled_totals
from .._statistics.winner import winner_of
from .._values import Totals
from .experiment import Experiment
from .scores import unseen


class Standings(NamedTuple):
    pulls: dict[str, int]
    totals: dict[str, Totals]
    winner: str | None


def standings(experiment: Experiment) -> Standings:
    """The policy is wound up, so ask only when the run is over."""
    decider, store, spec = experiment.decider, experiment.store, experiment.spec
    assert decider is not None
    decider.catch_up()
    player = decider.player
    player.observe(unseen(experiment, decider.policy))
    player.rewind()
    seen, rounds = player.standing()
    winner = winner_of(
        {arm: seen[arm] for arm in spec.eligible},
        rounds,
        decider.policy.only_measures,
        experiment.chosen(),
        spec.minimize,
        spec.seed,
    )
    totals = player.totals
    if spec.items or store.has_raters():  # It may have seen them with their levels taken out.
        numbers = range(1, len(player.bandit.history) + 1)
        totals = pooled_totals(spec.arms, [store.round(number).totals for number in numbers])
    return Standings(player.bandit.pulls, totals, winner)
