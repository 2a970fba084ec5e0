"""What pairs show, against truths that were simulated. benchmarks/pairs.py has the exact rates."""

import choix
import numpy as np
import pytest

from detc_async import RewardRange
from detc_async._pairs import pair_key
from detc_async._statistics.duels import Duels
from detc_async._statistics.strengths import Record
from detc_async._values import totals_of

from support import rows_of, shared, text_of
from support.pairs import HidesLosses, Judge, played

STUDIES = 40
TIED = [0, 0, -0.6, -0.6]


def claims(make_judge, **study):
    standings = (played(make_judge(seed), seed=seed, **study) for seed in range(STUDIES))
    return [standing.leader for standing in standings if standing.is_shown]


@pytest.mark.parametrize(
    ("make_judge", "study"),
    [
        (lambda seed: Judge(TIED, seed, first=0.85), {}),
        (lambda seed: Judge(TIED, seed, raters=4, taste=0.7), {}),
        (lambda seed: Judge([0, 0], seed, taste=2), {"items": 20, "horizon": 40}),
        (lambda seed: Judge([0, 0, 0], seed, circle=1), {}),
        (lambda seed: HidesLosses([0, 0, 0, 0], seed), {}),
    ],
    ids=["order", "raters", "items", "circle", "missing"],
)
def test_no_arm_that_is_not_the_best_is_often_shown_to_be(make_judge, study):
    assert len(claims(make_judge, **study)) <= 4


@pytest.mark.parametrize("more", [{}, {"raters": 30, "taste": 0.2}, {"ties": 0.3, "first": 0.85}])
def test_a_real_lead_is_mostly_shown(more):
    found = claims(lambda seed: Judge([0.8, 0, 0, -0.4], seed, **more))
    assert found.count("a") == len(found) >= 0.75 * STUDIES


def duels_of(arms, results):
    """`results` has each ordered pair's rewards."""
    totals = {pair_key(*pair): totals_of(values) for pair, values in results.items()}
    rewards = RewardRange(0.0, 1.0)
    return Duels(arms, rewards, Record.of(arms, [totals], rewards))


def both_orders(pair, wins, losses):
    return {pair: [1.0] * wins + [0.0] * losses, pair[::-1]: [0.0] * wins + [1.0] * losses}


def test_a_mean_does_not_depend_on_whom_an_arm_met():
    """b met only the best, and c only the worst, but they are equally strong."""
    records = both_orders("ab", 750, 250) | both_orders("cd", 750, 250)
    means = duels_of("abcd", records | both_orders("ad", 900, 100)).means
    assert means[1] == pytest.approx(means[2], abs=0.01)


def test_the_direct_record_overrules_the_strengths():
    records = both_orders("ab", 4, 6) | both_orders("ac", 95, 5) | both_orders("bc", 55, 45)
    duels = duels_of("abc", records)
    assert duels.means.argmax() == 0
    assert duels.source()(np.array([0])).estimate[0, 1] < 0


def test_arms_that_no_chain_of_comparisons_links_are_not_compared():
    duels = duels_of("abcd", both_orders("ab", 99, 1) | both_orders("cd", 50, 50))
    assert np.isinf(duels.source()(np.array([0])).variance[0]).tolist() == [True, False, True, True]


@pytest.mark.parametrize("name", ["vicuna_human", "vicuna_judge", "llmfao"])
def test_the_top_five_of_real_data_are_those_of_choix(name):
    rows = rows_of(text_of(shared(f"data/pairs_{name}.csv")))
    arms, results = sorted({row[side] for row in rows for side in "ab"}), {}
    wins = np.zeros((len(arms), len(arms)))
    for row in rows:
        share = {"a": 1.0, "b": 0.0, "tie": 0.5}[row["winner"]]
        results.setdefault((row["a"], row["b"]), []).append(share)
        first, second = arms.index(row["a"]), arms.index(row["b"])
        wins[first, second] += share
        wins[second, first] += 1 - share
    theirs = choix.ilsr_pairwise_dense(wins)
    assert (-duels_of(arms, results).means).argsort()[:5].tolist() == (-theirs).argsort()[
        :5
    ].tolist()
