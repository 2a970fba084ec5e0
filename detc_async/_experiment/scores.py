"""Reads an experiment's rewards as the statistics need them, for a decision and for the verdict."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, islice

import numpy as np

from .._bandit import Observation
from .._statistics.estimates import Floats
from .._statistics.evidence import Data
from .._statistics.missing import Fates, Loss, uneven_loss
from .._statistics.pairing import compared
from .._statistics.ratings import Places, Ratings
from .pulls.life import REWARDED, SENT
from .rounds.round import Round
from .view import ExperimentView

_ROWS_AT_ONCE = 20_000
_ROW = np.dtype([("pull", np.intp), ("value", float), ("rater", object)])


def unseen(view: ExperimentView) -> list[Observation]:
    """What changed since the last decision, as the policy is to see it."""
    has_raters = "raters" in view.policy.algorithm.able and _knows_raters(view)
    if (view.spec.items or has_raters) and not view.spec.pairs:
        # A new answer may change what is known of an item or a rater, in any round.
        rounds = view.all_rounds()
        found = compared([r.totals for r in rounds], ratings_of(view, rounds), list(view.spec.arms))
        return list(enumerate(found.rounds, 1))
    return [(round_.number, round_.totals) for round_ in view.store.unseen()]


def data_of(view: ExperimentView, rounds: Sequence[Round]) -> Data:
    arms, totals = list(view.spec.arms), [round_.totals for round_ in rounds]
    ratings = ratings_of(view, rounds) if view.spec.items or _knows_raters(view) else None
    if loss := loss_of(view, rounds):
        loss = replace(loss, rewards=(ratings or ratings_of(view, rounds)).rewards_by_arm(arms))
    return Data(
        arms,
        view.spec.eligible,
        totals,
        compared(totals, ratings, arms),
        view.spent(),
        ratings,
        loss,
        _allotted(arms, rounds),
    )


def _allotted(arms: Sequence[str], rounds: Sequence[Round]) -> dict[str, float]:
    allotted = dict.fromkeys(arms, 0.0)
    for round_ in rounds:
        sent = round_.tally.by_arm(SENT)
        share = round_.rewarded / max(1, sum(sent.values()))
        for arm, pulls in sent.items():
            allotted[arm] += pulls * share
    return allotted


def _knows_raters(view: ExperimentView) -> bool:
    """Silence has no rater. If it counts, those who are named are only those who said yes."""
    return view.rules.on_timeout != "zero" and view.store.has_raters()


def loss_of(view: ExperimentView, rounds: Sequence[Round]) -> Loss | None:
    """Whether the arms in play lack answers unevenly. Under `zero`, silence is an answer."""
    sent_states = SENT - {"handed_out"} if view.rules.on_timeout == "zero" else SENT
    retired, shared = view.spec.retired, []
    alone, on_same_items = ((Counter[str](), Counter[str]()) for _ in range(2))
    # An added arm is compared with the scores of earlier rounds, so its losses are too.
    met_until = max((r.number for r in rounds if r.catches_up and _has_news(r)), default=0)
    for round_ in rounds:
        counts = (round_.tally.by_arm(states) for states in (sent_states, REWARDED))
        fates = Fates(*({a: n for a, n in one.items() if a not in retired} for one in counts))
        if round_.number > met_until and len(round_.asked) > 1:
            shared.append(fates)
        elif round_.committed is None:  # A policy that pulls one arm at a time has only these.
            pool = alone if round_.number > met_until else on_same_items
            for pooled, part in zip(pool, fates, strict=True):
                pooled.update(part)
    return uneven_loss([*shared, Fates(*alone), Fates(*on_same_items)])


def _has_news(round_: Round) -> bool:
    return round_.closed_at is not None or round_.silent < round_.sent


def ratings_of(view: ExperimentView, rounds: Sequence[Round]) -> Ratings:
    """The answers that make each reward. A zeroed pull has one of 0."""
    spec = view.spec
    pulls, values, raters = answers_that_count(view, rounds)

    places = {arm: place for place, arm in enumerate(spec.arms)}
    arm, in_round, item = np.zeros((3, len(pulls)), np.intp)
    ends = pulls.searchsorted([round_.end for round_ in rounds]).tolist()
    for round_, first, end in zip(rounds, [0, *ends], ends, strict=False):
        if first < end:
            asked = np.array([places[name] for name in round_.asked])
            arm[first:end] = asked[round_.places_of(pulls[first:end], spec.seed)]
            in_round[first:end] = round_.number - 1
            if spec.items:
                item[first:end] = [round_.item_of(pull) for pull in pulls[first:end].tolist()]
    if spec.items:
        in_round = np.searchsorted([round_.items_used for round_ in rounds], item, "right")
    elif (shown := view.audience.items_shown()) is not None:
        item = np.array([shown[pull] for pull in pulls.tolist()], np.intp)
        return Ratings(pulls, arm, in_round, None, raters, values, recurring_item=item)
    return Ratings(pulls, arm, in_round, item if spec.items else None, raters, values)


def answers_that_count(
    view: ExperimentView, rounds: Sequence[Round]
) -> tuple[Places, Floats, Places]:
    """Their pulls, in order, their values and their raters."""
    spec, (pulls, values, raters) = view.spec, _counted_answers(view, rounds)
    order = np.lexsort((-values, pulls)) if spec.combine == "max" else pulls.argsort(kind="stable")
    if spec.combine != "mean":
        firsts = np.flatnonzero(np.diff(pulls[order], prepend=-1))
        if spec.combine == "sum" and len(firsts):
            values[order[firsts]] = np.add.reduceat(values[order], firsts)
        order = order[firsts]
    pulls, values, raters = pulls[order], values[order], raters[order]
    if not _knows_raters(view) or any("zeroed" in round_.tally for round_ in rounds):
        raters = np.full(len(raters), -1)
    return pulls, values, raters


def _counted_answers(
    view: ExperimentView, rounds: Sequence[Round]
) -> tuple[Places, Floats, Places]:
    zeroed = [
        pull
        for round_ in rounds
        if "zeroed" in round_.tally
        for pull in view.pulls_of_any_arm_in(round_, ("zeroed",))
    ]
    pulls, values = [np.array(zeroed, np.intp)], [np.zeros(len(zeroed))]
    raters = [np.full(len(zeroed), -1)]
    numbers: defaultdict[str | None, int] = defaultdict(count().__next__, {None: -1})
    # A round that a simulator took as counts has no answers to read, and may be vast.
    rows = iter(view.store.counted_answers(0, max((r.untouched_from for r in rounds), default=0)))
    while len(chunk := np.fromiter(islice(rows, _ROWS_AT_ONCE), _ROW)):
        pulls.append(chunk["pull"].copy())
        values.append(chunk["value"].copy())
        raters.append(np.fromiter(map(numbers.__getitem__, chunk["rater"].tolist()), np.intp))
    return np.concatenate(pulls), np.concatenate(values), np.concatenate(raters)
