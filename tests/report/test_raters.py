"""A verdict that knows who rated. benchmarks/raters.py measures the rates at scale."""

import random
import re
from collections import defaultdict
from itertools import count

import anyio
import numpy as np
import pytest

import detc_async
from detc_async import InputError, Study
from detc_async._experiment.rounds.batches import Batch
from detc_async.backends import LeaseBackend, Rating, Reward, Withdrawal
from detc_async.simulation import compare, from_table
from detc_async.testing import MemoryBackend

from support import detc, detc_json, shared, write_rows
from support.studies import create, play


class People:
    """Each gives `each` ratings in turn, with a leniency, and a taste for each arm."""

    def __init__(self, seed, each, leniency=0.0, taste=0.0, noise=0.7, **means):
        self.rng = rng = random.Random(seed)
        self.each, self.means, self.noise, self.turns = each, means, noise, count()
        self.leniency = defaultdict(lambda: rng.gauss(0, leniency))
        self.taste = defaultdict(lambda: rng.gauss(0, taste))

    def rate(self, pull, rater=None, more=0.0):
        rater = rater or f"person {next(self.turns) // self.each}"
        mean = self.means.get(pull.arm, 0) + self.leniency[rater] + self.taste[rater, pull.arm]
        return Rating(pull.id, self.rng.gauss(mean + more, self.noise), rater=rater)


def rated(people, policy="uniform", name="study.db", **settings):
    with create(policy, name=name, **{"horizon": 600} | settings) as study:
        while pulls := study.next():
            study.record([people.rate(pull) for pull in pulls])
        return study.status()


def statuses(make, studies=20, **settings):
    return [rated(make(seed), name=f"{seed}.db", seed=seed, **settings) for seed in range(studies)]


@pytest.mark.parametrize("policy", ["uniform", "best-arm"])
def test_four_colleagues_tastes_are_not_taken_for_everyones(policy):
    found = statuses(lambda seed: People(seed, 150, taste=0.45), policy=policy)
    assert sum(status.shown_better for status in found) <= 1
    theirs = [status for status in found if "These 4 raters prefer it" in status.verdict]
    assert len(theirs) >= 3
    assert all("on average" in status.verdict for status in theirs)
    assert all("find more raters" in s.advice and not s.suggested_horizon for s in theirs)
    assert np.mean([max(arm.chance_best for arm in status.arms) for status in found]) < 0.75
    assert sum(arm.low is None or arm.low < 0 < arm.high for s in found for arm in s.arms) >= 59


def test_taking_leniency_out_shows_a_lead_that_it_hid():
    found = statuses(lambda seed: People(seed, 6, leniency=1.5, noise=0.9, a=0.45))
    assert sum(status.shown_better for status in found) >= 14
    assert any("for people like these 100 raters" in status.verdict for status in found)


@pytest.mark.parametrize("policy", ["uniform", "best-arm", "detc-auto"])
def test_a_lenient_rater_does_not_crown_the_arm_that_they_met_most(policy):
    def rate(pull):
        is_kind = rng.random() < (0.8 if pull.arm == "b" else 0.2)
        rater = f"{'kind' if is_kind else 'stern'} {rng.randrange(10)}"
        return Rating(pull.id, rng.gauss(3 * is_kind + (pull.arm == "a"), 0.3), rater=rater)

    class Crowd(MemoryBackend):
        async def send(self, pulls):
            self.reply(*map(rate, pulls))

    for ledger in (None, "study.db"):
        rng, policy_ = random.Random(1), f"{policy}:min_batch=80" if policy != "uniform" else policy
        settings = {"arms": ["a", "b"], "horizon": 400, "seed": 1, "ledger": ledger}
        result = anyio.run(lambda: detc_async.run(policy_, Crowd(), **settings))  # noqa: B023
        assert result.winner == "a"
        assert result.totals["b"].mean > result.totals["a"].mean, "these are the raw rewards"
    assert detc_async.status("study.db").winner == "a"


@pytest.mark.parametrize("each", [1, 10**6])
@pytest.mark.parametrize("items", [None, list(range(200))])
def test_with_one_answer_each_or_one_rater_the_figures_are_the_plain_ones(each, items):
    named = rated(People(1, each, a=0.6), "best-arm", horizon=300, items=items)
    people = People(1, each, a=0.6)
    with create(horizon=300, items=items, name="plain.db") as study:
        play(study, lambda pull: people.rate(pull).value)
        plain = study.status()
    assert (named.arms, named.lead, named.shown_better) == (plain.arms, plain.lead, True)
    assert ("in the view of this one rater" in named.verdict) == (each > 1)


def test_the_first_rater_does_not_speak_for_those_to_come():
    with create(horizon=600) as study:
        study.record(list(map(People(1, 999, a=2).rate, study.next())))
        status = study.status()
    assert not status.shown_better
    assert "The one rater so far prefers it" in status.verdict


@pytest.mark.parametrize(("lead", "least", "most"), [(0, 0, 1), (0.8, 16, 20)])
def test_several_raters_on_each_pull_of_shared_items(lead, least, most):
    shown = 0
    for seed in range(20):
        people, rng = People(seed, 1, leniency=1, taste=0.3, a=lead), random.Random(seed)
        ease = defaultdict(lambda: rng.gauss(0, 2))  # noqa: B023
        settings = {"items": list(range(60)), "combine": "mean", "horizon": 120, "seed": seed}
        with create("uniform", "ab", f"{seed}.db", **settings) as study:
            for pull in study.next():
                more, raters = ease[pull.item] + rng.gauss(0, 0.7), rng.sample(range(30), 3)
                study.record([people.rate(pull, f"person {n}", more) for n in raters])
            shown += study.status().shown_better
    assert least <= shown <= most


@pytest.mark.parametrize(
    "column", ["WorkerId", "ASSIGNMENT:worker_id", "PROLIFIC_PID", "annotator", "Judge"]
)
def test_a_files_raters_are_found_and_a_later_file_may_name_them(column):
    with create("uniform", horizon=6) as study:
        rows = [[pull.id, 3, 7.0 + n % 2] for n, pull in enumerate(study.next())]
    detc("record", "study.db", write_rows("bare.csv", ["pull_id", "reward", "x"], rows))
    named = write_rows("named.csv", ["pull_id", "reward", column], rows)
    option = ["--rater-column", column] if column == "Judge" else []
    assert detc_json("record", "study.db", named, *option)["repeated"] == 6
    with Study.open("study.db") as study:
        assert [row["rater"] for row in study.export(answers=True)] == ["7", "8"] * 3
        assert study.status().raters == 2


def test_label_studios_exports_name_their_annotators():
    from detc_async._tables.reader import Hints, read_table

    for suffix in ("csv", "json"):
        table = read_table(shared(f"data/label_studio_export.{suffix}"), ["pull_id"], Hints())
        assert "1" in {cell for _, (cell,) in table.rows([table.column("annotator")])}


def test_two_raters_who_agree_are_two_answers_and_an_approval_keeps_the_rater():
    with create("uniform", horizon=3, combine="mean") as study:
        pull = study.next()[0]
        assert [study.record({pull.id: 4}, rater=r).new for r in ("ann", "bob", "ann")] == [1, 1, 0]
        study.record([Withdrawal(pull.id, source="ann"), Reward(pull.id, 4, "ann", approved=True)])
        assert sorted(row["rater"] for row in study.export(answers=True)) == ["ann", "bob"]


@pytest.mark.anyio
async def test_a_leases_participant_is_its_rater():
    create("uniform", horizon=6).close()
    leases = LeaseBackend(repeat=True)
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(detc_async.resume, "study.db", leases)
        for number, name in enumerate("xyxyxy"):
            await leases.answer((await leases.take(name, session=f"s{number}")).pull.id, 1)
    with Study.open("study.db") as study:
        assert [row["rater"] for row in study.export(answers=True)] == list("xyxyxy")


def test_where_silence_counts_those_who_clicked_are_not_taken_for_lenient():
    with create("uniform", "ab", horizon=600, rewards="binary", on_timeout="zero") as study:
        rng, pulls = random.Random(1), study.next()
        clicked = [pull for pull in pulls if rng.random() < (0.5 if pull.arm == "a" else 0.2)]
        study.record([Rating(pull.id, 1, rater=str(n % 20)) for n, pull in enumerate(clicked)])
        study.close_round()
        assert study.status().shown_better


def test_the_report_numbers_the_raters_and_finds_the_careless():
    people = People(1, 30, leniency=0.5, a=2, b=1)
    with create("uniform", horizon=330) as study:
        pulls = study.next()
        study.record([people.rate(pull) for pull in pulls[:300]])
        study.record({pull.id: 5 for pull in pulls[300:]}, rater="secret name")
        page = study.report()
    assert "11 raters, of whom 1 always gave the same answer" in page
    assert not re.search("secret name|person \\d", page)
    rows = re.findall(r"<tr><td>(\d+)</td><td>30</td><td>(.*?)</td><td>(.*?)</td>", page)
    assert (rows[0][0], rows[0][2]) == ("11", "always the same answer")
    assert float(rows[0][1]) > 3
    assert all(float(agreement) > 0.4 for _, _, agreement in rows[1:])


@pytest.mark.parametrize("size", [64, 256, 1000, 5000])
def test_arms_worked_out_as_arrays_are_those_of_the_shuffle(size):
    rng = random.Random(size)
    asked = {"a": size - 20, "b": 13, "c": 7}
    batch = Batch(number=3, first=100, asked=asked, asked_size=size, size=size, first_item=None)
    pulls = sorted(rng.sample(range(100, 100 + size), max(64, size // 3)))
    places = batch.places_of(np.array(pulls), 5)
    assert ["abc"[place] for place in places] == batch.arms_of(pulls, 5)


def test_a_file_is_replayed_by_its_raters():
    rng = random.Random(1)
    rows = [
        [arm, rater, round(leniency + (arm == "a") * 0.3 + rng.gauss(0, 0.3), 2)]
        for rater in range(40)
        for leniency in [rng.gauss(0, 3)]
        for arm in "abc"
    ]
    path, columns = (
        write_rows("r.csv", ["arm", "who", "score"], rows),
        {"arm_column": "arm", "reward_column": "score"},
    )
    known, unknown = (
        compare(["uniform"], from_table(path, **columns, **more), horizon=60, runs=60, processes=1)[
            0
        ]
        for more in ({"rater_column": "who", "per_rater": 6}, {})
    )
    assert known.miss_share < 0.15 < 0.4 < unknown.miss_share
    options = ["--data=r.csv", "--arm-column=arm", "--reward-column=score", "--rater-column=who"]
    found = detc_json("simulate", *options, "--per-rater=6", "--horizon=120")
    assert [result["winner"] for result in found["results"]] == ["a", "a"]
    with pytest.raises(InputError, match="Add --rater-column"):
        from_table(path, **columns, per_rater=6)


def test_arms_that_no_rater_compared_are_not_called_too_close():
    with create("uniform", "ab", horizon=200, rewards="1:5") as study:
        pulls, level = study.next(), {"a": 4, "b": 2}
        study.record([Rating(p.id, level[p.arm] + n % 2, rater=p.arm) for n, p in enumerate(pulls)])
        advice = study.status().advice
    assert ("too close" in advice, "new raters" in advice) == (False, True), advice
