"""best-arm, and what the verdict says. benchmarks/verdict.py measures the rates at scale."""

import random
import re
import shlex
from collections import Counter

import pytest

from detc_async import InputError
from detc_async.simulation import compare, gaussian

from support import detc, playing
from support.studies import create, noisy, play


def test_it_beats_an_even_split_with_twice_the_budget_on_many_arms():
    problem = gaussian([-0.06 * n for n in range(20)], drift=0.5)
    ours = compare(["best-arm"], problem, horizon=2000, runs=2000, processes=1)[0]
    even = compare(["uniform"], problem, horizon=4000, runs=2000, processes=1)[0]
    assert (ours.rounds_max, ours.pulls_mean) == (4, 2000)
    assert ours.shortfall_mean < 0.8 * even.shortfall_mean


def test_drift_changes_no_decision():
    means = {"a": 0.3, "b": 0, "c": 0.2, "d": -1}
    with (
        create(arms="abcd", horizon=400) as calm,
        create(arms="abcd", horizon=400, name="d.db") as wild,
    ):
        reward = noisy(**means)
        drifting = play(wild, lambda pull: reward(pull) + 50 * pull.round)
        assert [p.arm for p in play(calm, noisy(**means))] == [p.arm for p in drifting]
        assert wild.status().lead.estimate == pytest.approx(calm.status().lead.estimate)
        assert "The rewards drifted" in wild.report()
        assert "drifted" not in calm.report()


@pytest.mark.parametrize("gap", [0, 0.5, 50])
def test_two_arms_are_split_evenly(gap):
    requests = playing.play("best-arm", playing.noisy({"a": gap, "b": 0}), 2000)
    assert all(request.why for request in requests)
    assert playing.pulls_of(requests)["a"] == pytest.approx(1000, abs=50)


@pytest.mark.parametrize("minimize", [False, True])
def test_it_stops_early_only_once_the_winner_is_shown(minimize):
    with create("best-arm:stop_early=true", horizon=1200, minimize=minimize) as study:
        play(study, noisy(b=-1.5 if minimize else 1.5))
        status = study.status()
    assert (status.winner, status.shown_better, status.unspent) == ("b", True, 900)
    assert "900 trials, was not needed" in status.advice
    assert (status.pulls_to_settle, status.arms[1].chance_best) == (0, 1)


def test_a_horizon_too_small_says_so():
    with pytest.raises(InputError, match="too small to try each of 3 arms"):
        create(horizon=2)


def test_equal_arms_get_no_claims_and_are_called_close_once_that_is_known():
    claims = Counter()
    for seed in range(15):
        with create(horizon=4500, name=f"{seed}.db", seed=seed) as study:
            play(study, noisy(seed))
            status = study.status()
        assert sum(arm.chance_best for arm in status.arms) == pytest.approx(1)
        claims.update(shown=status.shown_better, gain=status.gain is not None)
        claims.update(close="will do, so choose on other grounds" in status.advice)
        assert "too close" not in status.advice or status.suggested_horizon is None
    assert max(claims["shown"], claims["gain"]) <= 1
    assert claims["close"] >= 12


def test_a_small_study_is_told_what_more_would_buy_and_that_comes_true():
    promised, reached = [], []
    for seed in range(40):
        rng = random.Random(seed)
        means = {arm: rng.gauss(0, 0.3) for arm in "abcdef"}
        with create(arms="abcdef", horizon=60, name=f"{seed}.db", seed=seed) as study:
            play(study, reward := noisy(seed, **means))
            status = study.status()
            assert "too close" not in status.advice
            if found := re.search(
                r"rises from \d+% to (?:about|over) (\d+)%. To show", status.advice
            ):
                study.amend(horizon=status.suggested_horizon)
                play(study, reward)
                promised.append(int(found[1]) / 100)
                reached.append(study.status().winner == max(means, key=means.get))
    assert len(promised) >= 35
    assert sum(reached) / len(reached) == pytest.approx(sum(promised) / len(promised), abs=0.2)


def test_the_amend_line_settles_a_near_miss():
    with create(arms="ab", horizon=200, rewards=(0, 10)) as study:
        cycle = {"a": iter([4.3, 6.3] * 9000), "b": iter([4, 6] * 9000)}
        play(study, lambda pull: next(cycle[pull.arm]))
        assert not study.status().shown_better
        (line,) = [
            line for line in detc("status", "study.db").stdout.splitlines() if "amend" in line
        ]
        assert "Added 2 rounds" in detc(*shlex.split(line)[1:]).stdout
        play(study, lambda pull: next(cycle[pull.arm]))
        assert study.status().shown_better


def test_skewed_rewards_are_warned_of_and_others_are_not():
    rng = random.Random(1)
    for name, reward in (("skewed", lambda _: rng.lognormvariate(0, 1)), ("plain", noisy(a=9))):
        with create(horizon=300, name=f"{name}.db") as study:
            play(study, reward)
            assert ("rewards are skewed" in study.report()) == (name == "skewed")


def test_the_page_shows_rates_as_percentages_and_only_web_addresses_as_links():
    arms = {"a": {"url": "https://example.org/a?x=1"}, "b": {"url": "javascript:alert(1)"}}
    with create("uniform", arms, horizon=400, rewards="binary") as study:
        turns = {"a": iter([1, 0, 0, 0] * 50), "b": iter([1, 0] * 100)}
        play(study, lambda pull: next(turns[pull.arm]))
        page = study.report()
    assert "<b>25%</b>" in page
    assert "25 percentage points ahead of “a”" in page
    assert page.count("<a href") == page.count('href="https://example.org/a?x=1"') == 1


def test_new_mentions_best_arm_only_when_no_policy_was_chosen():
    assert "best-arm" in detc("new", "a.db", "--arms", "a,b", "--horizon", 9).stderr
    chosen = detc("new", "b.db", "--arms", "a,b", "--horizon", 9, "--policy", "detc-auto")
    assert "best-arm" not in chosen.stderr
