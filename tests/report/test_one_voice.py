"""No two things in the box may seem to disagree."""

import random
import re
from itertools import cycle

import pytest

from detc_async.backends import Reward

from support import boxes, detc
from support.studies import create, noisy, play


def text_of(ledger="study.db"):
    return detc("status", ledger).stdout


def rates(seed=1, **by_arm):
    rng = random.Random(seed)
    return lambda pull: float(rng.random() < by_arm[pull.arm])


def test_generated_studies_keep_to_the_rules():
    faults = {seed: boxes.played(seed, f"{seed}.db")[2] for seed in range(40)}
    assert {seed: found for seed, found in faults.items() if found} == {}


def test_before_the_end_a_near_certainty_is_left_out_and_the_stronger_test_is_promised():
    with create(arms="ab", horizon=1600) as study:
        turns = {arm: cycle([1, -1]) for arm in "ab"}
        play(study, lambda pull: next(turns[pull.arm]) + 0.31 * (pull.arm == "a"), rounds=1)
        status, page = study.status(), study.report()
    assert (status.shown_better, status.arms[0].chance_best > 0.99) == (False, True)
    for told in (text_of(), page, status._repr_html_()):
        assert "“a” is probably the best" in told
        assert "A stronger test comes at the planned end" in told
        assert not re.search("over 99%|under 1%", told)


def test_a_range_that_is_the_whole_scale_is_not_given():
    with create(arms="abcdefg", horizon=84, rewards="1:5") as study:
        play(study, lambda pull: 2, rounds=1)
        page = study.report()
    assert text_of().count("too early for a range") == page.count("too early for a range") == 7


def test_a_range_is_given_only_if_it_belongs_to_the_estimate():
    with create("uniform", horizon=300, rewards="0:100") as study:
        pulls, reward = study.next(), noisy(sd=5, a=60, b=50, c=40)
        of_c = [pull for pull in pulls if pull.arm == "c"]
        study.record({pull.id: reward(pull) for pull in pulls if pull not in of_c[2:]})
    assert re.search(r"“a” is [\d.]+ ahead of “b”\.\n", text_of())


def test_two_arms_that_never_fail_will_both_do():
    with create("uniform", "ab", horizon=2000, rewards="binary") as study:
        play(study, lambda pull: 1)
        status = study.status()
    assert re.match("Either “.” or “.” will do", status.advice)
    assert status.suggested_horizon is None


def test_two_arms_that_nobody_clicked_are_not_called_good():
    with create("uniform", "ab", horizon=200, rewards="binary") as study:
        play(study, lambda pull: 0)
        assert "do not tell the arms apart" in study.status().advice


def test_no_more_scores_are_advised_than_the_items_allow():
    arms = [f"m{n}" for n in range(60)]
    with create(arms=arms, items=list(range(30)), horizon=400, rewards="binary") as study:
        play(study, rates(**dict.fromkeys(arms, 0.7)))
        status = study.status()
    assert "a new study, with more items" in status.advice
    assert (status.suggested_horizon, status.pulls_to_settle) == (None, None)
    assert not re.search(r"\d more", status.advice)


def test_drift_is_warned_of_and_taken_out_of_the_means():
    warned = apart = 0
    for seed in range(12):
        rng, settings = random.Random(seed), {"horizon": 6000, "rewards": "binary", "seed": seed}
        with create("detc-auto", "ab", f"{seed}.db", **settings) as study:
            while pulls := study.next():
                rate = 0.18 if study.current_round().committed else 0.05
                study.record({pull.id: float(rng.random() < rate) for pull in pulls})
            status = study.status()
        low, high = sorted(status.arms, key=lambda arm: arm.mean)
        warned += any("drifted" in warning for warning in status.warnings)
        apart += low.high < high.low or "did not drift" in status.verdict
    assert (warned >= 9, apart) == (True, 0)


def test_the_luck_of_the_arms_that_stayed_in_is_not_taken_for_drift():
    arms, warned = [f"arm{n}" for n in range(40)], 0
    for seed in range(10):
        with create(arms=arms, name=f"{seed}.db", horizon=1200, seed=seed) as study:
            play(study, noisy(seed))
            warned += bool(study.status().warnings)
    assert warned <= 1


def test_an_arm_whose_answers_come_after_the_window_is_not_beaten_in_silence(ledger):
    settings = {"rewards": "binary", "on_timeout": "zero"}
    with create("uniform", "ab", ledger, horizon=400, **settings) as study:
        pulls = sorted(study.next(), key=lambda pull: pull.arm)
        study.record([Reward(pull.id, 1) for pull in pulls[:40]])
        study.close_round()
        assert study.next() == []
        assert study.status().warnings == []
        study.record([Reward(pull.id, 1) for pull in pulls[200:300]])
        status = study.status()
    for told in (status.verdict, status.warnings[0]):
        assert "count as zero: 100 for “b”; 0 for “a”" in told
    assert "“b” looks better" in status.advice


def guarded(study, rounds, leave):
    pulls = play(study, rates(urgent=0.3, plain=0.1), rounds)
    left = [pull for pull in pulls if pull.arm == "urgent"][::leave]
    study.record({pull.id: 1 for pull in left}, guard="left")


def test_a_commit_that_a_guard_overturns_is_told_as_it_happened():
    arms = ["urgent", "plain"]
    with create("detc-auto", arms, horizon=3000, rewards="binary", guards=["left<1%"]) as study:
        guarded(study, rounds=99, leave=20)
        study.next()
        status = study.status()
    assert status.verdict.startswith("The study had committed to “urgent”, but a guard rules it")
    assert "Committed to “plain”" not in status.verdict
    assert status.advice == "Use “plain” next time."


def test_a_guard_that_retires_the_best_arm_comes_first():
    with create(arms=["urgent", "plain"], horizon=3000, rewards="binary", guards=["left<1%"]) as s:
        guarded(s, rounds=1, leave=10)
        s.next()
        status, page = s.status(), s.report()
    assert status.verdict.startswith("“urgent” was ahead of the rest, but a guard rules it out")
    assert "over 99%" not in text_of() + page


def test_an_arm_over_a_limit_has_no_chance_in_the_page():
    with create(arms=["urgent", "plain"], horizon=3000, rewards="binary", guards=["left<1%"]) as s:
        guarded(s, rounds=1, leave=10)
        assert "being best: over a limit" not in s.report()
    assert "over a limit" in text_of()


@pytest.mark.parametrize(("minimize", "order"), [(False, "adcb"), (True, "bcda")])
def test_arms_are_listed_by_estimate_but_keep_their_order_in_the_status(minimize, order):
    with create("uniform", "abcd", horizon=400, rewards="binary", minimize=minimize) as study:
        play(study, rates(a=0.9, b=0.1, c=0.4, d=0.6))
        assert [arm.name for arm in study.status().arms] == list("abcd")
    assert re.findall(r"^(\w)  +\d", text_of(), re.M) == list(order)


def test_an_arm_with_no_answers_is_untried():
    with create(horizon=400) as study:
        play(study, noisy(), rounds=1)
        study.amend(add_arms=["new"])
        status, page = study.status(), study.report()
    assert status.arms[-1].chance_best is None
    assert re.search("^new .* untried", text_of(), re.M)
    assert "Untried" in page


def test_an_open_first_round_of_clicks_has_no_rates_yet():
    with create(horizon=400, rewards="binary", on_timeout="zero", deadline="1d") as study:
        study.record({pull.id: 1 for pull in study.next()[:20]})
        page = study.report()
    assert "too early to say" in text_of()
    words = re.sub("<style.*</style>|<[^>]*>", "", page, flags=re.S)
    assert not re.search(r"100(\.0)?%", text_of() + words)


def test_one_point_is_singular_and_a_study_that_pays_has_no_gain():
    with create("uniform", "ab", horizon=200, rewards="binary") as study:
        turns = {"a": cycle([1] * 51 + [0] * 49), "b": cycle([1, 0])}
        play(study, lambda pull: next(turns[pull.arm]))
    with create(horizon=600, name="paid.db") as study:
        play(study, noisy(a=1, b=0.9))
    assert "1 percentage point ahead" in text_of()
    assert "even split" not in text_of("paid.db")


def test_names_that_differ_only_in_the_middle_are_told_apart():
    arms = [f"{'a long start ' * 9}{word}{' and a long end' * 4}" for word in ("first", "second")]
    with create("uniform", arms, horizon=20, guards=["left<1%"]) as study:
        play(study, noisy())
        verdict = study.status().verdict
    assert ("first" in verdict, "second" in verdict) == (True, True)
    rows = [line for line in text_of().splitlines() if line.startswith(("a long", "left"))]
    assert sorted("first" in row for row in rows) == [False, False, True, True]
