"""Ranks and differences. benchmarks/false_claims.py measures how often they hold together."""

import random

import numpy as np
import pytest

import detc_async
from detc_async import InputError
from detc_async._statistics.differences import on_items, within_rounds, within_rounds_of_runs
from detc_async._statistics.estimates import Cells
from detc_async._values import RewardRange, totals_of
from detc_async.backends import Failure, Rating, Reward

from support.studies import create, noisy, play

MEANS = {"a": 0.0, "b": 2.0, "c": 1.0, "d": 1.0}


def ranks(status):
    return {arm.name: arm.rank for arm in status.arms}


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("source", ["rounds", "items", "raters"])
def test_they_allow_for_whatever_the_arms_share(source, minimize):
    rng, sign = random.Random(1), -1 if minimize else 1
    level = [rng.gauss(0, 10) for _ in range(100)]
    policy = "best-arm" if source == "rounds" else "uniform"
    items = list(range(100)) if source == "items" else None
    with create(policy, "abcd", horizon=400, items=items, minimize=minimize) as study:
        while pulls := study.next():
            given = []
            for number, pull in enumerate(pulls):
                shared = {"rounds": pull.round, "items": pull.item, "raters": number // 8}[source]
                value = sign * rng.gauss(MEANS[pull.arm] + level[shared], 0.5)
                rater = f"r{shared}" if source == "raters" else None
                given.append(Rating(pull.id, value, rater=rater))
            study.record(given)
    status = detc_async.status("study.db", against="c")
    assert ranks(status) == {"a": 4, "b": 1, "c": 2, "d": 2}
    assert [(one.arm, one.over) for one in status.differences] == [(arm, "c") for arm in "abd"]
    for one in status.differences:
        assert one.low < MEANS[one.arm] - 1 < one.high < one.low + 1


def test_a_winner_that_is_shown_is_first_alone_and_ahead_of_each():
    close_calls = 0
    for seed in range(25):
        with create("uniform", "abcdef", f"{seed}.db", horizon=300, seed=seed) as study:
            play(study, noisy(seed, a=0.7))
            status = study.status()
            if status.shown_better:
                assert [arm for arm, rank in ranks(status).items() if rank == 1] == ["a"]
                assert all(one.high < 0 for one in study.status(against="a").differences)
                assert study.status(against=status.lead.over).differences[0].low > 0
                close_calls += status.lead.low < 0.1
    assert close_calls >= 3


def test_answers_that_one_arm_lost_give_it_no_rank_over_the_others():
    with create("uniform", horizon=900) as study:
        rng = random.Random(1)
        stars = {pull: rng.randint(1, 5) for pull in ((p.id, p.arm) for p in study.next())}
        study.record(
            [
                Failure(id_, "refused") if arm == "b" and value < 3 else Reward(id_, value)
                for (id_, arm), value in stars.items()
            ]
        )
        status = study.status(against="a")
    assert set(ranks(status).values()) == {1}
    assert status.differences[0].low < 0 < 0.8 < status.differences[0].estimate


def test_before_any_answer_nothing_is_known_and_an_unknown_arm_is_refused():
    with create(horizon=30) as study:
        status = study.status(against="b")
        assert set(ranks(status).values()) == {1}
        assert {(one.estimate, one.low, one.high) for one in status.differences} == {(None,) * 3}
        assert study.status().differences == []
        with pytest.raises(InputError, match="no arm 'z'"):
            study.status(against="z")


def test_differences_on_items_are_those_of_a_paired_test():
    rng, arms = np.random.default_rng(1), ["a", "b", "c"]
    scores = {
        arm: {item: 1e9 + item + rng.normal() for item in range(count) if rng.random() < 0.9}
        for arm, count in zip(arms, (60, 20, 50), strict=True)
    }
    found = on_items(arms, scores, RewardRange())(np.array([2, 0]))
    for row, column, first in ((0, 0, "c"), (0, 1, "c"), (1, 1, "a")):
        own, other = scores[first], scores[arms[column]]
        apart = np.array([own[item] - other[item] for item in own.keys() & other.keys()])
        assert found.estimate[row, column] == pytest.approx(apart.mean())
        assert found.variance[row, column] == pytest.approx(apart.var(ddof=1) / len(apart))


def test_many_runs_at_once_have_the_differences_of_each_alone():
    rng, arms, rewards = np.random.default_rng(1), ["a", "b", "c"], RewardRange(1, 5)
    rounds = [
        {arm: totals_of(rng.uniform(1, 5, rng.integers(1, 9)).tolist()) for arm in some}
        for some in ("abc", "bc", "b", "ab")
    ]
    runs = Cells(*(part[None] for part in Cells.of(arms, rounds)))
    at_once = np.array(within_rounds_of_runs(runs, np.array([1]), rewards))
    alone = np.array(within_rounds(arms, rounds, rewards)(np.array([1])))
    assert at_once[..., [0, 2]] == pytest.approx(alone[..., [0, 2]])
