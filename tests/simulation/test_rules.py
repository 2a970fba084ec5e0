"""`compare` and the simulator follow the same rules, and `plan` tells the truth."""

import shlex

import anyio
import numpy as np
import pytest

import detc_async
from detc_async._experiment.rounds.rules import Rules
from detc_async.policies._policy import as_policy, fitted
from detc_async.simulation import SimulatedBackend, bernoulli, compare, gaussian
from detc_async.simulation._job import Job
from detc_async.simulation._latency import Crowd
from detc_async.simulation._one_by_one import one_by_one

from support import detc, detc_json

PROBLEM = bernoulli([0.6, 0.4, 0.3])
SLOW = {"latency": "lognormal:1h,1"}
SETTINGS = [
    ("detc-auto", SLOW | {"workers": 20}, {}),
    ("best-arm", SLOW, {"quorum": 0.8}),
    ("best-arm", SLOW | {"workers": 10}, {"within": "20h"}),
    ("detc-auto", SLOW | {"workers": 30}, {"within": "6h"}),
    ("best-arm", SLOW | {"dropout": 0.3}, {}),
    ("uniform", {"latency": "2h", "workers": 25, "dropout": 0.2}, {}),
    ("detc-auto", SLOW | {"dropout": 0.2}, {"deadline": "2h", "on_timeout": "drop"}),
    ("best-arm", SLOW | {"workers": 40}, {"deadline": "1h", "on_timeout": "zero"}),
    ("best-arm", SLOW | {"workers": 40}, {"deadline": "2h", "on_timeout": "zero", "within": "7h"}),
    ("base", SLOW | {"workers": 40}, {"quorum": 0.7}),
    ("ucb:in_flight=20", SLOW | {"workers": 10}, {}),
]


def simulated(policy, crowd, rules, seed):
    backend = SimulatedBackend(PROBLEM, **crowd)
    result = anyio.run(
        lambda: detc_async.run(policy, backend, arms=PROBLEM.arms, horizon=300, seed=seed, **rules)
    )
    times = (result.decided_seconds, result.elapsed_seconds)
    return PROBLEM.regret(result.pulls), result.rounds, sum(result.pulls.values()), *times


@pytest.mark.parametrize(("policy", "crowd", "rules"), SETTINGS)
def test_compare_agrees_with_simulate(policy, crowd, rules):
    runs = np.array([simulated(policy, crowd, rules, seed) for seed in range(50)])
    (found,) = compare([policy], PROBLEM, horizon=300, runs=500, processes=1, **crowd, **rules)
    figures = (found.regret_mean, found.rounds_mean, found.pulls_mean)
    figures += (found.decided_seconds_mean, found.elapsed_seconds_mean)
    for figure, column in zip(figures, runs.T, strict=True):
        assert figure == pytest.approx(column.mean(), abs=4 * column.std() / 50**0.5, rel=0.03)
    if "within" in rules:
        assert runs[:, 3].max() <= float(rules["within"][:-1]) * 3600 + 1e-6


def test_a_policy_that_leaves_pulls_out_runs_one_by_one_too():
    ready = fitted(as_policy("ucb:in_flight=10"), 3, 100, PROBLEM.sd, None)
    singly = one_by_one(
        Job(PROBLEM, ready, 100, Crowd.of("exp:1h", None, 0), Rules(), 1, range(30))
    )
    (found,) = compare([ready], PROBLEM, horizon=100, runs=400, latency="exp:1h", processes=1)
    assert singly.regret.mean() == pytest.approx(found.regret_mean, abs=singly.regret.std())
    assert singly.elapsed_seconds.mean() == pytest.approx(found.elapsed_seconds_mean, rel=0.15)


@pytest.mark.parametrize("policy", ["uniform", "best-arm"])
@pytest.mark.parametrize("horizon", [10**4, 10**6, 10**9])
def test_a_vast_budget_brings_no_more_than_the_crowd_can_give(policy, horizon):
    crowd = {"latency": "exp:1h", "workers": 2, "within": "20h", "processes": 1}
    (found,) = compare([policy], gaussian([0.3, 0]), horizon=horizon, runs=300, **crowd)
    assert found.pulls_mean == pytest.approx(42, rel=0.05)
    assert 0.1 < found.miss_share < 0.25  # 40 answers choose wrongly in 17% of studies.


def test_a_large_round_keeps_to_the_time_too():
    problem, crowd = gaussian([0.01, 0]), {"latency": "exp:1h", "workers": 1000}
    result = anyio.run(
        lambda: detc_async.run(
            "best-arm",
            SimulatedBackend(problem, **crowd),
            arms=["A", "B"],
            horizon=10**6,
            within="40h",
        )
    )
    (found,) = compare(["best-arm"], problem, horizon=10**6, runs=20, within="40h", **crowd)
    assert result.decided_seconds == found.decided_seconds_mean == pytest.approx(40 * 3600)
    assert sum(result.pulls.values()) == pytest.approx(found.pulls_mean, rel=0.2)
    assert found.pulls_mean == pytest.approx(41_000, rel=0.1)


def test_a_plan_gives_the_least_budget_and_a_command_that_works():
    means = [0.3, 0.1, 0, 0, -0.3, -0.6]
    found = detc_json("plan", "--means", str(means)[1:-1], "--chance", 0.9, "--cost", 0.5)
    assert found["recommended"] == "best-arm"
    for option in found["options"][:2]:
        fresh, less = compare(
            [option["policy"]],
            gaussian(means),
            horizon=[option["horizon"], int(0.7 * option["horizon"])],
            runs=4000,
            seed=7,
        )
        assert 1 - fresh.miss_share == pytest.approx(option["chance_best"], abs=0.03)
        assert 1 - less.miss_share < 0.9 <= option["chance_best"]
        assert option["cost"] == option["horizon"] / 2
    detc(*shlex.split(option["command"])[1:])
    assert detc_async.status("study.db").horizon == option["horizon"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--means", "1,1,1", "--horizon", 500], "too close to matter"),
        (["--means", "0.1,0", "--chance", 0.9, "--within", "1h", "--latency", "2h"], "No budget"),
    ],
)
def test_a_plan_says_when_a_study_is_no_use(options, words):
    found = detc_json("plan", *options)
    assert found["recommended"] is None
    assert words in found["note"]
