"""A control keeps its share of every round, whatever else happens."""

import asyncio
from collections import Counter
from itertools import groupby

import pytest

import detc_async
from detc_async import InputError
from detc_async.backends import FunctionBackend

from support import detc, rows_of
from support.studies import create, noisy, play

TRUTH = {"a": -1.0, "b": 1.0, "c": 0.0}


def rounds_of(pulls):
    return [Counter(p.arm for p in its) for _, its in groupby(pulls, lambda pull: pull.round)]


@pytest.mark.parametrize("policy", ["detc-auto", "best-arm", "uniform"])
@pytest.mark.parametrize(("holdout", "share"), [(None, 0.1), ("40 %", 0.4), (0.25, 0.25)])
def test_a_losing_control_keeps_its_share_of_every_round(policy, holdout, share, ledger):
    with create(policy, name=ledger, horizon=2000, control="a", holdout=holdout) as study:
        rounds = rounds_of(play(study, noisy(**TRUTH)))
        assert study.status().winner == "b"
    assert sum(one.total() for one in rounds) == 2000
    assert min(one["a"] / one.total() for one in rounds) >= share
    if policy == "detc-auto":
        assert rounds[-1]["a"] / rounds[-1].total() == pytest.approx(share, abs=0.001)


def test_a_control_that_wins_gets_the_whole_commit():
    with create("detc-auto", horizon=2000, control="b") as study:
        assert set(rounds_of(play(study, noisy(**TRUTH)))[-1]) == {"b"}


def test_on_items_it_meets_every_item_that_another_arm_meets():
    items = [f"q{n}" for n in range(200)]
    with create("best-arm", "abcde", items=items, horizon=500, control="a") as study:
        pulls = play(study, noisy(a=-3, b=0.1))
    assert {p.item for p in pulls if p.arm == "a"} == {p.item for p in pulls}
    assert len({(p.arm, p.item) for p in pulls}) == len(pulls) <= 500


def test_no_arm_loses_its_only_pull_to_it():
    with create("uniform", "abcdefghij", horizon=11, control="a", holdout=0.5) as study:
        assert len(rounds_of(study.next())[0]) == 10


def test_newcomers_who_join_one_by_one_are_held_out_too():
    people = [f"p{n}" for n in range(200)]
    with create("detc-auto", recipients=people, control="a", holdout="20%") as study:
        play(study, noisy(**TRUTH))
        for number in range(20):
            study.amend(add_recipients=[f"late {number}"])
        assert Counter(pull.arm for pull in study.next()) == {"b": 16, "a": 4}


def test_once_it_is_retired_it_keeps_nothing():
    with create("detc-auto", horizon=2000, control="a") as study:
        play(study, noisy(**TRUTH), rounds=1)
        study.amend(retire_arms=["a"])
        assert "a" not in {pull.arm for pull in play(study, noisy(**TRUTH))}


def test_retiring_the_chosen_arm_calls_off_the_controls_part_too():
    with create("detc-auto:rounds=2", horizon=2000, control="a") as study:
        play(study, noisy(**TRUTH), rounds=1)
        study.next(limit=10)
        study.amend(retire_arms=["b"])
        assert study.current_round().closed
        assert rounds_of(play(study, noisy(**TRUTH)))[-1].most_common(1)[0][0] == "c"


def test_a_run_keeps_it_with_no_ledger_and_resumes_only_with_its_own():
    def run(**settings):
        backend = FunctionBackend(lambda pull: TRUTH[pull.arm])
        setup = {"arms": [*TRUTH], "horizon": 500, "seed": 1} | settings
        return asyncio.run(detc_async.run("detc-auto", backend, **setup))

    assert run(control="a").pulls["a"] >= 50 > run().pulls["a"]
    run(control="a", ledger="study.db")
    with pytest.raises(InputError, match="its control is a, not c"):
        run(control="c", ledger="study.db")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--control z", "is no arm"),
        ("--holdout 10%", "--control"),
        ("--control a --holdout 10", "such as 0.1 or 10%"),
        ("--control a --holdout nan", "such as 0.1 or 10%"),
        ("--control a --policy ucb", "--holdout 0"),
        ("--margin -1", "0 or more"),
        ("--margin 4", "below 4"),
        ("--margin 2%", "own units"),
    ],
)
def test_what_makes_no_sense_is_refused(options, complaint):
    new = ["new", "study.db", "--arms=a,b", "--horizon=50", "--rewards=1:5", *options.split()]
    assert complaint in detc(*new, status=2).stderr


def test_any_policy_may_have_a_control_with_no_holdout():
    options = "--arms=a,b --horizon=50 --rewards=1:5 --policy=ucb --control=a --holdout=0"
    detc("new", "study.db", *options.split())
    assert rows_of(detc("next", "study.db").stdout)
