"""The owner's live page, in a real browser."""

import os
import re
import shlex
import signal

import pytest
from playwright.sync_api import expect

import detc_async
from detc_async.backends import Rating

from support import DETC, detc, is_listening, rows_of, running, text_of, wait_until, write_rows
from support.browser import chromium
from support.rating import Rater, page_study, texts
from support.serving import TOKEN, served
from support.studies import create

SELECTED = "getSelection().toString()"


@pytest.fixture
def tab():
    """Its clock can be moved on, so that no test waits for a refresh."""
    with chromium() as browser:
        page = browser.new_context(timezone_id="Asia/Tokyo", locale="en-GB").new_page()
        page.clock.install()
        errors = []
        page.on("pageerror", errors.append)
        yield page
    assert errors == []


def live(tab, client):
    tab.goto(f"{client.base_url}/?token={TOKEN}")


def until(tab, condition):
    wait_until(lambda: tab.clock.run_for(2000) or tab.wait_for_timeout(100) or condition(), 30)


def command_in(text):
    return shlex.split(text.rpartition("run: detc ")[2].splitlines()[0])


def test_it_leads_from_the_address_to_the_end(tab):
    page_study(policy="uniform", horizon=12, labels={1: "Bad", 5: "Good"})
    with served() as (_, client):
        live(tab, client)
        assert tab.inner_text("#address") == f"{client.base_url}/rate"
        assert tab.is_visible("#only-here")
        assert tab.inner_text("#question") == (
            "Raters were asked “How good is it?” and answered on a 5-point scale from 1 to 5 "
            "(1 = Bad; 5 = Good)."
        )
        assert re.search(r"GMT\+9|JST", tab.inner_text("footer"))
        for name in "abcd":
            Rater(client, name).start().finish()
        until(tab, lambda: tab.is_visible("#ended"))
        assert tab.title().startswith("Ended")
        assert not tab.is_visible("#address")
        detc(*shlex.split(tab.inner_text("#ended code"))[1:])
    assert "How good is it?" in text_of("report.html")


@pytest.mark.parametrize(
    ("fields", "path"),
    [({"url": "https://example.org"}, "go?participant=ID"), ({}, "api/pulls/take")],
)
def test_a_study_with_no_rating_page_has_its_own_way_in(fields, path):
    create("uniform", {"a": fields, "b": fields}, horizon=20, rewards="1:5").close()
    with served() as (_, client):
        page = client.get("/", params={"token": TOKEN}, follow_redirects=True).text
        assert f">{client.base_url}/{path}</code>" in page


def test_figures_change_around_the_selection_and_the_focus(tab):
    page_study(horizon=600)
    with served() as (_, client):
        live(tab, client)
        tab.click("#address code")
        tab.focus("#explanation summary")
        tab.keyboard.press("Enter")
        Rater(client, "ann").start().finish()
        until(tab, lambda: "1 done" in tab.inner_text("#sets"))
        assert tab.evaluate(SELECTED) == f"{client.base_url}/rate"
        assert tab.evaluate("document.activeElement.id") == "explanation-title"
        assert tab.is_visible("#explanation p")
        assert not tab.is_visible("#held")

        tab.locator("#sets span").select_text()
        before = tab.evaluate(SELECTED)
        Rater(client, "bob").start().finish()
        until(tab, lambda: tab.is_visible("#held") and tab.is_visible("#raters"))
        assert tab.evaluate(SELECTED) == before
        tab.click("h2")
        until(tab, lambda: "2 done" in tab.inner_text("#sets"))
        assert not tab.is_visible("#held")


def test_it_says_when_the_server_hangs_or_has_a_new_token(tab):
    page_study()
    with served() as (process, client):
        live(tab, client)
        os.kill(process.pid, signal.SIGSTOP)
        until(tab, lambda: "is not answering" in tab.inner_text("#offline"))
        expect(tab.locator("#offline")).to_be_in_viewport()
        os.kill(process.pid, signal.SIGCONT)
        until(tab, lambda: not tab.is_visible("#offline"))
    port, env = client.base_url.port, os.environ | {"DETC_TOKEN": "another"}
    with running(*DETC, "serve", "study.db", "--port", port, env=env):
        wait_until(lambda: is_listening(port))
        until(tab, lambda: "has a new token" in tab.inner_text("#offline"))
        tab.context.new_page().goto(f"{client.base_url}/?token=another")
        until(tab, lambda: not tab.is_visible("#offline"))


def test_a_flagged_rater_is_found_and_withdrawn_and_no_report_names_them(tab):
    page_study(texts({"a": 4, "b": 2, "c": 3}, 20), policy="uniform", horizon=600)
    with served() as (_, client):
        for name in ("first-id", "lazy's id", "third-id"):
            Rater(client, name).start().finish(5 if "lazy" in name else None)
        live(tab, client)
        tab.click("#raters summary")
        flagged = tab.locator("#raters tr", has_text="always the same answer")
        assert flagged.locator("td").all_inner_texts()[:2] == ["2", "lazy's id"]
        with detc_async.Study.open("study.db") as study:
            assert not re.search("first-id|lazy", study.report() + study.report(nonce="n"))
        tab.emulate_media(media="print")
        assert "lazy" not in tab.inner_text("main")
        tab.emulate_media(media="screen")

        write_rows("list.csv", ["rater"], [["lazy's id"]])
        detc(*command_in(tab.inner_text("#withdrawing")))
        until(tab, lambda: not flagged.count())
        rows = [row.split("\t")[:2] for row in tab.locator("#raters tbody tr").all_inner_texts()]
        assert rows == [["1", "first-id"], ["3", "third-id"]]


@pytest.mark.parametrize("combine", ["first", "mean"])
def test_a_report_s_numbers_lead_to_the_rows_of_an_export(ledger, combine):
    with create("uniform", name=ledger, horizon=30, rewards="1:5", combine=combine) as study:
        pulls = study.next()
        for name, some in [("ann", pulls[10:]), ("spare", pulls[10:12]), ("Ann", pulls[4:10])]:
            values = [5 if name == "Ann" else 1 + n % 4 for n in range(len(some))]
            study.record(
                [
                    Rating(pull.id, value, source=f"{name} {pull.id}", rater=name)
                    for pull, value in zip(some, values, strict=True)
                ]
            )
        study.record({pull.id: 2 for pull in pulls[:4]}, rater="zed")
    told = detc("report", ledger, "-o", "report.html").stderr
    answers = rows_of(detc("export", ledger, "--answers").stdout)
    names = list(dict.fromkeys(row["rater"] for row in answers))
    listed = re.findall(r"<tr><td>(\d+)</td><td>(\d+)</td>", text_of("report.html"))
    counts = {names[int(number) - 1]: int(count) for number, count in listed}
    assert counts == {"zed": 4, "Ann": 6, "ann": 20} | ({"spare": 2} if combine == "mean" else {})
    assert "rater 2 is 'Ann'." in told

    write_rows("list.csv", answers[0], [row.values() for row in answers if row["rater"] == "Ann"])
    _, _, *rest = command_in(told)
    detc("record", ledger, *rest)
    answers = rows_of(detc("export", ledger, "--answers").stdout)
    assert [row["rater"] for row in answers if row["status"] == "withdrawn"] == ["Ann"] * 6
