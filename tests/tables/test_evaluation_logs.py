"""An evaluation tool's log has rows that look like scores and are none."""

import json
from pathlib import Path

import pytest

from detc_async import InputError

from support import detc
from support.studies import create

PROMPTFOO = ("--rows=results.results", "--id-column=vars.pull_id", "--reward-column=score")
HARNESS = {"id_column": "doc.pull_id", "reward_column": "exact_match"}


def graded(score, failure, **component):
    result = {"componentResults": [{"pass": True, "score": 1}, {"score": score, **component}]}
    return {"score": score, "failureReason": failure, "gradingResult": result, "latencyMs": 5}


PASSED, FAILED = graded(1, 0), graded(0, 1, reason='It says {"graderError": true}.')
JUDGE_DOWN = graded(0, 1, metadata={"graderError": True})
IN_A_SET = graded(0, 1, componentResults=[{"metadata": {"graderError": True}}])
MODEL_DOWN = {"score": 0, "failureReason": 2, "gradingResult": None, "latencyMs": 5}


def record_promptfoo(results, *options, status=0):
    """What the command said, and the rewards of the pulls in the log."""
    with create("uniform", "ab", horizon=20) as study:
        pulls = zip(study.next(), results, strict=False)
        rows = [{"vars": {"pull_id": pull.id}, **result} for pull, result in pulls]
        Path("log.json").write_text(json.dumps({"results": {"results": rows}}))
        said = detc("record", "study.db", "log.json", *options, status=status).stderr
        return said, [row["reward"] for row in study.export()][: len(results)]


@pytest.mark.parametrize("where", [[], ["--where=failureReason!=2"]])
def test_promptfoos_zeros_for_a_judge_or_a_model_that_was_down_are_left_out(where):
    results = [PASSED, FAILED, JUDGE_DOWN, IN_A_SET, MODEL_DOWN]
    said, rewards = record_promptfoo(results, *PROMPTFOO, *where)
    assert rewards == [1, 0, None, None, None]
    assert "Left out 2 rows of log.json whose judge failed" in said
    assert ("1 row of log.json whose model call failed" in said) == (not where)


def test_a_log_whose_judge_was_down_throughout_records_nothing():
    said, rewards = record_promptfoo([JUDGE_DOWN] * 2, *PROMPTFOO)
    assert rewards == [None, None]
    assert "whose judge failed" in said


@pytest.mark.parametrize(
    ("where", "rewards"),
    [
        ("gradingResult.componentResults!~graderError", [1, None, None]),
        ("failureReason<3", [1, None, 0]),
    ],
)
def test_a_condition_on_the_same_column_has_the_say(where, rewards):
    results = [PASSED, JUDGE_DOWN, MODEL_DOWN]
    assert record_promptfoo(results, *PROMPTFOO, "--where", where)[1] == rewards


def test_a_judge_that_was_down_does_not_spoil_a_latency():
    options = (*PROMPTFOO[:2], "--reward-column=latencyMs")
    assert record_promptfoo([PASSED, JUDGE_DOWN, MODEL_DOWN], *options)[1] == [5, 5, None]


def write_harness_log(rows):
    lines = (
        json.dumps({"doc_id": 0, "doc": {"pull_id": pull.id}, "filter": name, "exact_match": score})
        for pull, name, score in rows
    )
    Path("log.jsonl").write_text("\n".join(lines))


@pytest.mark.parametrize("combine", ["first", "mean", "max"])
@pytest.mark.parametrize("options", [{}, {"revise": True}, {"skip_bad": True}])
def test_a_task_with_two_filters_needs_one_chosen(combine, options):
    with create("uniform", "ab", horizon=4, combine=combine) as study:
        scores = {"strict-match": 0, "flexible-extract": 1}
        write_harness_log((pull, *score) for score in scores.items() for pull in study.next())
        advice = "--where filter=strict-match, or --where filter=flexible-extract"
        with pytest.raises(InputError, match=advice):
            study.record("log.jsonl", **HARNESS, **options)
        assert study.record("log.jsonl", **HARNESS, where=["filter=flexible-extract"]).new == 4
        assert [row["reward"] for row in study.export()] == [1] * 4


def test_joined_tasks_may_each_have_their_own_filter():
    with create("uniform", "ab", horizon=4) as study:
        write_harness_log((pull, f"filter-{pull.arm}", 1) for pull in study.next())
        assert study.record("log.jsonl", **HARNESS).new == 4


def test_filters_that_are_named_as_sources_are_combined():
    with create("uniform", "ab", horizon=4, combine="mean") as study:
        write_harness_log((pull, f"f{score}", score) for score in (0, 1) for pull in study.next())
        study.record("log.jsonl", **HARNESS, source_column="filter")
        assert [row["reward"] for row in study.export()] == [0.5] * 4
