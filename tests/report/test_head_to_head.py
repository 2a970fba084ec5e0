"""The report of a study in pairs."""

import random
import re
from collections import defaultdict
from statistics import mean

import pytest

from detc_async.backends import Rating

from support import rows_of, text_of
from support.studies import create, play


def judge(seed=0):
    """Later names win, and so does the first side."""
    rng = random.Random(seed)
    return lambda pull: rng.choices([1, 0.5, 0], [8 if pull.arm > pull.rival else 2, 1, 3])[0]


def table_in(page):
    body = re.search(r'id="head-to-head".*?<tbody>(.*?)</tbody>', page, re.S)[1]
    cell, rows = r"<td[^>]*>([^<]*)(?:<br><small>(\d+))?", body.split("</tr>")[:-1]
    return {re.search("<bdi>(.*?)</bdi>", row)[1]: re.findall(cell, row) for row in rows}


@pytest.mark.parametrize("graded", [False, True])
def test_who_beat_whom_is_a_count_of_the_answers(graded):
    choose, results, firsts = judge(), defaultdict(list), []

    def answer(pull):
        value = 6 * choose(pull) - 3 if graded else choose(pull)
        results[pull.arm, pull.rival].append(value)
        results[pull.rival, pull.arm].append(-value if graded else 1 - value)
        firsts.append(value)
        return value

    def figure(values):
        return f"{mean(values):.2f}" if graded else f"{mean(values):.0%}"

    with create(pairs=True, horizon=420, rewards="-3:3" if graded else None) as study:
        play(study, answer)
        page, markdown, status = study.report(), study.report("r.md"), study.status()
        rows, caption = rows_of(study.report("r.csv")), study.report("r.svg")
    assert [*table_in(page).items()] == [
        (a, [(figure(its), str(len(its))) if (its := results[a, b]) else ("–", "") for b in "cba"])
        for a in "cba"
    ]
    assert f"| 1. c | – | {figure(results['c', 'b'])} ({len(results['c', 'b'])}) |" in markdown
    side = f"mean grade of {figure(firsts)}" if graded else f"won {figure(firsts)} of 420"
    for fact in (side, "rest on 420 comparisons", "Bradley–Terry"):
        assert fact in page
        assert fact in markdown
    assert sum(map(int, re.findall(r"<span>(\d+) comparisons</span>", page))) == 420
    assert [float(row["mean"]) for row in rows] == [arm.mean for arm in status.arms[::-1]]
    assert ("mean grade" if graded else "share of wins") + " against all the others" in caption


def test_the_table_stops_growing():
    with create("uniform", [f"arm {n:02}" for n in range(40)], pairs=True, horizon=3200) as study:
        play(study, judge())
        page, markdown = study.report(), study.report("r.md")
    assert [len(cells) for cells in table_in(page).values()] == [12] * 12
    assert "the best 12 of 40 arms" in page
    assert "| 13. " not in markdown


def test_before_any_answer_and_after_an_amendment():
    with create(pairs=True, horizon=300, items=[f"case {n}" for n in range(500)]) as study:
        assert 'head-to-head"' not in study.report()
        play(study, judge(), rounds=1)
        study.amend(add_arms=["d"], retire_arms=["a"])
        assert sorted(table_in(study.report())) == ["a", "b", "c"]
        study.report("r.md")
        used = {row["item"] for row in study.export(answers=True)}
    assert f"in pairs on {len(used)} of 500 items" in text_of("r.md")


def test_a_rater_who_always_takes_the_first_side_or_the_worse_one_stands_out():
    habits = {
        **dict.fromkeys(["r1", "r2", "r3", "r4"], lambda pull: float(pull.arm > pull.rival)),
        "lazy": lambda _: 1,
        "contrary": lambda pull: float(pull.arm < pull.rival),
    }
    with create("uniform", pairs=True, horizon=360) as study:
        turns = zip(study.next(), [*habits] * 60, strict=True)
        study.record([Rating(pull.id, habits[name](pull), rater=name) for pull, name in turns])
        found = re.findall(r"<tr><td>(\d)</td><td>60</td><td>(.*?)</td><td>(.*?)<", study.report())
    rows = {[*habits][int(number) - 1]: rest for number, *rest in found}
    assert float(rows["lazy"][0]) == pytest.approx(0.5, abs=0.15)
    assert rows.pop("lazy")[1] == "always the same answer"
    assert float(rows.pop("contrary")[1]) < -0.9
    assert all(abs(float(lean)) < 0.15 and float(agrees) > 0.9 for lean, agrees in rows.values())
