"""A page's texts as `new` reads them: exactly as given, and as Markdown only if asked."""

import csv
import json
from contextlib import closing
from pathlib import Path

import pytest

from detc_async import InputError, Study
from detc_async._ledger.ledger import Ledger

from support import detc, write_rows
from support.rating import Rater, page_study, texts
from support.serving import served

NEW = ("new", "study.db", "--question=Good?", "--rewards=1:5", "--horizon=9")
WRITTEN = ["    total = a + b\n    return total", "  x", "\tx", "\u3000段落です。", "'=1+1"]
ANSWER = "## Steps\n\nUse **this**:\n\n```\nf(x)\n```"


def stored():
    with closing(Ledger(Path("study.db"))) as ledger, ledger.transaction(write=False):
        return ledger.samples.page(), list(ledger.samples.in_use().values())


@pytest.mark.parametrize("form", ["csv", "quoted", "jsonl", "xlsx"])
def test_a_cell_keeps_its_indent(form):
    header = ["arm", "text", "context", "reference"]
    rows = [[arm, text, text, text] for arm in "ab" for text in WRITTEN]
    if form == "jsonl":
        lines = (json.dumps(dict(zip(header, row, strict=True))) for row in rows)
        (table := Path("t.jsonl")).write_text("\n".join(lines))
    elif form == "xlsx":
        book = pytest.importorskip("openpyxl").Workbook()
        for row in (header, *rows):
            book.active.append(row)
        book.save(table := "t.xlsx")
    else:
        quoting = csv.QUOTE_ALL if form == "quoted" else csv.QUOTE_MINIMAL
        table = write_rows("t.csv", header, rows, quoting=quoting)
    page_study(table)
    assert [[s.arm, s.text, s.context, s.reference.text] for s in stored()[1]] == rows


@pytest.mark.parametrize(
    "table",
    [
        'arm, text\na, x\nb, "y, z"\n',
        'arm,text\na,x\nb, "y, z"\n',
        'arm,text\na,x \nb,"\r\ny, z\n"',
    ],
)
def test_spaces_that_only_lay_a_table_out_are_no_indent(table):
    Path("t.csv").write_text(table)
    page_study("t.csv")
    assert [one.text for one in stored()[1]] == ["x", "y, z"]


def test_a_column_that_is_not_used_is_named():
    table = write_rows(
        "t.csv", ["arm", "prompt", "text", ""], [[a, "Why?", "So", ""] for a in "ab"]
    )
    assert "won't see them: 'prompt'. " in detc(*NEW, "--samples", table).stderr
    Path("study.db").unlink()
    assert "not used" not in detc(*NEW, "--samples", texts({"a": 1, "b": 2}, 2)).stderr


@pytest.mark.parametrize("twice", ["--question=Fluent?", "--samples=other.csv"])
def test_a_second_question_is_refused(twice):
    refused = detc(*NEW, "--samples", texts({"a": 1, "b": 2}, 2), twice, status=2)
    assert f"{twice.partition('=')[0]} is given twice" in refused.stderr
    assert not Path("study.db").exists()


@pytest.mark.parametrize("markdown", [True, False])
def test_markdown_is_rendered_if_asked_for_and_suggested_if_not(markdown):
    table = write_rows("t.csv", ["arm", "context", "text"], [[a, "*Why*", ANSWER] for a in "ab"])
    Path("read.txt").write_text("Be *fair*.")
    told = detc(*NEW, "--samples", table, "--instructions=read.txt", *["--markdown"] * markdown)
    assert ("again with --markdown" in told.stderr) != markdown
    with served() as (_, client):
        ann = Rater(client, "ann").start()
    for rendered in ("Steps</h2>", "<strong>this", "<pre><code>f(x)", "<em>Why", "<em>fair"):
        assert (rendered in ann.page.text) == markdown
    assert (ann.text == ANSWER) != markdown


def test_md_files_are_rendered_and_so_are_the_other_arms():
    for file in ("a/one.md", "b/one.txt"):
        (path := Path("answers", file)).parent.mkdir(parents=True)
        path.write_text(ANSWER)
    Path("read.txt").write_text("Be fair.")
    Path("consent.md").write_text("# Consent")
    told = detc(*NEW, "--samples=answers", "--instructions=read.txt", "--consent=consent.md").stderr
    assert ("rendered as Markdown" in told, "--markdown" in told) == (True, False)
    assert stored()[0].markdown == ["samples", "consent"]


def test_code_and_sums_are_not_taken_for_markdown_but_a_new_arms_markdown_is_warned_of():
    rows = [["a", "x = a**2 + b**2 - c  #note"], ["b", "* one\n* two\n---\nf(*args, **kw)"]]
    table = write_rows("t.csv", ["arm", "text"], rows)
    assert "Markdown" not in detc(*NEW, "--samples", table).stderr
    more = write_rows("more.csv", ["arm", "text"], [["c", "a | b\n--- | ---\n1 | 2"]])
    assert "seems to be Markdown" in detc("amend", "study.db", "--samples", more).stderr


def test_raters_are_never_shown_a_files_name_for_its_words():
    Path("my consent.txt").write_text("I agree.")
    for consent, complaint in [
        ("none.txt", "none.txt"),
        (Path("a.pdf"), "document"),
        (" ", "empty"),
    ]:
        with pytest.raises(InputError, match=complaint):
            page_study(consent=consent)
    page_study(consent="my consent.txt", instructions="Ignore names such as notes.txt")
    page = stored()[0]
    assert (page.consent, page.instructions) == ("I agree.", "Ignore names such as notes.txt")


@pytest.mark.parametrize("setting", [{"consent": "Yes."}, {"markdown": True}, {"reference": "x"}])
def test_they_go_with_samples(setting):
    with pytest.raises(InputError, match="go with --samples"):
        Study.create("study.db", arms=["a", "b"], horizon=9, **setting)
