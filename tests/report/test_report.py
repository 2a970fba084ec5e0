"""The report, in a real browser."""

import os
from datetime import datetime, timedelta, timezone
from pathlib import Path

import anyio
import pytest

import detc_async
from detc_async.simulation import SimulatedBackend, gaussian

from support import detc
from support.browser import chromium
from support.studies import create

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
