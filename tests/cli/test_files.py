"""A study run with nothing but spreadsheets."""

import json
from pathlib import Path

import pytest

import detc_async

from support import answered, detc, detc_json, rows_of, text_of, wait_until, write_rows

NOTHING = dict.fromkeys(
    ["new", "repeated", "conflicting", "blank", "withdrawn", "revised", "bad"], 0
)
MTURK = [
    "HITId",
    "Reward",
    "AssignmentId",
    "AssignmentStatus",
    "Input.pull_id",
    "Answer.reward",
    "Approve",
    "Reject",
]


def start(*options):
    detc("new", "study.db", "--arms", "a,b", "--horizon", 500, "--rewards", "0:5", *options)
    return outstanding()


def outstanding(*options):
    return [row["pull_id"] for row in rows_of(detc("next", "study.db", *options).stdout)]


def record(rows, *options, header=("pull_id", "reward")):
    counts = detc_json("record", "study.db", write_rows("r.csv", header, rows), *options)
    assert counts.keys() == NOTHING.keys()
    return {kind: count for kind, count in counts.items() if count}


def record_mturk(rows):
    padded = [["H1", "$0.05", *row] for row in rows]
    return record(padded, "--status-column", "AssignmentStatus", header=MTURK)


def total():
    return sum(arm.answered * (arm.mean or 0) for arm in detc_async.status("study.db").arms)


def test_a_whole_study():
    write_rows("arms.csv", ["Name", "text"], [["=bad", '+hi, "you"'], ["good 😀", "two\nlines"]])
    done = detc("new", "study.db", "--arms-file", "arms.csv", "--horizon", 400, "--rewards", "1:5")
    assert "detc next study.db" in done.stderr
    states = []
    while rows := rows_of((batch := detc("next", "study.db")).stdout):
        assert "detc record study.db" in batch.stderr
        assert {(r["arm"], r["text"]) for r in rows} <= {
            ("'=bad", '\'+hi, "you"'),
            ("good 😀", "two\nlines"),
        }
        states.append(detc_json("status", "study.db")["state"])
        record([[row["pull_id"], 5 if row["arm"] == "good 😀" else 1] for row in rows])
    assert states == ["waiting", "committed"]

    status = detc_json("status", "study.db")
    assert (status["state"], status["winner"], status["outstanding"]) == ("finished", "good 😀", 0)
    assert set(status["arms"][0]) == {"chance_best", "retired", "rank"} | {
        "name",
        "issued",
        "answered",
        "mean",
        "low",
        "high",
        "handed_out",
    }
    exported = detc("export", "study.db", "-o", "all.csv")
    assert exported.stderr == "Wrote all.csv.\n"
    assert [row["status"] for row in rows_of(text_of("all.csv"))] == ["answered"] * 400
    assert detc_json("record", "study.db", "all.csv") == NOTHING | {"repeated": 400}


def test_nothing_overwrites_a_ledger():
    start()
    before = Path("study.db").read_bytes()
    assert (
        "already exists"
        in detc("new", "study.db", "--arms", "x,y", "--horizon", 9, status=2).stderr
    )
    for command in ("next", "export", "report"):
        assert "overwrite" in detc(command, "study.db", "-o", "study.db", status=2).stderr
    assert Path("study.db").read_bytes() == before


def test_a_huge_batch_is_served_in_parts():
    detc("new", "study.db", "--arms", "a,b", "--horizon", "1e12", "--policy", "uniform")
    first, second = outstanding("--limit", 5), outstanding("--limit", 5, "--offset", 5)
    assert first + second == outstanding("--limit", 10)
    record([[pull, 1] for pull in first])
    assert outstanding("--limit", 5) == second


def test_each_row_is_counted_by_its_outcome():
    a, b, c, *_ = start()
    rows = [[a, 1], [a, "1.0"], [a, 2], [b, ""], [c.upper(), "4,5"]]
    assert (
        record(rows, "--dry-run")
        == record(rows)
        == {"new": 2, "repeated": 1, "conflicting": 1, "blank": 1}
    )
    assert total() == 5.5
    assert record([[a, 2], [a, 3]], "--revise") == {"revised": 1, "conflicting": 1}
    assert record([[a, 2], [a, 3]], "--revise") == {"repeated": 1, "conflicting": 1}
    assert total() == 7.5


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("NaN", "not a finite"),
        ("6", "outside the declared range 0:5"),
        ("meh", "--map LABEL=NUMBER"),
    ],
)
def test_one_bad_row_records_nothing_unless_it_is_skipped(cell, message):
    a, b, *_ = start()
    rows = [[a, 1], [b, cell], ["p0-forged", 1]]
    refusal = detc("record", "study.db", write_rows("r.csv", ["pull_id", "reward"], rows), status=2)
    assert "row 3, column 'reward'" in refusal.stderr
    assert "row 4, column 'pull_id'" in refusal.stderr
    assert message in refusal.stderr
    assert total() == 0
    assert record(rows, "--skip-bad") == {"new": 1, "bad": 2}


def test_a_cumulative_export_with_rejections_and_an_overturned_one():
    a, b, c, *_ = ids = start()
    day1 = [["A1", "Submitted", a, 3], ["A2", "Submitted", b, 4]]
    day2 = [["A1", "Rejected", a, 3], ["A2", "Rejected", b, 4], ["A0", "Rejected", c, "junk"]]
    day3 = [["A3", "Approved", a, 3], day2[0], ["A2", "Approved", b, 4], day2[2]]
    assert record_mturk(day1) == {"new": 2}
    assert record_mturk(day2) == {"withdrawn": 3}
    assert record_mturk(day1) == {"repeated": 2}, "an older export does not undo a rejection"
    assert outstanding() == ids
    assert record_mturk(day3) == {"new": 2, "repeated": 2}
    assert record_mturk(day3) == {"repeated": 4}
    assert total() == 7


def test_statuses_with_no_assignment_ids():
    def with_status(rows):
        return record(rows, "--status-column", "status", header=["pull_id", "reward", "status"])

    a, b, *_ = start()
    record([[a, 3], [b, 4]])
    assert with_status([[a, "", "EXPIRED"]]) == {"blank": 1}, "it gave no answer to withdraw"
    assert with_status([[a, 3, "Returned"]]) == {"withdrawn": 1}
    both = [[a, 3, "Approved"], [a, 3, "Returned"]]
    assert (with_status(both)["new"], with_status(both)) == (1, {"repeated": 2})
    assert record([[b, "rejected"]], "--status-column=s", header=["pull_id", "s"]) == {
        "withdrawn": 1
    }
    assert record([[b, "approved"]], "--status-column=s", header=["pull_id", "s"]) == {"new": 1}
    assert total() == 7


def test_work_withdrawn_from_a_closed_round_stops_counting_and_stays_out():
    rows = [[pull, 2] for pull in start()]
    record(rows)
    second = outstanding()
    record([[*rows[0], "Rejected"]], "--status-column=s", header=["pull_id", "reward", "s"])
    assert record(rows) == {"repeated": len(rows)}
    assert answered(detc_async.status("study.db")) == len(rows) - 1
    assert outstanding() == second


def test_rejected_work_is_pointed_out_when_no_status_column_is_named():
    a, *_ = start()
    write_rows("r.csv", MTURK, [["H1", "$0.05", "A1", "Rejected", a, 3]])
    assert "--status-column 'AssignmentStatus'" in detc("record", "study.db", "r.csv").stderr


def test_label_studios_exports_agree_on_the_first_of_two_annotations():
    a, b, *_ = start()

    def annotation(number, rating):
        return {"id": number, "result": [{"from_name": "stars", "value": {"rating": rating}}]}

    tasks = [
        {"data": {"pull_id": a}, "annotations": [annotation(3, 4), annotation(4, 1)]},
        {"data": {"pull_id": b}, "annotations": [{"id": 5, "was_cancelled": True, "result": []}]},
    ]
    rows = [[4, a, '[{"rating":1}]'], [3, a, '[{"rating":4}]']]
    record(rows, "--reward-column=stars", header=["annotation_id", "pull_id", "stars"])
    piped = detc(
        "record", "study.db", "-", "--reward-column=stars", stdin=json.dumps(tasks).encode()
    )
    assert piped.stdout.splitlines() == [
        "Recorded 0 new answers.",
        "1 row was recorded already.",
        "1 row disagreed with an earlier answer or came too late, and did not count.",
        "1 row had no answer.",
    ]
    assert total() == 4


def test_close_round_goes_on_and_stragglers_still_count():
    first = start()
    record([[pull, 1] for pull in first[:3]])
    assert "3 of its 10 answers" in detc("close-round", "study.db").stdout
    assert "No round is open" in detc("close-round", "study.db").stdout
    assert not set(first) & set(outstanding())
    assert record([[first[3], 1]]) == {"new": 1}


def test_a_quorum_closes_the_round_only_after_the_whole_file():
    first = start("--quorum", 0.5, "--on-timeout", "zero")
    assert record([[pull, 1] for pull in first[1:]]) == {"new": len(first) - 1}
    assert answered(detc_async.status("study.db")) == len(first)
    outstanding()
    assert record([[first[0], 1]]) == {"conflicting": 1}, "a decision has used its zero"


@pytest.mark.parametrize("on_timeout", ["drop", "reissue"])
def test_next_applies_the_deadline(on_timeout):
    first = start("--deadline", "1ms", "--on-timeout", on_timeout)
    second = wait_until(outstanding)
    assert (second == first) == (on_timeout == "reissue")


def test_a_batch_file_with_answers_typed_into_it_is_not_replaced():
    ids = start()
    for _ in range(2):
        detc("next", "study.db", "-o", "batch.csv")
    write_rows("batch.csv", ["pull_id", "arm", "round", "reward"], [[ids[0], "a", 1, 4]])
    typed = text_of("batch.csv")
    for command in ("next", "export"):
        assert "may hold answers" in detc(command, "study.db", "-o", "batch.csv", status=2).stderr
    assert text_of("batch.csv") == typed
