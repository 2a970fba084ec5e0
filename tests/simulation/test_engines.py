"""Each of `compare`'s quick engines against the real scheduler, on drawn settings."""

import random
from dataclasses import replace

import numpy as np
import pytest

from detc_async._experiment.rounds.rules import Rules
from detc_async.policies._policy import as_policy, fitted
from detc_async.simulation import _few_rounds, _indices, bernoulli, compare, gaussian
from detc_async.simulation._job import Job, Runs
from detc_async.simulation._latency import Crowd
from detc_async.simulation._one_by_one import one_by_one
from detc_async.simulation._scheduled import scheduled

PROBLEM = bernoulli([0.6, 0.4, 0.3])
PLANNERS = ["detc-auto", "best-arm", "uniform"]
RUNS = 40
ENGINES = {
    "few rounds": (_few_rounds.few_rounds, _few_rounds.suits, PLANNERS),
    "indices": (_indices.indices, _indices.suits, ["ucb", "thompson", "ucb:in_flight=12"]),
    "one by one": (one_by_one, bool, [*PLANNERS, "base", "thompson:batch=10", "detc-k"]),
}


def drawn_job(rng, policies):
    policy, on_timeout = rng.choice(policies), rng.choice(["drop", "zero", "reissue"])
    latency = rng.choice(["1h", "exp:1h", "lognormal:1h,1"])
    crowd = Crowd.of(latency, rng.choice([None, 4, 25]), rng.choice([0, 0, 0.25]))
    deadline = rng.choice([None, "30m", "2h"])
    may_keep_time = policy in PLANNERS and (deadline or on_timeout != "zero")
    within = rng.choice([None, "9h"]) if may_keep_time else None
    rules = Rules().changed(PROBLEM.rewards, rng.choice([1, 1, 0.7]), deadline, on_timeout, within)
    if crowd.dropout and deadline is None:
        rules = rules.for_dropout(crowd.patience, on_timeout)
    ready = fitted(as_policy(policy), 3, 120, PROBLEM.sd, None)
    return Job(PROBLEM, ready, 120, crowd, rules, 1, range(RUNS))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("name", ENGINES)
def test_an_engine_agrees_with_the_scheduler_wherever_it_is_used(name, seed):
    (engine, suits, policies), rng = ENGINES[name], random.Random(seed)
    while not suits(job := drawn_job(rng, policies)):
        continue
    # In parts, as the runs of one part may share their timing.
    parts = [engine(replace(job, runs=range(first, first + 5))) for first in range(0, RUNS, 5)]
    quick, plain = Runs(*np.hstack(parts)), scheduled(job)
    for figure in ("regret", "rounds", "pulls", "decided_seconds", "elapsed_seconds"):
        ours, truth = getattr(quick, figure), getattr(plain, figure)
        error = np.hypot(ours.std(), truth.std()) / RUNS**0.5
        assert ours.mean() == pytest.approx(truth.mean(), abs=4 * error + 0.02 * truth.mean()), (
            figure
        )


def test_rounds_that_overlap_under_a_deadline_are_left_to_the_scheduler():
    policy, crowd = "thompson:in_flight=20", {"workers": 5, "latency": "exp:1h"}
    rules = {"deadline": "30m", "on_timeout": "drop"}
    (found,) = compare([policy], gaussian([0.5, 0]), horizon=500, runs=30, **crowd, **rules)
    # The means of 40 runs of `simulate`. The quick engine gave 99 hours, and a regret of 15.
    assert found.regret_mean == pytest.approx(35, abs=3 * found.regret_se)
    assert found.elapsed_seconds_mean == pytest.approx(71 * 3600, rel=0.1)
