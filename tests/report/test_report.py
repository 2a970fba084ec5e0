"""The report, in a real browser."""

import os
import re
from datetime import datetime, timedelta, timezone
from pathlib import Path

import anyio
import pytest

import detc_async
from detc_async.simulation import SimulatedBackend, gaussian

from support import detc
from support.browser import chromium
from support.studies import create, noisy, play

NAMES = ['<img src=x onerror="document.title=1">', "Café 😀 </style><script>", "long" * 60]


def report_of(policy, means):
    backend = SimulatedBackend(gaussian(means), latency="exp:1h")
    anyio.run(
        lambda: detc_async.run(
            policy, backend, arms=list(means), horizon=2000, seed=2, ledger="s.db"
        )
    )
    detc("report", "s.db", "-o", "report.html")
    return Path("report.html").resolve().as_uri()


def test_markup_stays_text_and_the_page_fits_a_phone_and_paper():
    url = report_of("detc-auto", dict(zip(NAMES, [0.1, 0.8, 0], strict=True)))
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 700})
        fetched, problems = [], []
        page.on("request", lambda request: fetched.append(request.url))
        page.on("console", lambda message: problems.append(message.text))
        page.goto(url)
        assert page.inner_text("#verdict").startswith(f"Committed to “{NAMES[1]}”")
        assert set(page.locator("#arms bdi").all_inner_texts()) == set(NAMES)
        assert page.locator("img, script").count() == 0
        page.click("#history summary")
        rounds = detc_async.status("s.db").round
        assert page.locator("#rounds li").count() == page.locator("#waits li").count() == rounds
        assert page.locator(".interval").first.bounding_box()["width"] > 1
        assert "even split" in page.inner_text("#gain")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert 1 <= page.pdf().count(b"/Type /Page\n") <= 2
    assert (fetched, problems) == ([url], [])


@pytest.mark.parametrize(("policy", "arms"), [("ucb", 2), ("detc-auto", 300)])
def test_many_rounds_or_arms_give_a_small_page(policy, arms):
    report_of(policy, {f"arm {number}": number / arms for number in range(arms)})
    assert Path("report.html").stat().st_size < 60_000


def test_a_study_that_has_not_started_has_a_report():
    detc("new", "s.db", "--arms", "a,b", "--horizon", 100)
    assert "No rewards have come in." in detc("report", "s.db", "-o", "-").stdout


def test_times_are_in_the_owner_s_zone():
    with create("uniform", horizon=30, deadline="2d") as study:
        study.next()
        due = study.status().come_back_at
    local = datetime.fromtimestamp(due, timezone(timedelta(hours=5, minutes=30)))
    for command in (["status", "study.db"], ["report", "study.db", "-o", "-"]):
        said = detc(*command, stdin=b"", env=os.environ | {"TZ": "IST-5:30"}).stdout
        assert f"Come back at {local:%Y-%m-%d %H:%M:%S} (UTC+05:30)" in said


@pytest.fixture
def browser():
    with chromium() as one:
        yield one


def opened(browser, study, width=390):
    study.report("report.html")
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.goto(Path("report.html").resolve().as_uri())
    return page


@pytest.mark.parametrize(("minimize", "order"), [(False, "adcb"), (True, "bcda")])
def test_arms_are_listed_by_estimate(minimize, order):
    with create("uniform", "abcd", horizon=400, minimize=minimize) as study:
        play(study, noisy(sd=0.1, a=0.9, b=0.1, c=0.4, d=0.6))
        study.amend(add_arms=["untried"])
        listed = re.search(r'<div id="arms">.*?</ul>', study.report(), re.S)[0]
    assert re.findall("<bdi>(.*?)</bdi>", listed) == [*order, "untried"]


def test_print_shows_all_that_is_folded(browser):
    with create("uniform", [f"arm {n}" for n in range(30)], horizon=600) as study:
        play(study, noisy())
        page = opened(browser, study)
    assert page.locator("#arms bdi:visible").count() == 8
    page.emulate_media(media="print")
    assert page.locator("#arms bdi:visible").count() == 30
    assert page.locator(".folded:visible").count() == page.locator("details").count() >= 3


def test_a_range_that_passes_the_axis_ends_in_an_arrow(browser):
    means = {f"arm {n}": 1 - n / 20 for n in range(9)}
    steady, wild = noisy(sd=0.1, **means), noisy(sd=5)
    with create("uniform", [*means, "wild"], horizon=400) as study:
        pulls = study.next()
        theirs = [pull for pull in pulls if pull.arm == "wild"]
        study.record({pull.id: steady(pull) for pull in pulls if pull.arm in means})
        rewards = [wild(pull) for pull in theirs[::2]]
        paired = zip(theirs, [*rewards, *(-one for one in rewards)], strict=True)
        study.record({pull.id: reward for pull, reward in paired})
        page = opened(browser, study)
    page.click("#other-arms summary")
    assert page.locator("li:has(.cut-below) bdi").all_inner_texts() == ["wild"]
    drawn = "bar => getComputedStyle(bar, '::before').borderRightWidth"
    assert page.locator(".cut-below").evaluate(drawn) != "0px"
    bar, point = (page.locator(f"li:has(.cut-below) {one}") for one in (".interval", ".point"))
    assert bar.bounding_box()["x"] < point.bounding_box()["x"]
    assert "past the axis" in page.inner_text("#other-arms")


def test_an_arm_that_a_guard_keeps_from_winning_is_marked():
    with create("uniform", "ab", horizon=400, rewards="binary", guards=["left<1%"]) as study:
        pulls = play(study, lambda pull: int(pull.arm == "a"))
        left = [pull for pull in pulls if pull.arm == "a"][:5]
        study.record({pull.id: 1 for pull in left}, guard="left")
        assert "<bdi>a</bdi> (over a limit)" in study.report()
        assert "| over a guard’s limit |" in study.report("table.md")


def test_the_guards_fit_a_phone(browser):
    arms = [f"spring_campaign_subject_line_with_first_name_variant_{letter}" for letter in "AB"]
    guard = "unsubscribed_or_complained_within_seven_days<1%"
    with create("uniform", arms, horizon=400, rewards="binary", guards=[guard]) as study:
        pulls = play(study, lambda _: 1)
        study.record({pull.id: 1 for pull in pulls[:3]}, guard=guard[:-3])
        page = opened(browser, study)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.locator("#guards td").nth(2).bounding_box()["width"] > 120
