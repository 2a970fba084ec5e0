import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from detc_async import InputError
from detc_async._experiment.rounds.rules import Rules
from detc_async.policies._policy import as_policy, fitted
from detc_async.simulation import bernoulli, compare, gaussian
from detc_async.simulation._job import Job
from detc_async.simulation._latency import Crowd
from detc_async.simulation._monte_carlo import do
from detc_async.simulation._one_by_one import one_by_one

from support import ROOT

PROBLEM = gaussian([0.5, 0])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_results_do_not_depend_on_who_runs_them():
    def results(**options):
        policies = ["detc-auto", "ucb", "detc-unknown-batched"]
        return compare(policies, PROBLEM, horizon=[50, 200], runs=120, latency="exp:1h", **options)

    with ThreadPoolExecutor(3) as threads:
        assert results(processes=1) == results(processes=2) == results(executor=threads)
    assert results(processes=1) != results(processes=1, seed=2)


@pytest.mark.parametrize(
    "policy",
    [
        "ucb",
        "ucb-star",
        "moss",
        "thompson",
        "thompson:batch=10",
        "detc-auto",
        "detc-auto:min_batch=30",
        "best-arm",
        "uniform",
    ],
)
@pytest.mark.parametrize("problem", [gaussian([0.6, 0, 0.3], sd=2), bernoulli([0.3, 0.5])])
def test_lockstep_agrees_with_the_coroutine(policy, problem):
    ready = fitted(as_policy(policy), len(problem.arms), 200, problem.sd, None)
    job = Job(problem, ready, 200, Crowd.of(60, None, 0), Rules(), 1, range(300))
    for together, singly in zip(do(job), one_by_one(job), strict=True):
        error = np.hypot(together.std(), singly.std()) / np.sqrt(300)
        assert together.mean() == pytest.approx(singly.mean(), abs=3.5 * error + 1e-9)


@pytest.mark.parametrize("policy", ["ucb", "ucb-star", "moss"])
def test_with_no_noise_the_two_paths_agree_exactly(policy):
    problem = gaussian([0.31, 0, 0.17], sd=0)
    ready = fitted(as_policy(policy), 3, 2000, 1.0, None)
    job = Job(problem, ready, 2000, Crowd.of(0, None, 0), Rules(), 1, range(1))
    assert do(job).regret == pytest.approx(one_by_one(job).regret)


def test_the_figures_of_a_policy_worked_by_hand():
    async def worst(bandit):  # Local, so it can't be pickled: the runs stay in this process.
        await bandit.pull({"A": 10})
        await bandit.commit("B")

    progress = []
    (found,) = compare(
        [worst],
        PROBLEM,
        horizon=100,
        runs=60,
        latency="1h",
        workers=10,
        on_progress=lambda *p: progress.append(p),
    )
    assert (found.policy, found.regret_mean, found.regret_se, found.regret_p99) == (
        "worst",
        45,
        0,
        45,
    )
    assert (found.rounds_max, found.wrong_share, found.elapsed_seconds_mean) == (2, 1, 36_000)
    assert progress == [(50, 60), (60, 60)]


def test_minimizing_counts_regret_from_the_lowest_mean():
    (found,) = compare(["detc-auto:minimize=true"], gaussian([5, 0]), horizon=1000, runs=20)
    assert found.wrong_share == 0
    assert found.regret_mean < 100


def test_a_sequential_policy_is_refused_a_huge_horizon():
    with pytest.raises(InputError, match="Lower the horizon"):
        compare(["ucb"], PROBLEM, horizon=10**9)


@pytest.mark.parametrize("problem", [gaussian([0.2, 0, 0.1]), bernoulli([0.1, 0.14])])
def test_the_fitting_harness_measures_the_policy_that_ships(problem, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT / "benchmarks")])
    from auto_runs import regrets

    batched = regrets(problem, 3000, 5, 5000, seed=1)
    (found,) = compare(["detc-auto:rounds=5"], problem, horizon=3000, runs=600, processes=1)
    assert batched.mean() == pytest.approx(found.regret_mean, abs=3.5 * found.regret_se)


def test_a_notebooks_policy_runs_where_processes_are_spawned():
    cell = """
import multiprocessing
from detc_async.simulation import compare, gaussian
multiprocessing.set_start_method("spawn")

async def mine(bandit):
    await bandit.commit(bandit.arms[0])

print(compare([mine], gaussian([0, 1]), horizon=10, runs=200, processes=2)[0].regret_mean)
"""
    assert subprocess.check_output([sys.executable, "-c", cell], text=True) == "10.0\n"


@pytest.mark.parametrize("share", [1, 0.01], ids=["always", "rarely"])
def test_a_policy_that_forgets_to_commit_is_warned_of(share, caplog):
    async def forgetful(bandit):
        await bandit.pull({"A": 400, "B": 400})
        if bandit.rng.random() >= share:
            await bandit.commit("A")

    own, ours = compare([forgetful, "detc-auto"], PROBLEM, horizon=1000, runs=400, processes=1)
    short_runs = round(400 * (1000 - own.pulls_mean) / 200)
    assert f"left part of its budget unspent in {short_runs} of 400 runs" in own.warning
    assert "bandit.commit" in own.warning
    assert (caplog.messages, ours.warning) == ([own.warning], None)


def test_a_built_in_policy_that_stops_early_is_not_told_to_commit():
    (found,) = compare(["best-arm:stop_early=true"], gaussian([5, 0]), horizon=1000, runs=5)
    assert "its regret is for those alone" in found.warning
    assert "commit" not in found.warning


def test_the_results_go_straight_into_a_data_frame():
    results = compare(["uniform", "detc-auto"], PROBLEM, horizon=[100, 200], runs=5, processes=1)
    frame = pd.DataFrame(results)
    assert list(frame.select_dtypes(exclude="number")) == ["policy", "warning"]
    regrets = frame.pivot(index="horizon", columns="policy", values="regret_mean")
    assert regrets["uniform"].to_dict() == {100: 25, 200: 50}
