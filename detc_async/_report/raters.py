"""The report's table of raters. They are numbered, as the report may be shared."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import counted, quoted
from .._statistics.estimates import Floats
from .._statistics.ratings import Places, Ratings, means_by, renumbered, sums_by
from .background import Background, Rater
from .snapshot import Snapshot

_LEAST_TO_JUDGE = 5
_MOST_ROWS = 200
_MOST_NAMED = 10


class RaterRow(NamedTuple):
    rater: Rater
    answers: int
    leniency: float | None
    """How far above others they rate the same arms. With pairs: the side that is shown first."""
    agreement: float | None
    """The correlation of their ratings with others' mean rating of the same arm."""
    is_constant: bool


def rater_rows(snapshot: Snapshot, background: Background) -> list[RaterRow]:
    """Those who always give one answer come first, and then the busiest."""
    if (ratings := snapshot.data.ratings) is None or ratings.raters < 2:
        return []
    duels, rewards = snapshot.data.compared.duels, snapshot.spec.rewards
    if duels and (judged := duels.judgments):
        # A pair counts as an arm, and its answers are turned to favour the earlier of its two.
        pair = np.minimum(judged.first, judged.second) * len(duels.arms)
        pair += np.maximum(judged.first, judged.second)
        ratings = ratings._replace(arm=pair, value=judged.value - (rewards.low + rewards.high) / 2)
        turn = np.where(judged.first < judged.second, 1.0, -1.0)
    else:
        ratings = ratings._replace(value=ratings.value - ratings.value.mean())
        turn = np.ones(len(ratings.value))
    is_named = ratings.rater >= 0
    rows = _rows(ratings.where(is_named), turn[is_named], background.raters)
    return rows if any(row.answers > 1 for row in rows) else []


def how_to_withdraw(ledger: str, has_sets: bool) -> str:
    ledger = shlex.quote(ledger)
    if has_sets:
        return (
            "To withdraw raters, list their ids in list.csv under the heading rater, and run: "
            f"detc record {ledger} list.csv --id-column rater --withdraw"
        )
    return (
        f"To withdraw raters, save only their rows of `detc export {ledger} --answers` as "
        f"list.csv, and run: detc record {ledger} list.csv --source-column source --withdraw"
    )


def flagged_note(rows: Sequence[RaterRow], ledger: str, has_sets: bool) -> str | None:
    """For the owner alone: who is behind the numbers that the report flags."""
    if not (flagged := [row.rater for row in rows if row.is_constant]):
        return None
    named = [f"rater {one.number} is {quoted(one.id, 300)}" for one in flagged[:_MOST_NAMED]]
    return (
        f"The report flags {counted(len(flagged), 'rater')} who always gave the same answer, and "
        f"shows no ids: {', '.join(named)}{', …' if len(flagged) > _MOST_NAMED else '.'} "
        f"{how_to_withdraw(ledger, has_sets)}"
    )


def _rows(ratings: Ratings, turn: Floats, raters: Sequence[Rater]) -> list[RaterRow]:
    places = np.flatnonzero(np.bincount(ratings.rater))
    rater, value = renumbered(ratings.rater), ratings.value
    counts, cell = np.bincount(rater), renumbered(rater * (ratings.arm.max() + 1) + ratings.arm)
    others = np.bincount(ratings.arm)[ratings.arm] - np.bincount(cell)[cell]
    turned = turn * value
    by_others = turn * (sums_by(ratings.arm, turned)[ratings.arm] - sums_by(cell, turned)[cell])
    known = others > 0
    theirs, own, expected = rater[known], value[known], by_others[known] / others[known]
    compared = np.bincount(theirs, minlength=len(counts))
    leniency = means_by(theirs, own - expected, len(counts))
    agreement = _correlations(theirs, own, expected, len(counts))
    one_of_theirs = np.zeros(len(counts))
    one_of_theirs[rater] = value
    is_constant = (counts >= _LEAST_TO_JUDGE) & (
        np.bincount(rater, value != one_of_theirs[rater]) == 0
    )
    return [
        RaterRow(
            rater=raters[places[one]],
            answers=int(counts[one]),
            leniency=float(leniency[one]) if compared[one] else None,
            agreement=float(agreement[one])
            if compared[one] >= _LEAST_TO_JUDGE and np.isfinite(agreement[one])
            else None,
            is_constant=bool(is_constant[one]),
        )
        for one in np.lexsort((-counts, ~is_constant))[:_MOST_ROWS].tolist()
    ]


def _correlations(group: Places, first: Floats, second: Floats, groups: int) -> Floats:
    """NaN where either never varies."""
    first, second = (values - means_by(group, values, groups)[group] for values in (first, second))
    scale = np.sqrt(sums_by(group, first**2, groups) * sums_by(group, second**2, groups))
    least = 1e-9 * scale.max(initial=0)
    return np.asarray(
        sums_by(group, first * second, groups) / np.where(scale > least, scale, np.nan)
    )
