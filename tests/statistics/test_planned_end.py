"""The strong test is earned once. benchmarks/false_claims.py and proof.py measure the rates."""

import random
from collections import Counter
from itertools import cycle

import pytest

from detc_async.backends import Failure, Reward
from detc_async.simulation import compare, from_table

from support import write_rows
from support.studies import clock, create, noisy, play  # noqa: F401


def steady(z, each=200):
    """Rewards with which "a" leads by about z standard errors, once each arm has so many."""
    turns = {arm: cycle([1, -1]) for arm in "abcdefgh"}
    return lambda pull: next(turns[pull.arm]) + (pull.arm == "a") * z * (2 / each) ** 0.5


def answer(study, pulls, reward):
    study.record({pull.id: reward(pull) for pull in pulls})
    return study.status()


@pytest.mark.parametrize("arms", ["ab", "abcdefgh"])
@pytest.mark.parametrize(("z", "shown"), [(2.05, False), (2.2, True)])
def test_the_bar_at_the_end_is_the_same_for_any_number_of_arms(arms, z, shown):
    with create("uniform", arms, horizon=200 * len(arms)) as study:
        assert answer(study, study.next(), steady(z)).shown_better == shown


def test_a_round_that_the_owner_closes_earns_it_only_once_all_is_in():
    with create("uniform", "ab", horizon=400) as study:
        pulls, reward = study.next(), steady(2.6)
        assert not answer(study, pulls[:340], reward).shown_better
        study.close_round()
        assert (study.finished, study.status().shown_better) == (True, False)
        assert answer(study, pulls[340:], reward).shown_better


@pytest.mark.parametrize(
    ("rule", "sent", "shown"), [("deadline", 400, True), ("within", 340, False)]
)
def test_a_rule_may_leave_answers_behind_but_the_owner_may_not(clock, rule, sent, shown):  # noqa: F811
    with create("uniform", "ab", horizon=400, **{rule: "1h"}) as study:
        answer(study, study.next(limit=sent)[:340], steady(2.75))
        clock[0] += 7200
        assert study.next() == []
        assert study.status().shown_better == shown


def test_pulls_that_failed_alike_are_not_waited_for():
    with create("uniform", "ab", horizon=500) as study:
        pulls, reward = sorted(study.next(), key=lambda pull: pull.arm), steady(2.2)
        kept = pulls[50:450]
        study.record([Reward(p.id, reward(p)) if p in kept else Failure(p.id, "no") for p in pulls])
        assert study.status().shown_better


@pytest.mark.parametrize("policy", ["uniform", "best-arm"])
def test_tiny_raises_do_not_earn_it_again_but_a_real_extension_can_prove(policy):
    with create(policy, "ab", horizon=380) as study:
        play(study, reward := steady(2.1))
        for horizon in (420, 460):  # The lead passes 2.13 and then 2.25 standard errors.
            study.amend(horizon=horizon)
            play(study, reward)
            assert not study.status().shown_better
        study.amend(horizon=1200)
        play(study, reward)
        assert study.status().shown_better


def test_a_raise_before_anything_went_out_is_still_the_first_plan():
    with create("uniform", "ab", horizon=100) as study:
        study.amend(horizon=400)
        assert answer(study, study.next(), steady(2.2)).shown_better


def test_a_raise_takes_nothing_away_until_it_brings_more_comparisons():
    with create("uniform", "ab", horizon=400) as study:
        pulls = study.next()
        study.amend(horizon=800)
        assert answer(study, pulls, steady(2.2)).shown_better
        study.next()
        assert not study.status().shown_better


def test_newcomers_who_get_the_winner_leave_its_proof_alone():
    people = [{"email": f"{n}@example.org"} for n in range(500)]
    with create("uniform", "ab", recipients=people[:400], on_timeout="drop", rewards="real") as s:
        play(s, reward := steady(2.2))
        s.amend(add_recipients=people[400:])
        assert {pull.arm for pull in play(s, reward)} == {"a"}
        assert s.status().shown_better


def test_retiring_the_close_rivals_crowns_nobody():
    with create("uniform", "abcdefgh", horizon=1600) as study:
        reward, behind = steady(0), {"a": 0.12, "b": -0.12}
        answer(study, study.next(), lambda pull: reward(pull) + behind.get(pull.arm, 0))
        study.amend(retire_arms=["c", "d", "e", "f", "g", "h"])
        assert not study.status().shown_better


def test_retiring_a_clear_loser_costs_nothing():
    with create("uniform", horizon=600) as study:
        reward = steady(2.2)
        answer(study, study.next(), lambda pull: reward(pull) - (pull.arm == "c"))
        study.amend(retire_arms=["c"])
        assert study.status().shown_better


def test_a_users_own_policy_has_no_planned_end():
    async def once(bandit):
        await bandit.pull({"a": 200, "b": 200})

    with create(once, "ab", horizon=400) as study:
        play(study, steady(2.7))
        assert not study.status().shown_better


def test_ranges_narrow_to_nearly_the_usual_ones_at_the_end():
    with create("uniform", "ab", horizon=400) as study:
        pulls, reward = study.next(), noisy()
        before, after = (answer(study, part, reward).arms[0] for part in (pulls[1:], pulls[:1]))
    usual = 2 * 1.96 / 200**0.5
    assert usual < after.high - after.low < 1.25 * usual < before.high - before.low


def blocked(item, arm):
    """Only "b" is close. Two of the rest are far behind, but too noisy to rule out at once."""
    rng = random.Random(f"{item}/{arm}")
    return rng.gauss({"a": 0.4, "b": 0}.get(arm, -6), 3 if arm in "cd" else 0.3)


def test_arms_that_block_the_claim_are_scored_on_items_already_used():
    caught_up = 0
    for seed in range(6):
        settings = {"items": list(range(60)), "horizon": 480, "seed": seed}
        with create("best-arm", "abcdefgh", f"{seed}.db", **settings) as study:
            pulls = play(study, lambda pull: blocked(pull.item, pull.arm), rounds=4)
            is_finished = study.finished
            more = play(study, lambda pull: blocked(pull.item, pull.arm))
            status = study.status()
        assert is_finished == (not more)
        assert max(Counter((pull.arm, pull.item) for pull in pulls + more).values()) == 1
        assert (status.state, status.winner, status.shown_better) == ("finished", "a", True)
        caught_up += bool(more)
    assert caught_up >= 2


def test_a_simulation_pays_for_those_scores_too():
    rows = [[arm, item, blocked(item, arm)] for arm in "abcdefgh" for item in range(60)]
    path = write_rows("scores.csv", ["arm", "item", "score"], rows)
    problem = from_table(path, arm_column="arm", reward_column="score", item_column="item")
    (found,) = compare(["best-arm"], problem, horizon=480, runs=20, processes=1)
    assert found.rounds_max > 4


def test_a_policy_that_chases_the_leader_earns_no_stronger_test_at_its_end():
    with create("thompson:batch=200,sd=1000", "ab", horizon=400) as study:
        play(study, steady(2.8))
        status = study.status()
    assert (status.state, status.shown_better) == ("finished", False)
