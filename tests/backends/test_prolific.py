"""`detc serve --prolific-study`, against a stand-in that follows Prolific's API reference."""

import os
import random
from collections import Counter
from contextlib import ExitStack
from urllib.parse import parse_qs, urlsplit

import anyio
import pytest

import detc_async
from detc_async.backends._prolific.client import Client

from support import answered, detc, text_of, wait_until, write_rows
from support.prolific import GONE, SECRET, Prolific
from support.serving import api, served, web_server
from support.studies import create


@pytest.fixture
def prolific():
    arms = {name: {"url": f"https://survey.example/{name}"} for name in "ab"}
    create("best-arm:rounds=3", arms, horizon=30, rewards="1:5").close()
    return Prolific()


def says(text):
    return wait_until(lambda: text in text_of("process.log"))


def test_a_whole_study_with_returns_outages_and_kills(prolific):
    rng, survey = random.Random(1), []
    while detc_async.status("study.db").state != "finished":
        prolific.faults = [429, 503]
        with prolific.server("--lease=200ms") as client:  # The block's end is a SIGKILL.
            wait_until(lambda: prolific.free)
            for _ in range(7):
                if not prolific.free:
                    break
                session, pull = prolific.arrive(client)
                stays = rng.random() < 0.7
                prolific.submissions[session] = "AWAITING REVIEW" if stays else rng.choice(GONE)
                survey += [[pull, session, 4]] * stays
                prolific.is_looked_at()
            if not prolific.free:
                prolific.status = "AWAITING REVIEW"
                detc(
                    "record",
                    "study.db",
                    write_rows("s.csv", ["pull_id", "SESSION_ID", "reward"], survey),
                )
    assert prolific.totals == [
        ("total_available_places", "ACTIVE", 10),
        ("total_available_places", "AWAITING REVIEW", 20),
        ("total_available_places", "AWAITING REVIEW", 30),
    ]
    assert len(survey) == answered(detc_async.status("study.db")) == 30
    assert len(prolific.submissions) > 35
    assert "30 places in all" in text_of("process.log")
    assert SECRET not in text_of("process.log")


@pytest.mark.parametrize(
    ("has_links", "page_size", "count", "pages"),
    [
        (True, 100, 30, 1),
        (True, 100, 250, 3),
        (False, 100, 0, 1),
        (False, 100, 200, 3),
        (False, 100, 250, 3),
        (False, 20, 50, 3),
    ],
)
def test_every_page_of_submissions_is_read(monkeypatch, has_links, page_size, count, pages):
    async def submissions():
        client = Client("s1")
        async with client.http:
            return await client.submissions()

    prolific = Prolific()
    prolific.has_links, prolific.page_size = has_links, page_size
    prolific.submissions = {f"s{n}": "APPROVED" for n in range(count)}
    with web_server(prolific.respond) as url:
        monkeypatch.setenv("PROLIFIC_TOKEN", SECRET)
        monkeypatch.setenv("PROLIFIC_API_URL", f"{url}/api/v1")
        assert anyio.run(submissions) == prolific.submissions
    assert prolific.pages_read == pages


def test_rejected_work_is_withdrawn_and_counts_again_once_approved(prolific):
    with prolific.server() as client:
        session, pull = prolific.arrive(client)
        api(client, f"{pull}/reward", reward=5)
        for status, count in (("ODD", 1), ("REJECTED", 0), ("APPROVED", 1)):
            prolific.submissions[session] = status
            prolific.is_looked_at()
            wait_until(lambda count=count: answered(detc_async.status("study.db")) == count)
        assert says("unknown status 'ODD'")
    assert [total for _, _, total in prolific.totals] == [10]


def test_an_approval_undoes_only_what_prolific_rejected(prolific):
    with prolific.server() as client:
        pulls = dict(prolific.arrive(client) for _ in range(2))
        for pull in pulls.values():
            api(client, f"{pull}/reward", reward=5)
        careless, rejected = pulls
        detc(
            "record",
            "study.db",
            write_rows("w.csv", ["pull_id"], [[pulls[careless]]]),
            "--withdraw",
        )
        prolific.submissions[rejected] = "REJECTED"
        wait_until(lambda: answered(detc_async.status("study.db")) == 0)
    prolific.submissions |= dict.fromkeys(pulls, "APPROVED")
    with prolific.server():
        prolific.is_looked_at()
    with detc_async.Study.open("study.db") as study:
        counted = [row["pull_id"] for row in study.export() if row["status"] == "answered"]
    assert counted == [pulls[rejected]]


@pytest.mark.parametrize(
    ("status", "options", "message"),
    [
        ("PAUSED", [], "press Start"),
        ("COMPLETED", [], "before it was filled"),
        ("SOMETHING NEW", [], "no place is added"),
        ("ACTIVE", ["--dry-run"], "Would raise the places on Prolific from 1 to 10"),
    ],
)
def test_nothing_is_changed(prolific, status, options, message):
    prolific.status = status
    with prolific.server(*options):
        says(message)
        prolific.is_looked_at()
    assert (prolific.totals, text_of("process.log").count(message)) == ([], 1)


def test_it_never_passes_the_places_that_it_named(prolific):
    prolific.submissions = {f"without-a-pull{n}": "APPROVED" for n in range(25)}
    with prolific.server():
        says("all 30 places are open")
    assert prolific.places == 30


def test_the_link_keeps_serving_under_a_wrong_token(prolific):
    with prolific.server(token="wrong") as client:
        says("refused the token")
        assert prolific.arrive(client)[1].startswith("p")
    assert "PROLIFIC_TOKEN" in detc("serve", "study.db", "--prolific-study=s1", status=2).stderr


def test_those_who_find_the_round_full_get_a_pull_while_the_budget_lasts(prolific):
    with served("--when-full=share") as (_, client):
        pulls = [api(client, "take", participant=f"p{n}").json()["pull"] for n in range(14)]
    with served("--when-full=share") as (_, client):
        for pull in pulls[4:]:
            api(client, f"{pull['id']}/reward", reward={"a": 5, "b": 1}[pull["arm"]])
        more = [api(client, "take", participant=f"q{n}").json()["pull"] for n in range(17)]
        assert more.pop() is None
        for pull in pulls[:4] + more:
            api(client, f"{pull['id']}/reward", reward={"a": 5, "b": 1}[pull["arm"]])
    assert Counter(pull["round"] for pull in pulls + more) == {1: 14, 2: 16}
    assert Counter(pull["arm"] for pull in pulls[:10]) == {"a": 5, "b": 5}
    status = detc_async.status("study.db")
    assert [(arm.mean, arm.issued) for arm in status.arms] == [
        (mean, sum(pull["arm"] == arm for pull in pulls + more))
        for arm, mean in (("a", 5), ("b", 1))
    ]
    assert (status.state, answered(status)) == ("finished", 30)


@pytest.mark.parametrize("survey_first", [False, True])
@pytest.mark.parametrize("by_file", [False, True])
def test_someone_who_timed_out_and_was_approved_counts(prolific, survey_first, by_file):
    def record_survey():
        rows = [[pull, session, 4]]
        detc("record", "study.db", write_rows("s.csv", ["pull_id", "SESSION_ID", "reward"], rows))

    def review(status):
        if by_file:
            rows = [[session, status]]
            detc("record", "study.db", write_rows("p.csv", ["Submission id", "Status"], rows))
        else:
            prolific.submissions[session] = status
            prolific.is_looked_at()

    with ExitStack() as stack:
        client = stack.enter_context(served())[1] if by_file else None
        client = client or stack.enter_context(prolific.server())
        session, pull = prolific.arrive(client)
        review("TIMED-OUT")
        if survey_first:
            record_survey()
        review("APPROVED")
        if not survey_first:
            assert prolific.arrive(client)[1] != pull, "it is theirs again"
            record_survey()
        if not by_file:
            prolific.is_looked_at()
            assert prolific.places == 10
    assert answered(detc_async.status("study.db")) == 1


def test_a_study_that_allows_several_submissions_is_refused(prolific):
    prolific.settings = {"submissions_config": {"max_submissions_per_participant": 3}}
    with web_server(prolific.respond) as url:
        env = os.environ | {"PROLIFIC_TOKEN": SECRET, "PROLIFIC_API_URL": f"{url}/api/v1"}
        done = detc("serve", "study.db", "--port=0", "--prolific-study=s1", status=2, env=env)
    assert ("several submissions" in done.stderr, prolific.totals) == (True, [])


def test_a_stop_stays_though_the_places_were_all_taken(prolific):
    with prolific.server() as client:
        wait_until(lambda: prolific.places == 10)
        taken = [prolific.arrive(client) for _ in range(10)]
        prolific.status = "AWAITING REVIEW"
        prolific.is_looked_at()
    prolific.submissions = dict.fromkeys(prolific.submissions, "APPROVED")
    with prolific.server() as client:
        for _, pull in taken:
            api(client, f"{pull}/reward", reward=3)
        says("add a place there yourself")
        assert prolific.places == 10
        prolific.places, prolific.status = 11, "ACTIVE"
        wait_until(lambda: prolific.places == 20)


def test_the_link_passes_the_item_on_and_a_full_round_shares_its_items():
    arms = {name: {"url": f"https://survey.example/{name}"} for name in "ab"}
    create("best-arm:rounds=2", arms, items=[f"q&{n}" for n in range(20)], horizon=16).close()
    with served("--when-full=share") as (_, client):
        links = [client.get(f"/go?participant=p{n}&item=x").headers["Location"] for n in range(16)]
        shown = [(urlsplit(link).path, *parse_qs(urlsplit(link).query)["item"]) for link in links]
        for link in links:
            api(client, f"{link.rpartition('=')[2]}/reward", reward=float("/a?" in link))
    assert set(Counter(shown).values()) == {2}
    assert all(item.startswith("q&") for _, item in shown)
    status = detc_async.status("study.db")
    assert (status.state, status.winner, answered(status)) == ("finished", "a", 16)
