"""Intervals and the verdict. benchmarks/intervals.py measures coverage at scale."""

import anyio
import numpy as np
import pytest

import detc_async
from detc_async._experiment.plan.spec import Spec
from detc_async._experiment.standing import Standing
from detc_async._statistics.evidence import Data
from detc_async._statistics.intervals import mean_intervals
from detc_async._statistics.pairing import Compared
from detc_async._values import RewardRange, Totals, totals_of
from detc_async.policies._policy import as_policy
from detc_async.simulation import SimulatedBackend, gaussian


def weighed(rounds, minimize=False):
    return Standing(
        spec=Spec.new(["a", "b"], 2000, RewardRange(), 1, minimize),
        policy=as_policy("detc-auto"),
        data=Data(["a", "b"], ["a", "b"], rounds, Compared(rounds)),
        chosen=None,
        is_decided=False,
        is_finished=False,
        progress=None,
    )


SOURCES = {
    "real": (lambda rng, n: rng.normal(1e9, 1, n), 1e9),
    "binary": (lambda rng, n: rng.random(n) < 0.01, 0.01),
    "1:5": (lambda rng, n: rng.choice([1, 5], n, p=[0.03, 0.97]), 4.88),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_intervals_cover_the_truth_at_every_look_and_shrink(kind):
    draw, truth = SOURCES[kind]
    rng, rewards, misses = np.random.default_rng(0), RewardRange.parse(kind), 0
    for _ in range(100):
        values = draw(rng, 3000).astype(float).tolist()
        looks = [totals_of(values[:n]) for n in np.geomspace(1, 3000, 30).astype(int)]
        # Passing the looks as arms divides alpha among them, so multiply it back.
        intervals = mean_intervals(looks, rewards, 0.05 * len(looks))
        misses += any(low is not None and not low <= truth <= high for low, high in intervals)
    assert misses <= 5
    low, high = intervals[-1]
    assert high - low < 10 * np.std(values) / np.sqrt(3000)


def test_the_lead_is_not_fooled_by_drift():
    # b is better in each round, but a had most of its pulls in the round where all did well.
    rounds = [
        {"a": Totals(100, 0, 99), "b": Totals(900, 900, 899)},
        {"a": Totals(900, 9000, 899), "b": Totals(100, 1100, 99)},
    ]
    found = weighed(rounds)
    assert found.totals["a"].mean > found.totals["b"].mean
    assert (found.lead.arm, found.lead.estimate) == ("b", 1)
    assert 0.6 < found.lead.low < 1 < found.lead.high < 1.4
    assert weighed(rounds, minimize=True).lead.arm == "a"


def test_the_gain_is_over_an_even_split():
    rounds = [{"a": Totals(10, 10, 9), "b": Totals(10, 30, 9)}, {"b": Totals(80, 240, 79)}]
    # b had 40 pulls over its share, and led by 2 ± 0.45, of which a little is put down to luck.
    gain = weighed(rounds).evidence.odds.gain
    assert 0 < gain.low < 70 < gain.estimate < 80 < gain.high


@pytest.mark.parametrize(
    ("gap", "each", "shown", "words"),
    [
        (0.02, 200, False, "Committed to “A”, but it is not shown to be better than “B”."),
        (1.0, 200, True, "Committed to “A”, and it is shown to be better than “B”."),
        (1.0, 1, False, "It is better than “B” if rewards did not drift"),
    ],
)
def test_committing_is_told_apart_from_showing(gap, each, shown, words):
    async def policy(bandit):
        await bandit.pull({"A": each, "B": each})
        await bandit.pull({"B": 200})
        await bandit.commit("A")

    backend = SimulatedBackend(gaussian([gap, 0]))
    anyio.run(
        lambda: detc_async.run(policy, backend, arms=["A", "B"], horizon=999, seed=1, ledger="s.db")
    )
    status = detc_async.status("s.db")
    assert (status.winner, status.shown_better) == ("A", shown)
    assert words in status.verdict
