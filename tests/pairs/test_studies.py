"""Studies in which each pull shows two arms."""

import asyncio
import json
import random
from collections import Counter
from pathlib import Path

import pytest

import detc_async
from detc_async import InputError, Study
from detc_async.backends import FunctionBackend, LeaseBackend

from support import detc, detc_json, rows_of, write_rows
from support.pairs import Judge
from support.studies import clock, create, play  # noqa: F401

CLEAR = [1.5, 0, 0, -1]


def in_pairs(policy=None, arms="abcd", **settings):
    return create(policy, arms, **{"pairs": True, "horizon": 400} | settings)


def orders(pulls):
    return Counter((pull.arm, pull.rival) for pull in pulls)


@pytest.mark.parametrize("policy", [None, "uniform"])
def test_a_whole_study_shows_each_pair_equally_in_both_orders(policy, ledger):
    with in_pairs(policy, name=ledger) as study:
        pulls = play(study, Judge(CLEAR, first=0.8))
        status = study.status()
        rows = study.export(answers=True)
    shown = orders(pulls)
    assert shown.total() == 400
    assert all(arm != rival and shown[rival, arm] == n for (arm, rival), n in shown.items())
    assert (status.policy, status.winner, status.shown_better) == (policy or "best-arm", "a", True)
    assert (status.unit, status.unspent, status.arms[0].rank) == ("comparison", 0, 1)
    assert status.first_chosen == sum(row["value"] for row in rows) / 400 > 0.55
    assert sum(arm.answered for arm in status.arms) == 800
    assert sum(arm.mean for arm in status.arms) == pytest.approx(2)
    assert [(row["arm"], row["rival"]) for row in rows] == [(p.arm, p.rival) for p in pulls]


@pytest.mark.parametrize(("arms", "horizon"), [(26, 52), (26, 131), (7, 43), (2, 3), (5, 1000)])
def test_an_even_split_shows_every_arm_about_as_often(arms, horizon):
    with in_pairs("uniform", [f"arm {n}" for n in range(arms)], horizon=horizon) as study:
        pulls = study.next()
    shown = Counter(arm for pull in pulls for arm in (pull.arm, pull.rival))
    assert (len(pulls), len(shown)) == (horizon, arms)
    assert max(shown.values()) - min(shown.values()) <= 4, "a meeting is two pulls"


@pytest.mark.parametrize(("policy", "horizon"), [("best-arm", 100), ("uniform", None)])
def test_no_pair_meets_an_item_twice_in_one_order(policy, horizon, ledger):
    items = [{"item": f"q{n}", "text": f"question {n}"} for n in range(10)]
    with in_pairs(policy, name=ledger, items=items, horizon=horizon) as study:
        first = play(study, Judge(CLEAR), rounds=1)
        study.amend(add_arms=["e"], horizon=200)
    with Study.open(ledger) as study:
        pulls = first + play(study, Judge([*CLEAR, 1]))
        assert [row["item"] for row in study.export()] == [pull.item for pull in pulls]
    assert len({(pull.arm, pull.rival, pull.item) for pull in pulls}) == len(pulls) == 200
    assert len({pull.item for pull in first}) >= 8


def test_a_pull_carries_both_arms_fields():
    with in_pairs(arms={"a": {"text": "One"}, "b": {"text": "Two"}}) as study:
        pull = next(pull for pull in study.next() if pull.arm == "b")
    assert (pull.rival, pull.fields) == ("a", {"text": "Two", "rival": "a", "rival_text": "One"})
    row = rows_of(detc("next", "study.db").stdout.lstrip("\ufeff"))[0]
    assert list(row) == ["pull_id", "arm", "round", "text", "rival", "rival_text"]


def test_a_retired_arm_is_shown_on_neither_side():
    with in_pairs() as study:
        early = study.next(limit=10)
        study.amend(retire_arms=["a"])
        study.record({pull.id: 1 for pull in early})
        later = play(study, Judge([9, 1, 0, 0]))
        assert (study.status().winner, len(early + later)) == ("b", 400)
    assert "a" not in {arm for pair in orders(later) for arm in pair}


def test_it_keeps_to_a_date(clock):  # noqa: F811
    with in_pairs(within="4d") as study:
        while pulls := study.next(limit=60):
            study.record({pull.id: Judge(CLEAR, pull.id)(pull) for pull in pulls[:50]})
            clock[0] += 86_401
        assert (study.status().winner, study.status().round) == ("a", 4)


def test_stop_early_leaves_budget():
    with in_pairs("best-arm:stop_early=true", horizon=2000) as study:
        assert len(play(study, Judge(CLEAR))) <= 1000
        assert study.status().shown_better


def test_grades_above_the_middle_favour_the_first():
    worth = {"a": 0, "b": 2, "c": 1, "d": 0}
    with in_pairs(rewards=(-3, 3)) as study:
        play(study, lambda pull: worth[pull.arm] - worth[pull.rival])
        status = study.status(against="a")
    assert (status.winner, status.shown_better) == ("b", True)
    assert status.arms[1].mean == pytest.approx(5 / 3, abs=0.15)
    assert {one.arm for one in status.differences if one.low > 0} >= {"b"}


def test_a_function_judges_them_with_or_without_a_ledger():
    def run(**more):
        setup = {"arms": [*"abcd"], "horizon": 300, "pairs": True, "seed": 1} | more
        return asyncio.run(detc_async.run("best-arm", FunctionBackend(Judge(CLEAR)), **setup))

    for result in (run(), run(ledger="study.db"), run(ledger="study.db")):
        assert (result.winner, sum(result.pulls.values())) == ("a", 300)
        assert result.totals["a"].mean > 0.7
    with pytest.raises(InputError, match="pairs"):
        run(ledger="study.db", pairs=False)


def test_visitors_are_lent_pairs():
    async def visit():
        leases = LeaseBackend()
        setup = {"arms": [*"abcd"], "horizon": 24, "pairs": True, "ledger": "study.db"}
        running = asyncio.create_task(detc_async.run("uniform", leases, **setup))
        for number in range(24):
            pull = (await leases.take(f"v{number}")).pull
            await leases.answer(pull.id, float(pull.arm < pull.rival))
        return await running

    assert asyncio.run(visit()).winner == "a"


def recorded(cell_of, *options, status=0, **settings):
    with in_pairs("uniform", horizon=12, **settings) as study:
        pulls = study.next()
    file = write_rows("r.csv", ["pull_id", "reward"], [[p.id, cell_of(p)] for p in pulls])
    said = detc("record", "study.db", file, *options, status=status).stderr
    with Study.open("study.db") as study:
        return pulls, [row["reward"] for row in study.export()], said


@pytest.mark.parametrize(
    ("cell_of", "options"),
    [
        (lambda pull: min(pull.arm, pull.rival), ()),
        (lambda pull: f" {min(pull.arm, pull.rival).upper()} ", ()),
        (lambda pull: json.dumps([{"choices": [min(pull.arm, pull.rival)]}]), ()),
        (lambda pull: int(pull.arm < pull.rival), ()),
        (lambda pull: "ab"[pull.arm > pull.rival], ("--map=a=1", "--map=b=0")),
        (
            lambda pull: "Left" if pull.arm < pull.rival else "Right",
            ("--map=left=1", "--map=right=0"),
        ),
    ],
)
def test_a_file_names_the_winner_or_the_side(cell_of, options):
    pulls, rewards, _ = recorded(cell_of, *options)
    assert rewards == [float(pull.arm < pull.rival) for pull in pulls]


@pytest.mark.parametrize(("rewards", "middle"), [(None, 0.5), ("binary", 0.5), ("1:7", 4)])
def test_a_tie_is_the_middle(rewards, middle):
    assert set(recorded(lambda _: "Tie", rewards=rewards)[1]) == {middle}


@pytest.mark.parametrize(
    ("cell_of", "settings", "complaint"),
    [
        (lambda _: "a", {}, "is neither"),
        (lambda _: "yes", {}, "--map"),
        (lambda _: 2, {}, "outside"),
        (lambda pull: pull.arm, {"rewards": "-3:3"}, "a grade"),
        (lambda pull: pull.rival, {"arms": ["0", "1"]}, "both an arm's name and a reward"),
    ],
)
def test_a_cell_that_names_no_side_records_nothing(cell_of, settings, complaint):
    _, rewards, said = recorded(cell_of, status=2, **settings)
    assert complaint in said
    assert set(rewards) == {None}


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--policy detc-auto", "Use best-arm or uniform"),
        ("--recipients list.csv", "one variant"),
        ("--on-timeout zero", "win for the second"),
        ("--minimize", "already says"),
        ("--guard left<1%", "which arm"),
        ("--control a --holdout 10%", "no holdout"),
        ("--combine max", "favour the first"),
        ("--arms " + ",".join(f"x{n}" for n in range(201)), "at most 200"),
    ],
)
def test_what_makes_no_sense_with_pairs_is_refused(options, reason):
    write_rows("list.csv", ["name"], [[n] for n in range(300)])
    new = ["new", "study.db", "--arms=a,b", "--horizon=300", "--pairs", *options.split()]
    assert reason in detc(*new, status=2).stderr
    assert not Path("study.db").exists()


def test_the_simulators_take_strengths():
    problem = ("--pairs", "--means=1.5,0,0", "--horizon=200")
    found = detc_json("simulate", *problem)
    assert found["means"]["A"] == pytest.approx(0.8176, abs=1e-4)
    assert [(one["policy"], one["winner"]) for one in found["results"]] == [
        ("best-arm", "A"),
        ("uniform", "A"),
    ]
    assert "--rival-column" in detc("simulate", "--pairs", "--rates=0.1,0.2", status=2).stderr


def test_a_file_of_comparisons_is_replayed_by_pair():
    rows = [["x", "y", "x"]] * 3 + [["x", "y", "tie"], ["y", "z", "y"], ["Y", "z", "z"]]
    file = write_rows("p.csv", ["a", "b", "winner"], rows)
    data = ("--data", file, "--arm-column=a", "--rival-column=b", "--reward-column=winner")
    means = detc_json("simulate", *data, "--horizon=30")["means"]
    assert means["y"] == pytest.approx((0.125 + 0.5) / 2)
    assert means["x"] > 0.7
    write_rows("p.csv", ["a", "b", "winner"], [*rows, ["z", "x", "x"]])
    results = detc_json("compare", *data, "--horizon=60", "--runs=10", "--processes=1")["results"]
    assert [one["miss_share"] for one in results] == [0, 0]


@pytest.mark.parametrize(("lost", "is_warned"), [(0.05, False), (0.7, True)])
def test_a_lead_that_the_missing_answers_could_overturn_says_so(lost, is_warned):
    rng = random.Random(1)
    with Study.create("p.db", arms=["a", "b"], pairs=True, policy="uniform", horizon=800) as study:
        kept = [pull for pull in study.next() if rng.random() > lost]
        study.record({pull.id: (pull.arm == "a") == (rng.random() < 0.75) for pull in kept})
        study.close_round()
        status = study.status()
    assert "shown to be better" in status.verdict
    assert any("enough to overturn" in warning for warning in status.warnings) == is_warned


def test_a_status_after_one_tie_foresees_nothing():
    with in_pairs("uniform") as study:
        study.record({study.next()[0].id: 0.5})
        study.close_round()
        status = study.status()
    assert (status.shown_better, status.pulls_to_settle) == (False, None)
