"""Tables, figures and the methods, for a paper."""

import re
import shutil
import subprocess
from html import unescape
from importlib.metadata import version
from itertools import cycle
from pathlib import Path
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from detc_async import InputError, Study
from detc_async.backends import Failure

from support import detc, require, rows_of, text_of, write_rows
from support.rating import Rater, page_study, text_checks, texts
from support.serving import served
from support.studies import create, noisy, play

COLUMNS = ["arm", "rank", "count", "mean", "low", "high"]
MARKUP = [
    "=SUM(A1)",
    "[a](b) | \\input{x} 5%",
    "*b* _i_ `c` <i>&amp;</i>",
    "$x^2$ ~~#1~~ --y 'q' \"r\"",
    "www.example.org a@b.org",
    "Café_Müller",
]


def studied(arms, rounds=9, **settings):
    """Later arms have higher means."""
    study = create("uniform", arms, **{"horizon": 50 * len(arms)} | settings)
    play(study, noisy(sd=0.2, **{arm: place for place, arm in enumerate(arms)}), rounds)
    return study


def rendered(markdown):
    html = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown)
    rows = [re.findall("<t[hd][^>]*>(.*?)</t[hd]>", row) for row in html.split("</tr>")[:-1]]
    assert not re.search("<(a|em|strong|code|s|i)[ >]", html)
    return [list(map(unescape, row)) for row in rows]


def methods_in(study):
    """The page and the Markdown have the same paragraph."""
    paragraph = study.report("paper.md").rpartition("## Methods\n\n")[2]
    paragraph = unescape(MarkdownIt().renderInline(paragraph.strip()))
    assert paragraph in unescape(study.report())
    return paragraph


@pytest.mark.parametrize(("minimize", "order"), [(False, "cba"), (True, "abc")])
def test_a_table_has_the_figures_of_the_status_by_estimate(ledger, minimize, order):
    with studied("abc", name=ledger, minimize=minimize) as study:
        arms = {arm.name: arm for arm in study.status().arms}
    detc("report", ledger, "-o", "table.CSV")
    rows = rows_of(text_of("table.CSV"))
    assert list(rows[0]) == COLUMNS
    assert [(row["arm"], row["rank"]) for row in rows] == [*zip(order, "123", strict=True)]
    for row in rows:
        arm = arms[row["arm"]]
        assert [float(row[name]) for name in COLUMNS[2:]] == [50, arm.mean, arm.low, arm.high]


def test_leads_over_the_control_follow_and_an_untried_arm_has_no_rank():
    with studied("abc", control="b") as study:
        study.amend(add_arms=["new"], retire_arms=["a"])
        leads = {lead.arm: lead for lead in study.status(against="b").differences}
        rows, page = rows_of(study.report("table.csv")), study.report()
    assert list(rows[0]) == [*COLUMNS, "lead", "lead_low", "lead_high", "note"]
    assert [(row["arm"], row["note"]) for row in rows] == [
        *[("c", ""), ("b", "control"), ("a", "retired"), ("new", "")]
    ]
    assert float(rows[0]["lead"]) == leads["c"].estimate == pytest.approx(1, abs=0.15)
    assert float(rows[2]["lead_high"]) == leads["a"].high < 0
    assert [rows[3][name] for name in COLUMNS[1:]] == ["", "0", "", "", ""]
    assert re.findall(r"Rank (\d)", page) == [row["rank"] for row in rows[:3]]
    shown = re.findall(r"Lead over the control: ([-+][\d.]+) \(", page)
    assert [*map(float, shown)] == pytest.approx([leads[a].estimate for a in "ca"], abs=0.006)


def test_an_arm_that_trails_the_control_is_not_just_called_first():
    with create("uniform", "abcdefgh", horizon=800, control="a") as study:
        noise = {arm: cycle([-1, 1]) for arm in "abcdefgh"}
        means = dict.fromkeys("cdefgh", 0.22) | {"a": 0.44, "b": 0}
        play(study, lambda pull: means[pull.arm] + next(noise[pull.arm]))
        row, page = rows_of(study.report("table.csv"))[-1], study.report()
        assert (row["arm"], row["rank"], float(row["lead_high"]) < 0) == ("b", "1", True)
        assert "need more evidence than a lead" in study.report("table.tex")
    assert "Rank 1" not in page
    assert "Lead over the control: -0.44" in page


def test_names_stay_text_in_a_spreadsheet_and_in_markdown():
    with studied([*MARKUP, "two\nlines"], control=MARKUP[2]) as study:
        table, markdown = rows_of(study.report("t.csv")), study.report("t.md")
    assert [row["arm"] for row in table[::-1]] == ["'=SUM(A1)", *MARKUP[1:], "two\nlines"]
    header, *rows = rendered(markdown)
    assert header[:6] == COLUMNS
    assert [row[0] for row in rows[::-1]] == [*MARKUP, "two\\nlines"]
    assert not re.search(r"(?<!\\)[$@]|www\.", markdown)


@pytest.mark.parametrize("more", [0, 60])
def test_latex_compiles_and_prints_each_name(more):
    require(shutil.which("pdflatex") and shutil.which("pdftotext"), "needs pdflatex and pdftotext")
    names = [*MARKUP[:-1], "*star", "x" * 90, *(f"arm{n}" for n in range(more))]
    with studied(names, control=MARKUP[1]) as study:
        packages = "".join(re.findall(r"\\usepackage\{\w+\}", study.report("table.tex")))
    assert bool(packages) == bool(more)
    # With these fonts, each character that is printed can be read back.
    Path("paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage[T1]{{fontenc}}\usepackage{{lmodern}}{packages}"
        r"\begin{document}\input{table.tex}\end{document}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], check=True, capture_output=True)
    subprocess.run(["pdftotext", "-raw", "paper.pdf"], check=True)
    printed = "".join(text_of("paper.txt").split())
    assert [name for name in names if name.replace(" ", "") not in printed] == []
    assert "Overfull" not in Path("paper.log").read_text("latin-1")


def test_latex_says_when_names_need_other_fonts():
    studied(["Café", "音声"]).close()
    assert "XeLaTeX" in detc("report", "study.db", "-o", "table.tex").stderr
    assert "\n音声 & 1 & 50 & " in text_of("table.tex")


def test_figures_are_in_their_formats_and_names_are_no_mathematics():
    names, notes = ["$\\nosuch$ <b>", "$5 or $6", "مرحبا", "音声", "\U0010fffd"], []
    with studied(
        names, on_event=lambda event: notes.append(getattr(event, "message", ""))
    ) as study:
        for ending, start in [("pdf", b"%PDF"), ("png", b"\x89PNG"), ("svg", b"<?xml")]:
            assert "95% interval" in study.report(f"figure.{ending}")
            assert Path(f"figure.{ending}").read_bytes().startswith(start)
    drawn = [one.text for one in ElementTree.parse("figure.svg").iterfind(".//{*}text")]
    assert [text for text in drawn if text in names] == names[::-1]
    assert sum("No font here has" in note for note in notes) == 2


def test_a_figure_says_when_it_leaves_arms_out_or_is_early():
    with create("best-arm", [f"arm {n}" for n in range(70)], horizon=2000) as study:
        play(study, noisy(), rounds=1)
        assert "interim" in study.report("figure.svg")
    assert "50 of 70 arms (interim results)" in text_of("figure.svg")


def test_a_study_with_no_answers_has_every_format_and_an_unknown_ending_is_html():
    with create(horizon=30) as study:
        for ending in ("csv", "md", "tex", "svg"):
            study.report(f"empty.{ending}")
            assert "rank" in text_of(f"empty.{ending}")
    assert "as HTML" in detc("report", "study.db", "-o", "report.docx").stderr
    assert text_of("report.docx").startswith("<!doctype html>")


def test_a_table_replaces_its_own_kind_and_no_file_of_answers():
    answers = write_rows("results.csv", ["pull_id", "reward"], [["p1", 4]]).read_bytes()
    with studied("ab") as study:
        assert study.report("table.csv") == study.report("table.csv")
        with pytest.raises(InputError, match="was not replaced"):
            study.report("results.csv")
    assert Path("results.csv").read_bytes() == answers


def test_the_methods_of_a_rating_study():
    samples, labels = texts({"a": 4, "b": 2}, 8), {1: "Bad", 5: "*Good*"}
    page_study(samples, "uniform", 400, labels=labels, checks=text_checks())
    with served("--per-rater", 10) as (_, client):
        for name in ("id-1", "id-2", "id-3", "id-4"):
            Rater(client, name).start().finish()
        Rater(client, "id-5").start().finish(5)
    write_rows("list.csv", ["rater"], [["id-4"]])
    with Study.open("study.db") as study:
        study.record("list.csv", id_column="rater", withdraw=True)
        methods, answers = methods_in(study), study.export(answers=True)
    out = [row["rater"] for row in answers if row["status"] == "withdrawn" and row["value"]]
    for fact in [
        f"2 variants (arms) on 8 items, using detc-async {version('detc-async')}.",
        "“How good is it?” and answered on a 5-point scale from 1 to 5 (1 = Bad; 5 = *Good*)",
        "30 ratings by 3 raters.",
        "screened out 1 rater.",
        f"excluded {len(out)} answers, including all those of {len(set(out))} rater",
        "had not ended",
        "the policy uniform",
        "mixed model",
    ]:
        assert fact in methods
    assert not re.search("id-|consent|reference|did not load", methods)


def test_the_methods_of_pairs_with_consent_a_reference_and_a_rater_who_was_stalled():
    rows = [[arm, n, f"{arm} {n} {w}", "truth"] for arm, w in ["a4", "b2"] for n in range(9)]
    samples = write_rows("texts.csv", ["arm", "item", "text", "reference"], rows)
    page_study(samples, "uniform", 400, pairs=True, consent="May we keep your answers?")
    with served("--per-rater", 6) as (_, client):
        Rater(client, "ann").open().send(consent="yes").finish()
        stalled = Rater(client, "bob").open().send(consent="yes")
        while stalled.token:
            stalled.skip()
    with Study.open("study.db") as study:
        methods = methods_in(study)
    for fact in [
        "in pairs on 9 items",
        "two texts at a time, with no arm’s name, below a reference text.",
        "by choosing one of the two, or a tie.",
        "6 comparisons by 1 rater.",
        "agreed to a consent form",
        "did not load for 1 rater",
    ]:
        assert fact in methods


def test_the_methods_count_what_is_missing_and_name_the_test_that_was_used():
    with create("uniform", "ab", horizon=40, items=[f"case {n}" for n in range(50)]) as study:
        pulls = study.next()
        study.record({pull.id: n % 3 for n, pull in enumerate(pulls[5:])})
        study.record([Failure(pull.id, "refused") for pull in pulls[:2]])
        study.close_round()
        methods = methods_in(study)
    for fact in ["35 scores.", "2 scores that failed", "3 scores with no answer", "of 50 items"]:
        assert fact in methods
    assert "planned end" in methods

    async def mine(bandit):
        await bandit.pull({"a": 10, "b": 10})

    with create(mine, "ab", name="own.db", horizon=20) as study:
        play(study, noisy())
        methods = methods_in(study)
    assert "our own policy" in methods
    assert "confidence sequences put it ahead" in methods
    assert "planned end" not in methods
