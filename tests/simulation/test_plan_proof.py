"""`plan` says how often a budget would prove its winner."""

import pytest

from detc_async._experiment.rounds import Rules
from detc_async.policies._policy import as_policy
from detc_async.simulation import _proof, gaussian
from detc_async.simulation._job import Job
from detc_async.simulation._latency import Crowd

from support import detc_json


def test_it_prefers_the_policy_that_proves_where_both_would_find():
    found = detc_json("plan", "--means=0.4,0,0,0,-0.2,-0.4", "--sd=1", "--horizon=600")
    shown = {option["policy"]: option["chance_shown"] for option in found["options"]}
    assert shown == pytest.approx({"uniform": 0.53, "best-arm": 0.7, "detc-auto": 0}, abs=0.05)
    assert found["recommended"] == "best-arm"


@pytest.mark.parametrize(
    ("policy", "means", "horizon", "within", "margin"),
    [
        ("detc-auto", [0, 1.5], 300, None, None),
        ("uniform", [0, 0, 0.2], 150, None, 0.35),
        ("best-arm", [0, 0.5], 120, 3 * 3600, None),
    ],
)
def test_the_quick_way_agrees_with_real_runs(policy, means, horizon, within, margin):
    crowd, rules = Crowd.of("exp:30m", None, 0), Rules(within=within)
    problem, chosen = gaussian(means), as_policy(policy)
    job = Job(problem, chosen, horizon, crowd, rules, 1, range(120), minimize=True, margin=margin)
    slowly = _proof._shown_slowly(job) / 120
    assert 0.1 < slowly < 0.9
    assert _proof.chance_shown(job, None) == pytest.approx(slowly, abs=0.12)
