"""A judge's reply is prose, and an evaluation tool's log is nested."""

import json
import re
import shlex
from pathlib import Path

import pytest

from detc_async import InputError
from detc_async._tables import json_stream
from detc_async._tables.labels import number_in

from support import ROOT, detc, text_of, write_rows
from support.studies import create, noisy, play


@pytest.fixture
def study():
    with create("uniform", "ab", horizon=60, rewards="0:10", combine="mean") as found:
        yield found


def record(study, *cells, **options):
    rows = zip((pull.id for pull in study.next()), cells, strict=False)
    study.record(write_rows("replies.csv", ["pull_id", "reward"], rows), **options)
    return [row["reward"] for row in study.export()][: len(cells)]


@pytest.mark.parametrize(
    ("reply", "reward"),
    [
        ("1. The answer is right.\n2. It is short.\nScore: 9", 9),
        ("1. The answer is right, so I give it 9", 9),
        ("2 - I found two faults in this reply, but it still earns a 7/10 overall", 7),
        ("Use the form [[5]]. Rating: [[8]]", 8),
        ("3. Overall it reads well. **Rating:** 6.5", 6.5),
        ("Fine. " * 500 + "<score>4</score>", 4),
        ("Score (1-10): 8", 8),
        ("Fine work. Score (1–10): 9", 9),
        ("It reads well. **Rating (0 to 10):** 9", 9),
        ("It is fair.\nScore: 6\nSubscore: 2", 6),
        ("Es ist recht gut so. Score: 7,5", 7.5),
    ],
    ids=range(11),
)
def test_prose_is_refused_with_a_pattern_that_fits(study, reply, reward):
    with pytest.raises(InputError, match=re.escape(reply[:10])) as refusal:
        record(study, reply)
    (pattern,) = shlex.split(str(refusal.value).rpartition("--pattern")[2])
    assert record(study, reply, pattern=pattern) == [reward]


@pytest.mark.parametrize(
    "prose",
    [
        "1. The answer is right",
        "1. Correct and complete.",
        "1. Score: 9",
        "2) It has a fault",
        "The fault is in step: 2",
        "429 - Too Many Requests",
        "500: Internal Server Error",
        "Timeout (30)",
        "Cannot grade (0)",
    ],
)
def test_a_short_sentence_is_no_label(prose):
    assert number_in(prose) is None


@pytest.mark.parametrize(
    "label",
    [
        "3. Neither agree nor disagree",
        "3 - Perceptible, but not annoying",
        "3 - Fair (50%)",
        "Score: 3",
    ],
)
def test_a_short_label_holds_its_number(label):
    assert number_in(label) == 3


@pytest.mark.parametrize(
    ("cells", "odd"),
    [
        (["Score: 7", "Score: 3", "Confidence: 0.9"], "Confidence: 0.9"),
        (["1", "7", "1. Correct"], "1. Correct"),
        (["Score: 7", "Score: 3", "8"], None),
        (["1 - Bad", "2", "3", "4", "5 - Excellent", "1 - bad"], None),
    ],
)
def test_labels_that_make_no_one_scale_are_shown(cells, odd):
    notices = []
    with create("uniform", horizon=30, on_event=notices.append) as study:
        record(study, *cells)
    told = [notice.message for notice in notices if "--pattern" in getattr(notice, "message", "")]
    assert [odd in message for message in told] == ([True] if odd else [])


def test_replies_that_the_pattern_misses_are_bad_and_then_missing(study):
    cells = [
        "Score: 7" if pull.arm == "a" or n % 4 == 0 else "I refuse"
        for n, pull in enumerate(study.next())
    ]
    with pytest.raises(InputError, match="finds nothing in 'I refuse'"):
        record(study, *cells, pattern=r"Score: (\d+)")
    record(study, *cells, pattern=r"Score: (\d+)", skip_bad=True)
    assert "missing answers unevenly" in study.status().verdict


@pytest.mark.parametrize(
    ("reply", "pattern"),
    [
        ("Score: 7.5", r"Score: (\d+)"),
        ("I give 10", r"(\d)"),
        ("Score: -3", r"(\d+)"),
        ("Score (0-10) - 6", r"Score\W+(\d+)"),
        ("Score: 10", r"Score:.*(\d+)"),
        ("Score: 7.5", r"Score:.*(\d+)"),
        ("Score: 7.5.", r"Score: (\d+)\."),
        ("Score: 7,5 in all", r"Score: (\d+).*"),
        ("Score: 7.5", r"Score: (\d+)[^a-z]*$"),
        ("Score: 7.5", r"Score: \K\d+"),
        ("Score: .5", r"(\d+)"),
        ("Score: 7½", r"(\d+)"),
        ("Score: 1,000", r"Score: (\d+)"),
        ("Score: 1e-3", r"Score: (\d+)"),
        ("Score: -3", r"Score\W+(\d+)"),
        ("Score: **−3**", r"(\d+)"),
        ("7.5/10", r"(\d+)/10"),
        ("7-8/10", r"(\d+)/10"),
        ("7 – 8/10", r"(\d+)/10"),
        ("7 to 8/10", r"(\d+)/10"),
        ("Score: 7 or 8", r"Score: (\d+)"),
        ("It is between 7 and 8", r"(\d+)"),
        ("Score: 7-8", r"(-?\d+(?:[.,]\d+)?)"),
        ("Of 1-10", r"(10|\d)"),
    ],
)
def test_a_pattern_that_cuts_a_number_is_refused(study, reply, pattern):
    with pytest.raises(InputError, match="only a part of"):
        record(study, reply, pattern=pattern)


@pytest.mark.parametrize(
    ("reply", "pattern", "reward"),
    [
        ("Score: 7.", r"Score: (\d+)", 7),
        ("Score: 8.0", r"Score: (\d+)", 8),
        ("Score: 08", r"Score:.*(\d+)", 8),
        ("Score: 6, as 2 fail", r"Score: (\d+)", 6),
        ("Score: 7 - 3 faults", r"Score: (\d+)", 7),
        ("Score - 7", r"Score\W+(\d+)", 7),
        ("Score-7", r"Score\W+(\d+)", 7),
        ("It is fine.7", r"(\d+)", 7),
        ("On 1-10: 8/10", r"(\d+)/10", 8),
    ],
)
def test_a_whole_number_may_stand_beside_signs_and_other_numbers(study, reply, pattern, reward):
    assert record(study, reply, pattern=pattern) == [reward]


@pytest.mark.parametrize(
    ("reply", "pattern", "reward"),
    [
        ("5,6", r"(\d),6", 5),
        ("5,6", r"(\d+)(?=,\d)", 5),
        ("Of 1-10", r"\d+-(\d+)", 10),
        ("7-8/10", r"(\d+)(?:-\d+)?/10", 7),
        ("Score -7", r"Score -(\d+)", 7),
    ],
)
def test_a_pattern_may_cut_where_it_spells_out_the_other_part(study, reply, pattern, reward):
    assert record(study, reply, pattern=pattern) == [reward]


def test_a_space_that_does_not_break_is_a_space(study):
    assert record(study, "Score:\u00a07", "Score: 3", pattern=r"Score: (\d+)") == [7, 3]


def test_an_empty_log_is_called_empty(study):
    Path("log.json").write_text("\n")
    with pytest.raises(InputError, match="empty"):
        study.record("log.json", rows="samples")


def test_what_a_pattern_finds_may_be_a_label(study):
    found = record(
        study, "GRADE: C", "so GRADE: I", "", pattern=r"GRADE: (\w)", labels={"C": 1, "I": 0}
    )
    assert found == [1, 0, None]


@pytest.mark.parametrize(
    ("pattern", "message"),
    [("(a|aa)+$", "takes too long"), ("(", "Can't read"), ("((a{999}){999}){999}", "repeats too")],
)
def test_a_bad_pattern_is_refused_even_if_bad_rows_are_skipped(study, pattern, message):
    with pytest.raises(InputError, match=message):
        record(study, "a" * 100 + "b", pattern=pattern, skip_bad=True)


def test_a_path_reaches_into_a_fence(study):
    reply = 'Like ```{"score": 1}```, so:\n```json\n{"why": "good", "score": 8}\n```\nDone.'
    with pytest.raises(InputError, match=r"reward\.score"):
        record(study, reply)
    assert record(study, reply, reward_column="reward.score") == [8]


def test_the_last_object_with_that_key_counts_in_or_out_of_a_fence(study):
    replies = [
        'Not {"score": 10}, but\n```{"score": 2}```',
        'Sure! {"score": 7} I hope that helps.',
        '```json\n{"score": 3}\n```\nIt fails on ```x = {"a": 1}```, and on {braces}.',
        "I refuse.",
    ]
    assert record(study, *replies, reward_column="reward.score") == [2, 7, 3, None]


def test_a_fence_and_a_later_object_outside_it_could_each_be_the_verdict(study):
    reply = '```json\n{"score": 9}\n```\nThe output had `{"score": 1}` in it.'
    with pytest.raises(InputError, match="row 3"):
        record(study, '{"score": 4}', reply, reward_column="reward.score")


def test_a_pattern_reads_each_reply_in_a_list(study):
    replies = json.dumps(["Score: 8", "Score: 9", "Score: 1"])
    assert record(study, replies, pattern=r"Score: (\d+)") == [6]


def test_an_error_text_is_not_offered_as_a_reward(study):
    with pytest.raises(InputError, match="'429 Too Many Requests='"):
        record(study, "429 Too Many Requests")


@pytest.mark.parametrize("broken", ['```json\n{"score": 7,}\n```', '```json\n{"score": 7, "wh'])
@pytest.mark.parametrize("before", ["", 'Like ```{"score": 1}```, so:\n'])
def test_a_reply_whose_json_is_broken_is_a_bad_row(study, broken, before):
    with pytest.raises(InputError, match=r"(?s)row 3.*--pattern") as refusal:
        record(study, '{"score": 4}', before + broken, reward_column="reward.score")
    (pattern,) = shlex.split(str(refusal.value).rpartition("--pattern")[2])
    assert record(study, '{"score": 4}', before + broken, pattern=pattern) == [4, 7]


@pytest.mark.parametrize("rater", [None, "judge"])
def test_a_list_of_numbers_is_several_answers(study, rater):
    assert record(study, "[5, 5, 2]", "[3, null]", rater=rater) == [4, 3]
    assert study.record("replies.csv", rater=rater).new == 0
    with pytest.raises(InputError, match="outside the declared range"):
        record(study, "[5, 50]")


@pytest.mark.parametrize("as_file", [False, True])
def test_a_raters_list_is_one_piece_of_work(study, as_file):
    pull = study.next()[0].id

    def reward_after(answers, rater="ann", **options):
        given = write_rows("r.csv", ["pull_id", "reward"], [[pull, answers]])
        study.record(given if as_file else {pull: answers}, rater=rater, **options)
        return study.export()[0]["reward"]

    assert reward_after([5, 5, 2]) == 4
    assert reward_after([5, 3], "bob") == 4
    assert reward_after([1, 3], revise=True) == 3
    assert reward_after(7, revise=True) == 5
    study.record(write_rows("gone.csv", ["pull_id", "WorkerId"], [[pull, "bob"]]), withdraw=True)
    assert study.export()[0]["reward"] == 7


@pytest.mark.parametrize("as_file", [False, True])
def test_gaps_in_lists_are_told_by_arm(as_file):
    notices = []
    with create("uniform", "ab", horizon=20, combine="mean", on_event=notices.append) as study:
        lists = {pull.id: [1 if pull.arm == "a" else None, 4, 5] for pull in study.next()}
        rows = [(pull, json.dumps(its)) for pull, its in lists.items()]
        found = study.record(write_rows("r.csv", ["pull_id", "reward"], rows) if as_file else lists)
    assert (found.new, found.blank) == (50, 0)
    assert any("10 for 'b'" in getattr(notice, "message", "") for notice in notices)


@pytest.mark.parametrize("chunk", [1, 7, 2**16])
def test_rows_inside_one_object(study, monkeypatch, chunk):
    monkeypatch.setattr(json_stream, "_CHUNK", chunk)
    rows = [{"pull_id": pull.id, "reward": 4.25} for pull in study.next(limit=3)]
    log = {"n": 1234.5e-3, "runs": [{"rows": "]}"}], "outcome": {"ok": True, "rows": rows}, "z": []}
    Path("log.json").write_text(json.dumps(log, indent=chunk % 2 or None))
    for path in (None, "outcome.row", "n"):
        with pytest.raises(InputError, match=r"--rows outcome.rows \(3 rows\), or --rows runs"):
            study.record("log.json", rows=path)
    assert study.record("log.json", rows="outcome.rows").new == 3


def test_an_object_too_large_for_one_row_is_streamed(study):
    rows = [{"pull_id": pull.id, "reward": 4, "trace": "x" * 10**6} for pull in study.next()]
    Path("log.json").write_text(json.dumps({"samples": rows[:40]}))
    with pytest.raises(InputError, match="--rows samples"):
        study.record("log.json")
    assert study.record("log.json", rows="samples").new == 40


LOGS = {
    "promptfoo": lambda ids: {
        "evalId": "e",
        "results": {
            "prompts": [{"label": "p"}],
            "results": [
                {"vars": {"pull_id": i}, "score": score, "failureReason": reason}
                for i, score, reason in zip(ids, (1, 0, 0), (0, 1, 2), strict=True)
            ],
        },
    },
    "Inspect": lambda ids: {
        "results": {"scores": [{"name": "match"}]},
        "samples": [
            {"id": i, "epoch": 1, "scores": value and {"match": {"value": value}}}
            for i, value in zip(ids, ("C", "I", None), strict=True)
        ],
    },
    "lm-evaluation-harness": lambda ids: [
        {"doc_id": n, "doc": {"pull_id": i}, "filter": "none", "exact_match": 1.0 - n}
        for n, i in enumerate(ids[:2])
    ],
}


@pytest.mark.parametrize("tool", LOGS)
def test_the_manuals_options_read_each_tools_log(study, tool):
    log = LOGS[tool]([pull.id for pull in study.next(limit=3)])
    Path("log.json").write_text("\n".join(map(json.dumps, log if isinstance(log, list) else [log])))
    options = re.search(rf"^\| {tool}.*?\| `(.*?)`", text_of(ROOT / "docs/files.md"), re.M)[1]
    detc("record", "study.db", "log.json", *shlex.split(options))
    assert [row["reward"] for row in study.export()][:3] == [1, 0, None]


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    ("more", "names", "note"),
    [
        ("question_id", {"10", "11", "12"}, "'question_id' names"),
        ("answer", {"1", "2", "3"}, "its number"),
    ],
)
def test_items_need_no_column_named_item(as_file, more, names, note):
    items, notices = (
        [{"group_id": "g", "question": f"Q{n}", more: str(10 + n)} for n in range(3)],
        [],
    )
    Path("items.jsonl").write_text("\n".join(map(json.dumps, items)))
    with create(
        "uniform", items="items.jsonl" if as_file else items, on_event=notices.append
    ) as study:
        pulls = study.next()
    assert ({pull.item for pull in pulls}, set(pulls[0].fields)) == (names, {"item", *items[0]})
    assert note in notices[0].message


def test_a_notebook_shows_the_verdict_and_the_arms():
    with create("uniform", ["<b>", "c"], horizon=100) as study:
        play(study, noisy(c=3))
        page = study._repr_html_()
        assert page == study.status()._repr_html_()
        assert study.status().verdict.replace("<b>", "&lt;b&gt;") in page
    assert "<td>&lt;b&gt;</td><td>2</td><td>50</td>" in page
