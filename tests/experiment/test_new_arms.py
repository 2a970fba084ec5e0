"""An arm that is added uses what was paid for, and is tried fairly or not at all."""

import random
import re
from collections import Counter

import pytest

from detc_async import InputError
from detc_async.backends import Failure, Rating

from support.studies import clock, create, noisy, play  # noqa: F401

ITEMS = [f"q{number}" for number in range(200)]


def judge(**means):
    def score(pull):
        ease = random.Random(pull.item).gauss(0, 3)
        return ease + random.Random(f"{pull.item} {pull.arm}").gauss(means.get(pull.arm, 0), 1)

    return score


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("policy", ["best-arm", "uniform"])
def test_it_first_meets_the_scores_that_were_paid_for(policy, minimize):
    score = judge(a=-0.7, d=-1.6) if minimize else judge(a=0.7, d=1.6)
    with create(policy, items=ITEMS, horizon=240, minimize=minimize) as study:
        paid = [pull.item for pull in play(study, score) if pull.arm == "a"]
        told = " ".join(study.amend(add_arms=["d"], horizon=390))
        after, status = play(study, score), study.status()
    assert f"the {len(paid)} items that 'a' already has" in told
    assert "judge has not changed" in told
    assert [(pull.arm, pull.item) for pull in after[: len(paid)]] == [("d", item) for item in paid]
    assert max(Counter((pull.arm, pull.item) for pull in after).values()) == 1
    assert (status.winner, status.shown_better, status.state) == ("d", True, "finished")
    assert "judge did not change" in status.about


def test_one_that_falls_clearly_behind_costs_little():
    with create(items=ITEMS, horizon=240) as study:
        play(study, judge(a=0.2))
        study.amend(add_arms=["d"], horizon=390)
        after = Counter(pull.arm for pull in play(study, judge(a=0.2, d=-2)))
    assert after["d"] <= 35
    assert after.total() > 100


def test_it_can_be_added_after_every_item_was_used(clock):  # noqa: F811
    with create("uniform", "ab", items=ITEMS[:40], within="1d") as study:
        play(study, judge())
        study.amend(add_arms=["d", "e"], horizon=160)
        assert not study.finished
        after = Counter(pull.arm for pull in play(study, judge(d=1, e=2)))
        assert (after, study.status().winner) == ({"d": 40, "e": 40}, "e")


def test_its_round_is_never_shorter_than_the_window_for_silence(clock):  # noqa: F811
    rules = {"within": "12h", "deadline": "2h", "on_timeout": "zero", "rewards": "binary"}
    with create("best-arm:rounds=3", "ab", items=ITEMS, horizon=150, **rules) as study:
        play(study, lambda pull: pull.arm == "a", rounds=1)
        clock[0] += 5 * 3600
        study.amend(add_arms=["d"])
        assert {pull.arm for pull in study.next()} == {"d"}


def test_with_raters_it_keeps_to_shared_rounds():
    with create(items=ITEMS, horizon=240) as study:
        while pulls := study.next():
            study.record(
                [Rating(p.id, judge(a=1)(p), rater=str(n % 9)) for n, p in enumerate(pulls)]
            )
        assert "already has" not in " ".join(study.amend(add_arms=["d"], horizon=390))
        assert {"a", "d"} <= {pull.arm for pull in study.next()}
    with create("uniform", items=ITEMS[:9], name="all.db") as study:
        study.record([Rating(p.id, 1, rater=str(n % 9)) for n, p in enumerate(study.next())])
        with pytest.raises(InputError, match="used every item"):
            study.amend(add_arms=["d"], horizon=36)


@pytest.mark.parametrize("policy", ["best-arm", "detc-auto", "uniform"])
def test_too_little_budget_is_told_with_the_horizon_that_it_needs(policy):
    with create(policy, horizon=120) as study:
        play(study, noisy(a=0.3))
        told = " ".join(study.amend(add_arms=["d"], horizon=121))
        (horizon,) = re.findall(r"Raise it with --horizon (\d+)", told)
        play(study, noisy(a=0.3))
        status = study.status()
        assert status.arms[3].answered == 1 or "“d” was never tried." in status.verdict
        study.amend(horizon=int(horizon))
        assert Counter(pull.arm for pull in play(study, noisy(a=0.3, d=1)))["d"] >= 5


@pytest.mark.parametrize("refused", ["d", "abc"])
@pytest.mark.parametrize("policy", ["best-arm", "uniform"])
def test_answers_that_are_missing_count_across_the_scores_that_it_meets(policy, refused):
    def play_with_refusals(study):
        while pulls := study.next():
            scores = {p.id: random.Random(f"{p.item} {p.arm}").randint(1, 5) for p in pulls}
            lost = {p.id for p in pulls if p.arm in refused and scores[p.id] <= 2}
            study.record([Failure(i, "no") if i in lost else Rating(i, scores[i]) for i in scores])

    with create(policy, items=ITEMS, horizon=600, rewards="1:5") as study:
        play_with_refusals(study)
        study.amend(add_arms=["d"], horizon=800)
        study.next()
        assert "missing answers" not in study.status().verdict
        play_with_refusals(study)
        status = study.status()
    assert (status.shown_better, "missing answers" in status.verdict) == (False, True)


def test_the_status_names_the_horizon_that_an_untried_arm_needs():
    with create("uniform", "ab", items=ITEMS, horizon=400) as study:
        play(study, judge())
        assert "--horizon 600" in study.amend(add_arms=["d"])[-1]
        assert study.status().suggested_horizon == 600
