"""What holds for every built-in policy."""

import pickle
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detc_async import InputError, policies
from detc_async.policies._policy import ALGORITHMS, as_policy, fitted, warning_for

from support.playing import batches, constant, noisy, play, pulls_of

VARIANTS = [
    "best-arm:stop_early=false,rounds=7,min_batch=5",
    "moss:in_flight=5",
    "thompson:batch=7",
    "thompson:rounds=4",
    "base:grid=minimax",
    "detc-minimax:t1=20",
]
every_policy = pytest.mark.parametrize("policy", [*ALGORITHMS, *VARIANTS])
MEANS = {"a": 0.0, "b": 0.5, "c": 0.3, "d": -1.0}


def arms_for(policy):
    return "ab" if as_policy(policy).algorithm.two_armed else "abcd"


@every_policy
def test_makes_exactly_t_pulls(policy):
    arms = arms_for(policy)
    for horizon in (*range(len(arms), 24), 101, 1000):
        assert pulls_of(play(policy, noisy(MEANS), horizon, arms)).total() == horizon


@every_policy
@pytest.mark.parametrize(
    "reward",
    [
        constant(a=1, b=1, c=1, d=1),
        constant(a=0.1, b=0.7, c=0.7, d=0),
        constant(a=None, b=None, c=None, d=None),
        constant(a=None, b=1, c=0, d=0),
        lambda arm, n: None if n % 3 else n % 2,
    ],
    ids=["tied", "constant", "all missing", "one arm missing", "most missing"],
)
def test_ends_whatever_comes_back(policy, reward):
    assert pulls_of(play(policy, reward, 500, arms_for(policy))).total() == 500


@every_policy
def test_one_seed_gives_one_result(policy):
    def clicks(arm, n):
        return n % 3 == 0

    first, second = (play(policy, clicks, 300, arms_for(policy), seed=5) for _ in range(2))
    assert batches(first) == batches(second)


@every_policy
@settings(max_examples=6)
@given(
    seed=st.integers(0, 1000),
    shift=st.sampled_from([-7.3, 0, 1e6]),
    scale=st.sampled_from([1e-6, 1, 3.7, 1e6]),
    discrete=st.booleans(),
)
def test_shifting_or_scaling_changes_nothing(policy, seed, shift, scale, discrete):
    def plain(arm, n):
        value = noisy(MEANS, seed)(arm, n)
        return round(value) if discrete else value

    def moved(arm, n):
        return (plain(arm, n) + shift) * scale

    arms = arms_for(policy)
    expected = batches(play(policy, plain, 400, arms, sd=1.03, gap=0.47))
    assert batches(play(policy, moved, 400, arms, sd=1.03 * scale, gap=0.47 * scale)) == expected


@pytest.mark.parametrize("policy", ["ucb", "moss", "detc-auto", "detc-k", "base"])
def test_ties_do_not_always_go_to_the_first_arm(policy):
    last = [play(policy, constant(a=1, b=1), 51, seed=seed)[-1].batch for seed in range(40)]
    assert set(Counter(arm for batch in last for arm in batch)) == {"a", "b"}


@pytest.mark.parametrize("policy", ["ucb", "thompson", "ucb2", "thompson:batch=4"])
def test_withheld_feedback_does_not_send_every_pull_to_one_arm(policy):
    assert pulls_of(play(policy, constant(a=None, b=None), 100)) == {"a": 50, "b": 50}
    assert pulls_of(play(policy, constant(a=None, b=1), 100))["a"] <= 52


def test_fixed_budget_etc_uses_lamberts_w():
    # T²Δ⁴/(32π) = 1591.5, and W of that is 5.642: ⌈2·5.642/0.04⌉ = 283.
    assert play("fb-etc", constant(a=1, b=0), 10_000, gap=0.2)[0].batch == {"a": 283, "b": 283}


@every_policy
def test_survives_pickling_and_its_own_spelling(policy):
    original = as_policy(policy)
    assert pickle.loads(pickle.dumps(original)) == original == as_policy(repr(original))


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ("nope", "Choose from .*detc-auto"),
        ("ucb:rounds=3", "no parameter 'rounds'. It takes 'sd'"),
        ("ucb:sd=-1", "above zero"),
        ("ucb:sd=nan", "above zero"),
        ("detc-auto:rounds=1", "from 2"),
        ("detc-auto:rounds=2.5", "whole number"),
        ("detc-auto:minimize=perhaps", "true or false"),
        ("detc-auto:6", "key=value"),
        ("base:grid=round", "'geometric', 'minimax'"),
    ],
)
def test_bad_spellings_are_explained(spelling, message):
    with pytest.raises(InputError, match=message):
        as_policy(spelling)


def test_a_policy_must_suit_its_experiment():
    with pytest.raises(InputError, match="exactly two arms, not 3"):
        fitted(policies.detc_unknown(), 3, 100, 1, None)
    with pytest.raises(InputError, match=r"ucb:sd=0\.5"):
        fitted(policies.ucb(), 2, 100, None, None)
    with pytest.raises(InputError, match="needs a horizon"):
        fitted(policies.detc_auto(), 2, None, None, None)


@pytest.mark.parametrize(
    ("policy", "horizon", "gap", "warns"),
    [
        ("detc-unknown-batched", 10**6, 0.1, True),
        ("detc-unknown-batched", 10**6, 1.0, False),
        ("detc-unknown-batched", 10**6, None, True),
        ("detc-unknown:t1=10000", 10**6, 0.1, False),
        ("detc-k", 10**4, 0.2, True),
        ("detc-known", 50, 0.1, True),
        ("detc-known", 10**4, 0.1, False),
        ("detc-minimax", 10**6, 1.0, True),
        ("ucb", 10**4, 0.01, False),
    ],
)
def test_warns_where_the_papers_constants_fail(policy, horizon, gap, warns):
    warning = warning_for(fitted(as_policy(policy), 2, horizon, 1.0, gap), horizon, gap)
    assert "detc-auto" in warning if warns else warning is None
