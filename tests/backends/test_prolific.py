"""`detc serve --prolific-study`, against a stand-in that follows Prolific's API reference."""

import json
import random
from collections import Counter
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

import pytest

import detc_async

from support import answered, detc, text_of, wait_until, write_rows
from support.serving import api, served, web_server
from support.studies import create

SECRET = "prolific-s3cr3t"
GONE = ("RETURNED", "TIMED-OUT", "SCREENED OUT", "REJECTED")


class Prolific:
    def __init__(self):
        self.status, self.places, self.submissions = "ACTIVE", 1, {}
        self.totals, self.faults, self.looks = [], [], 0

    @property
    def free(self):
        staying = sum(status not in GONE for status in self.submissions.values())
        return self.places - staying if self.status == "ACTIVE" else 0

    def respond(self, request, body):
        if request.headers["Authorization"] != f"Token {SECRET}":
            return 401, {}, b"{}"
        if self.faults:
            return self.faults.pop(), {"Retry-After": "0"}, b"<html>"
        url = urlsplit(request.path)
        reply = {"id": "s1", "status": self.status, "total_available_places": self.places}
        match request.command, url.path:
            case "GET", "/api/v1/studies/s1/":
                self.looks += 1
            case "PATCH", "/api/v1/studies/s1/":
                ((key, total),) = json.loads(body).items()
                self.totals.append((key, self.status, total))
                self.places, self.status = total, "ACTIVE"
            case "GET", "/api/v1/submissions/":
                page, rows = int(parse_qs(url.query)["page"][0]), list(self.submissions.items())
                results = [{"id": id_, "status": status} for id_, status in rows[7 * page - 7 :]]
                following = "https://elsewhere.invalid/" if results[7:] else None
                reply = {"results": results[:7], "_links": {"next": {"href": following}}}
            case other:
                self.totals.append(other)
                return 404, {}, b"{}"
        return 200, {}, json.dumps(reply).encode()

    def arrive(self, client):
        """Returns the session, and the pull that the link gave."""
        self.submissions[session := f"s{len(self.submissions)}"] = "ACTIVE"
        went = client.get("/go", params={"PROLIFIC_PID": f"p{session}", "SESSION_ID": session})
        assert went.status_code == 302, "a paid participant was left waiting"
        return session, went.headers["Location"].rpartition("=")[2]

    def is_looked_at(self):
        looks = self.looks
        wait_until(lambda: self.looks >= looks + 2)

    @contextmanager
    def server(self, *options, token=SECRET):
        with web_server(self.respond) as url:
            env = {"PROLIFIC_TOKEN": token, "PROLIFIC_API_URL": f"{url}/api/v1"}
            with served("--prolific-study=s1", "--poll=50ms", *options, **env) as (_, client):
                yield client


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


@pytest.mark.parametrize(
    ("status", "options", "message"),
    [
        ("PAUSED", [], "press Start"),
        ("COMPLETED", [], "was not filled"),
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
