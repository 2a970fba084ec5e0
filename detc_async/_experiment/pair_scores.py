"""Reads a study of pairs as the statistics need it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._pairs import arms_of_pair
from .._statistics.checks import uneven_shares
from .._statistics.clusters import Judgments
from .._statistics.duels import Duels
from .._statistics.estimates import Floats
from .._statistics.evidence import Data
from .._statistics.missing import Fates, Loss
from .._statistics.pairing import Compared
from .._statistics.ratings import Places, Ratings
from .._statistics.strengths import Record
from .._values import NO_REWARDS, RewardRange, Totals
from .pulls.life import REWARDED, SENT
from .rounds.round import Round
from .scores import answers_that_count
from .view import ExperimentView

_FALSE_ALARMS = 0.01


@dataclass(frozen=True)
class _PairLoss(Loss):
    duels: Duels

    def doubt(self, arms: Sequence[str], firsts: Places) -> tuple[Floats, Floats]:
        return self.duels.moved_by_the_missing(firsts)


def pair_data_of(view: ExperimentView, rounds: Sequence[Round]) -> Data:
    spec, totals = view.spec, [round_.totals for round_ in rounds]
    arms, ratings, judgments = list(spec.arms), None, None
    if spec.items or view.store.has_raters():
        ratings, judgments = _judgments_of(view, rounds)
    fates = [_fates_of(view, round_) for round_ in rounds]
    missing = sum((sent - rewarded for sent, rewarded in fates), np.zeros((len(arms), len(arms))))
    duels = Duels(arms, spec.values, Record.of(arms, totals, spec.values), judgments, missing)
    return Data(
        arms=arms,
        active=spec.eligible,
        rounds=[by_arm(seen, spec.values) for seen in totals],
        compared=Compared([duels.as_totals()], duels=duels),
        issued=2 * view.spent(),
        ratings=ratings,
        loss=_loss_of(fates, duels) if missing.any() else None,
    )


def by_arm(totals: Mapping[str, Totals], rewards: RewardRange) -> dict[str, Totals]:
    """Each comparison counts for both of its arms, as a win for one and a loss for the other."""
    found: dict[str, Totals] = {}
    for key, seen in totals.items():
        turned = seen._replace(sum=seen.count * (rewards.low + rewards.high) - seen.sum)
        for arm, its in zip(arms_of_pair(key), (seen, turned), strict=True):
            found[arm] = found.get(arm, NO_REWARDS).plus(its)
    return found


def _judgments_of(view: ExperimentView, rounds: Sequence[Round]) -> tuple[Ratings, Judgments]:
    spec, (pulls, values, raters) = view.spec, answers_that_count(view, rounds)
    places = {arm: place for place, arm in enumerate(spec.arms)}
    first, second, in_round = np.zeros((3, len(pulls)), np.intp)
    item = np.full(len(pulls), -1)
    ends = pulls.searchsorted([round_.end for round_ in rounds]).tolist()
    for round_, start, end in zip(rounds, [0, *ends], ends, strict=False):
        if start < end:
            asked = np.array([[places[arm] for arm in arms_of_pair(key)] for key in round_.asked])
            first[start:end], second[start:end] = asked[
                round_.places_of(pulls[start:end], spec.seed)
            ].T
            in_round[start:end] = round_.number - 1
            if spec.items:
                item[start:end] = round_.items_of_pairs(pulls[start:end], spec.seed, spec.items)
    weight = 1 / np.bincount(pulls)[pulls] if len(pulls) else np.zeros(0)
    return (
        Ratings(pull=pulls, arm=first, round=in_round, item=None, rater=raters, value=values),
        Judgments(first=first, second=second, value=values, weight=weight, rater=raters, item=item),
    )


def _fates_of(view: ExperimentView, round_: Round) -> Floats:
    """By ordered pair of arms in play: the pulls that went out, and those with a reward."""
    places = {arm: place for place, arm in enumerate(view.spec.arms)}
    fates = np.zeros((2, len(places), len(places)))
    for counts, states in zip(fates, (SENT, REWARDED), strict=True):
        for key, count in round_.tally.by_arm(states).items():
            if key not in view.spec.barred:
                first, second = arms_of_pair(key)
                counts[places[first], places[second]] = count
    return fates


def _loss_of(fates: Sequence[Floats], duels: Duels) -> Loss | None:
    """None unless the pulls that show some arm go missing more than those that don't."""
    shown = [(one.sum(axis=1) + one.sum(axis=2)).astype(int) for one in fates]

    def stands_out(place: int) -> bool:
        rounds = (
            Fates(
                *(
                    {"with": int(its[place]), "without": int(its.sum() // 2 - its[place])}
                    for its in one
                )
            )
            for one in shown
        )
        found = uneven_shares(rounds).get("with")
        return found is not None and found.is_beyond_chance(_FALSE_ALARMS / 2 / len(duels.arms))

    if not any(map(stands_out, range(len(duels.arms)))):
        return None
    sent, rewarded = (
        dict(zip(duels.arms, row, strict=True)) for row in np.sum(shown, axis=0).tolist()
    )
    return _PairLoss(
        sent={arm: count for arm, count in sent.items() if count},
        lost={arm: count - rewarded[arm] for arm, count in sent.items() if count},
        is_in_every_round=True,
        kept={},
        rewards={},
        duels=duels,
    )
