"""Weighs the rounds by the model: who leads, each arm's chance, and what was gained."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._values import NO_REWARDS, Totals
from .beliefs import Draws, draw_effects
from .differences import Differences
from .drift import without_drift
from .estimates import Cells, Floats, estimate
from .missing import Loss
from .pairing import Compared, Rounds
from .ratings import Ratings
from .winner import highest

# More rounds are merged with their neighbours, as the model's cost grows with their cube.
_MOST_ROUNDS = 32
_GAIN_TAIL = 0.01
# In simulations, up to about this part of the model's gain was luck that it had not taken out.
_LUCK_LEFT = 1 / 3


class Data(NamedTuple):
    arms: Sequence[str]
    """All that the study has had."""
    active: Sequence[str]
    rounds: Rounds
    compared: Compared
    issued: int = 0
    ratings: Ratings | None = None
    """Only where there are items or raters."""
    loss: Loss | None = None
    allotted: Mapping[str, float] | None = None
    """How the answers would be split if the arms had lost equal shares. By default, as they are."""


class Gain(NamedTuple):
    """The total reward, less what an even split of the answered pulls would have brought."""

    estimate: float
    low: float
    high: float


class Odds(NamedTuple):
    chance_best: dict[str, float]
    shortfall: float
    worst_shortfall: float
    """What choosing the leader costs at most, 19 times in 20."""
    gain: Gain | None
    draws: Draws


class Evidence(NamedTuple):
    leader: str | None = None
    odds: Odds | None = None
    assumes_no_drift: bool = False
    """Whether too few rounds were shared for the odds to be taken within rounds."""


def pooled_totals(arms: Iterable[str], rounds: Rounds) -> dict[str, Totals]:
    totals = dict.fromkeys(arms, NO_REWARDS)
    for seen in rounds:
        for arm, part in seen.items():
            totals[arm] = totals[arm].plus(part)
    return totals


def weigh(data: Data, minimize: bool, leader: str | None, seed: int = 0) -> Evidence:
    """The odds are those of choosing `leader`, or else the arm that looks best."""
    arms, totals = data.arms, pooled_totals(data.arms, data.rounds)
    if not (with_rewards := [arm for arm in data.active if totals[arm].count]):
        return Evidence()
    if duels := data.compared.duels:
        means = dict(zip(arms, np.round(duels.means, 9).tolist(), strict=True))
        leader = leader or highest({arm: means[arm] for arm in with_rewards}, seed)
        drawn = Draws(duels.draws(), estimate(*Cells.of(arms, data.compared.rounds)))
        return Evidence(leader, _odds(data, totals, drawn, arms.index(leader))._replace(gain=None))
    comparable, is_pooled = _comparable(arms, data.compared.rounds)
    cells = Cells.of(arms, comparable).turned(minimize)
    alone = [seen for seen in data.compared.rounds[-1:] if len(seen) == 1 and not is_pooled]
    draws = draw_effects(
        cells, Cells.of(arms, alone), max(data.issued, sum(seen.count for seen in totals.values()))
    )
    if leader is None:
        merit = estimate(*cells).effect if draws is None else draws.effects.mean(axis=0)
        by_arm = dict(zip(arms, np.round(merit / (np.ptp(merit) or 1), 9).tolist(), strict=True))
        leader = highest({arm: by_arm[arm] for arm in with_rewards}, seed)
    return Evidence(leader, draws and _odds(data, totals, draws, arms.index(leader)), is_pooled)


def drift_of(data: Data, rounds: Rounds, effects: Floats) -> Differences | None:
    """In these of its rounds. Where items or raters change with the rounds, nobody can tell."""
    if data.compared.raters or data.compared.duels or data.compared.scores is not None:
        return None
    with_rewards = [seen for seen in rounds if any(part.count for part in seen.values())]
    return without_drift(Cells.of(data.arms, _merged(data.arms, with_rewards)), effects)


def _comparable(arms: Sequence[str], rounds: Rounds) -> tuple[Rounds, bool]:
    """The rounds that compare arms; or, if those hold too little, all as one, and True."""
    shared = [seen for seen in rounds if sum(part.count > 0 for part in seen.values()) > 1]
    whole, compared = pooled_totals(arms, rounds), pooled_totals(arms, shared)
    counts = sorted((whole[arm].count, compared[arm].count) for arm in arms)[:-1]
    if sum(count for count, _ in counts) > 2 * sum(count for _, count in counts):
        return [whole], True
    return _merged(arms, shared), False


def _merged(arms: Sequence[str], rounds: Rounds) -> Rounds:
    step = math.ceil(len(rounds) / _MOST_ROUNDS) or 1
    return [pooled_totals(arms, rounds[n : n + step]) for n in range(0, len(rounds), step)]


def _odds(data: Data, totals: dict[str, Totals], draws: Draws, leader: int) -> Odds:
    # Nothing is known of an arm with no rewards, so the chances are among the others.
    tried = {arm for arm in data.active if totals[arm].count} | {data.arms[leader]}
    is_active = np.array([arm in tried for arm in data.arms])
    effects = np.where(is_active, draws.effects, -math.inf)
    wins = np.bincount(effects.argmax(axis=1), minlength=len(is_active)) / len(effects)
    gaps = effects.max(axis=1) - effects[:, leader]
    counts = np.array([seen.count for seen in totals.values()], dtype=float)
    split = counts if data.allotted is None else np.array([data.allotted[a] for a in data.arms])
    return Odds(
        chance_best={
            arm: share
            for arm, share in zip(data.arms, wins.tolist(), strict=True)
            if totals[arm].count
        },
        shortfall=float(gaps.mean()),
        worst_shortfall=float(np.quantile(gaps, 0.95)),
        gain=_gain(split, draws) if counts.all() else None,
        draws=draws,
    )


def _gain(counts: Floats, draws: Draws) -> Gain:
    """The arms that were pulled most were also lucky, so the plain estimate leans high.

    The model takes that out, but too little if many arms are alike, and too much if one stands
    apart. So the interval allows for its correction to be off, either way.
    """
    extra = (counts - counts.mean()).round(6)  # So that an even split gains exactly nothing.
    gains = draws.effects @ extra
    low, middle, high = np.quantile(gains, [_GAIN_TAIL, 0.5, 1 - _GAIN_TAIL]).tolist()
    plain = float(draws.seen.effect @ extra)
    error = math.sqrt(extra**2 @ (draws.seen.variance / np.maximum(draws.seen.answered, 1)))
    doubt = min(abs(plain - middle), _LUCK_LEFT * abs(middle))
    return Gain(middle, low - doubt, max(high, plain + 2 * error))
