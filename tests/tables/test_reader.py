"""Files as people really save them give the same result as a clean one, or a message."""

import io
import json
import zipfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detc_async import InputError
from detc_async._tables import decoding, formulas, grids
from detc_async._tables.numbers import NumberReader
from detc_async._tables.reader import Hints, read_table
from detc_async._tables.writer import write_table
from detc_async.simulation import from_table
from detc_async.simulation._delays import read_delays

from support import shared

CLEAN = "arm,reward\nCafé,4.5\nCafé,1\nb,0\n"
MEANS = {"b": 0, "Café": 2.75}
RECORDS = [
    {"arm": "Café", "reward": 4.5},
    {"arm": "Café", "reward": True},
    {"arm": "b", "reward": 0},
]


def saved(content):
    Path("table").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path("table")


def means(content, **options):
    return from_table(saved(content), arm_column="arm", reward_column="reward", **options).means


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SHEET = [["Results"], [], ["arm", "reward"], ["Café", 4.5], ["Café", True], ["b", 0]]
SAME = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "German Excel": "sep=;\narm;reward\nCafé;4,5\nCafé;WAHR\nb;FALSCH\n;\n",
    "title and empty rows": "Results, May\n\n" + CLEAN.replace("\nb", "\n,\n\nb"),
    "case and padding": " ARM , Reward \nCafé , 4.5\nCafé,yes\n b,No \n",
    "another spelling of an arm": CLEAN + "CAFÉ,2.75\n",
    "two files joined": CLEAN + "\ufeff" + CLEAN,
    "a totals row": CLEAN + "Total,5.5\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "blanks": CLEAN + "b,\nb,NA\n",
    "MTurk": "HITId,Reward,Input.arm,Answer.reward,Approve,Reject\n"
    "1,$0.05,Café,4.5\n2,$0.05,Café,1\n3,$0.05,b,0\n",
    "Toloka": 'INPUT:arm\tINPUT:text\tOUTPUT:reward\nCafé\t"x\ny"\t4.5\nCafé\t\t1\nb\t\t0\nb\t\t\n',
    "Qualtrics": "arm,reward\nWhich arm,How good?\n"
    + '"{""ImportId"":""arm""}","{""ImportId"":""QID1""}"\n'
    + CLEAN.partition("\n")[2],
    "JSON": json.dumps(RECORDS, indent=1),
    "JSON Lines": "\n\n".join(map(json.dumps, RECORDS)),
    "xlsx": workbook(Notes=[["nothing here"]], Data=SHEET),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_reads_the_same(content):
    assert means(content) == MEANS


REFUSED = {
    "no column 'reward'. Its columns are 'arm', 'score'": "Title\narm;score\na;1\n",
    "labels with no value are 'bad', 'good'": "arm,reward\na,good\nb,bad\n",
    "row 3, column 'reward': nan": "arm,reward\na,1\nb,NaN\n",
    "row 2 has 3 cells": "arm,reward\na,4,5\nb,1\n",
    "row 3: a quote is opened": 'arm,reward\na,1\n"b,1\nb,2\n',
    "1,234 could be 1.234 or 1234": 'arm,reward\na,"1,234"\nb,1\n',
    "row 2 is not UTF-8.*--encoding": "arm,reward\nПривет,1\nb,1\n".encode("cp1251"),
    "several columns that could be 'reward'": "arm,reward,reward\na,1,2\nb,1,1\n",
    "is empty": "\n\n",
    "has no rewards": "arm,reward\n",
    "is not a table": bytes(range(256)) * 4,
    "old or locked Excel": b"\xd0\xcf\x11\xe0" + bytes(99),
    "is damaged": SAME["xlsx"][:900],
    "several sheets: 'May', 'June'": workbook(May=SHEET, June=SHEET),
    "not valid JSON": '{"arm": "a", "reward": 1}\n{"arm": ',
    "nests deeper": '{"a":' * 100_000,
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_names_the_cause(message, content):
    with pytest.raises(InputError, match=message):
        means(content)


def test_hints_settle_what_is_ambiguous():
    table = read_table(saved("имя\nПривет\n".encode("cp1251")), ["имя"], Hints(encoding="cp1251"))
    assert list(table.rows([0])) == [(2, ["Привет"])]
    two = saved(workbook(May=SHEET, June=SHEET[:4]))
    assert len(list(read_table(two, ["arm"], Hints(sheet="june")).rows([0]))) == 1
    assert NumberReader(hints=Hints(decimal=","))("1,234") == 1.234


def test_another_encoding_in_an_unused_column_does_no_harm():
    assert means("arm,reward,note\na,1,Привет\nb,0,\n".encode("cp1251")) == {"a": 1, "b": 0}


def test_files_past_the_limit_are_refused(monkeypatch):
    with zipfile.ZipFile(bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(50_000))
    monkeypatch.setattr(decoding, "LARGEST_FILE", 10_000)
    monkeypatch.setattr(grids, "LARGEST_WORKBOOK", 10_000)
    with pytest.raises(InputError, match="unpacks to over"):
        means(bomb.getvalue())
    with pytest.raises(InputError, match="Split it"):
        means(CLEAN * 1000)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (
            ["TRUE", "yes", "1.0", "4,5", "−2", "1e-3", "50%", "$3.50"],
            [1, 1, 1, 4.5, -2, 0.001, 0.5, 3.5],
        ),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["1.234"], [1.234]),
        (["1,234.5", "1 234.5", "1'234.5"], [1234.5] * 3),
        (["1.234,5", "0,125"], [1234.5, 0.125]),
        (['[{"rating":5}]', '{"choices":["yes"]}', "[]"], [5, 1, None]),
    ],
)
def test_numbers_as_people_spell_them(cells, values):
    assert list(map(NumberReader(cells), cells)) == values


def test_where_keeps_and_drops_rows():
    content = "arm,reward,s\na,1,ok\na,3,Fine\na,9,bad\nb,0,ok\n"
    assert (
        means(content, where=["s=OK", "s=fine"])
        == means(content, where=["s!=bad"])
        == {"a": 2, "b": 0}
    )
    with pytest.raises(InputError, match="holds 'Fine', 'bad', 'ok'"):
        means(content, where=["s=good"])


@pytest.mark.parametrize(
    "content",
    ["seconds\n1.5\n20\n", "1.5\n20\n", "Delays\n\nwait\n1,5\n20\n", "id;Seconds\n1;1,5\n2;20\n"],
)
def test_a_file_of_delays(content):
    assert read_delays(saved(content)) == [1.5, 20]


@given(st.text("=+-@'\t\r\n a;,\"é", max_size=6))
def test_defusing_can_be_undone(text):
    assert formulas.restored(formulas.defused(text)) == text
    assert not formulas.defused(text).lstrip(" ").startswith(tuple("=+-@\t\r"))


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_written_text_is_no_formula_and_round_trips(name):
    texts = ["=1+1", "@SUM(A1)", "-2", '+"x",y\nz 😀', "a;=1", "it's"]
    write_table(Path(name), ["text", "n"], [[text, -1.5] for text in texts])
    rows = read_table(name, ["text"], Hints()).rows([0, 1])
    assert [cells for _, cells in rows] == [[text, "-1.5"] for text in texts]
    if name.endswith("csv"):
        assert Path(name).read_text(encoding="utf-8").splitlines()[1] == "'=1+1,-1.5"
    else:
        assert openpyxl.load_workbook(name).active["A2"].data_type == "s"


FLUENCY = ["Not fluent at all", "Not fluent", "Somewhat fluent", "Fluent", "Very fluent"]
SENTIMENT = [
    "十分负面Very Negative",
    "负面Negative",
    "中性Neutral",
    "正面Positive",
    "十分正面Very Positive",
]
REAL = {
    "hillstrom.csv": (
        {"arm_column": "segment", "reward_column": "visit"},
        [0.1062, 0.1514, 0.1828],
    ),
    "cookie_cats.csv": ({"arm_column": "version", "reward_column": "retention_7"}, [0.182, 0.1902]),
    "mturk_fluency.csv": (
        {
            "arm_column": "Input.model",
            "reward_column": "Answer.fluency",
            "labels": {label: value for value, label in enumerate(FLUENCY, 1)},
        },
        [3.8333, 4.0694, 4.1528],
    ),
    "mturk_sentiment.csv": (
        {
            "arm_column": "company",
            "reward_column": "对提到的科技企业表达的情绪 "
            "sentiment analysis on tech companies.label",
            "labels": {label: n for n, label in enumerate(SENTIMENT, 1)} | {"无关Irrelevant": None},
            "where": ["AssignmentStatus=Approved"],
        },
        [2.7077, 2.9188, 3.0723, 3.0925],
    ),
}


@pytest.mark.parametrize("name", REAL)
def test_real_experiments_give_their_published_means(name):
    options, expected = REAL[name]
    found = from_table(shared(f"data/{name}"), **options).means
    assert sorted(found.values()) == pytest.approx(expected, abs=5e-5)


def test_a_real_table_of_counts():
    counts = {"funny": 3, "somewhat_funny": 2, "unfunny": 1}
    found = from_table(shared("data/captions_508.csv"), arm_column="caption", count_columns=counts)
    values = sorted(found.means.values())
    assert (len(values), values[0], values[-1]) == pytest.approx((29, 1.399, 1.874), abs=5e-4)


@pytest.mark.parametrize("kind", ["csv", "json"])
def test_real_label_studio_exports(kind):
    table = read_table(shared(f"data/label_studio_export.{kind}"), ["pull_id", "stars"], Hints())
    rows = table.rows([table.column("pull_id"), table.column("stars")])
    stars = [(pull, NumberReader()(cell)) for _, (pull, cell) in rows]
    assert sorted(row for row in stars if row[1]) == [("p0", 5), ("p1", 3), ("p2", 1), ("p2", 4)]
