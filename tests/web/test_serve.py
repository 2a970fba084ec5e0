"""`detc serve`, over real sockets and in a real browser."""

import itertools
import random
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import httpx
import pytest

import detc_async

from support import answered, detc, detc_json, rows_of, text_of, wait_until, write_rows
from support.browser import chromium
from support.postgres import Address, own_server, standby_of, url_of
from support.serving import TOKEN, api, bearer, served, web_server
from support.split import sums

MARKUP = '<img src=x onerror="document.title=1"> 😀'


def new_study(horizon=1000, policy="uniform", survey="http://127.0.0.1:9"):
    arms = [["short", f"{survey}/a?form=1"], [MARKUP, f"{survey}/b?form=2#top"]]
    write_rows("arms.csv", ["name", "url"], arms)
    options = ["--horizon", horizon, "--rewards", "1:5", "--policy", policy, "--seed", 1]
    detc("new", "study.db", "--arms-file", "arms.csv", *options)


def query_of(url):
    return dict(parse_qsl(urlsplit(str(url)).query))


def go(client, participant, **more):
    return client.get("/go", params={"PROLIFIC_PID": participant, **more})


def pull_id_of(redirect):
    return query_of(redirect.headers["location"])["pull_id"]


def test_a_participant_answers_in_a_browser_and_the_live_page_changes():
    def survey(request, body):
        page = b'<form method="post"><input name="stars"><button>Send</button></form>'
        if request.command == "POST":
            link = query_of(request.path)
            stars = int(dict(parse_qsl(body.decode()))["stars"])
            sent = api(
                client, f"{link['pull_id']}/reward", reward=stars, participant=link["PROLIFIC_PID"]
            )
            page = f"<h1>{sent.json()['outcome']}</h1>".encode()
        return 200, {"Content-Type": "text/html"}, page

    with web_server(survey) as address, chromium() as browser:
        new_study(survey=address)
        with served() as (process, client):
            live, visitor = (browser.new_context().new_page() for _ in range(2))
            live.goto(f"{client.base_url}/?token={TOKEN}")
            assert TOKEN not in live.url
            assert live.inner_text("#verdict") == "No rewards have come in."
            assert MARKUP in live.inner_text("#arms")

            link = f"{client.base_url}/go?PROLIFIC_PID=p1&STUDY_ID=t&SESSION_ID=s1"
            visitor.goto(link)
            assert visitor.url.startswith(address)
            visitor.fill("input", "4")
            visitor.click("button")
            assert visitor.inner_text("h1") == "new"
            live.get_by_text("1 answered").wait_for()
            assert live.locator("img").count() == 0

            visitor.goto(link)
            assert "already taken part" in visitor.inner_text("main")
            assert visitor.goto(str(client.base_url)).status == 401
            process.kill()
            live.get_by_text("The server is not answering").wait_for()


def test_200_simultaneous_participants_never_share_a_pull():
    new_study(150)
    start = threading.Barrier(200)

    def arrive(number):
        start.wait()
        with httpx.Client(base_url=client.base_url, timeout=60, verify=False) as own:
            return go(own, f"p{number}")

    with served() as (_, client), ThreadPoolExecutor(200) as pool:
        responses = list(pool.map(arrive, range(200)))
    ids = [pull_id_of(response) for response in responses if response.status_code == 302]
    assert len(ids) == len(set(ids)) == 150
    assert sum("come back later" in response.text for response in responses) == 50


def test_killing_the_server_loses_no_acknowledged_reward_or_lease():
    new_study(100_000)
    acknowledged, held, people = set(), {}, itertools.count()

    def take_and_answer(client):
        with suppress(httpx.TransportError):
            while True:
                name = f"p{next(people)}"
                held[name] = api(client, "take", participant=name).json()["pull"]["id"]
                assert api(client, f"{held[name]}/reward", reward=3).status_code == 200
                acknowledged.add(held[name])

    for goal in (30, 80, 150):
        with served() as (process, client), ThreadPoolExecutor(8) as pool:
            jobs = [pool.submit(take_and_answer, client) for _ in range(8)]
            wait_until(lambda goal=goal: len(acknowledged) >= goal)
            process.kill()
        assert not any(job.exception() for job in jobs)
    rows = rows_of(detc("export", "study.db").stdout)
    assert acknowledged <= {row["pull_id"] for row in rows if row["status"] == "answered"}
    assert len(set(held.values())) == len(held)
    with served() as (_, client):
        for name, pull_id in held.items():
            assert api(client, "take", participant=name).json()["pull"]["id"] == pull_id


def test_a_study_with_30_percent_abandonment_finishes():
    new_study(120, "detc-auto")
    rng, people = random.Random(0), itertools.count()

    def visit():
        taken = api(client, "take", participant=f"p{next(people)}").json()
        if taken["state"] == "leased" and rng.random() > 0.3:
            stars = 5 if taken["pull"]["arm"] == "short" else rng.randint(1, 3)
            api(client, f"{taken['pull']['id']}/reward", reward=stars)
        return taken["state"] == "finished"

    with served("--lease", "0.2s") as (process, client):
        wait_until(visit)
        assert "is complete" in go(client, "too-late").text
        status = client.get("/api/status", headers=bearer()).json()
        process.send_signal(signal.SIGTERM)
        assert process.wait(10) == 0
    assert status == detc_json("status", "study.db")
    assert (status["state"], status["winner"]) == ("finished", "short")
    assert sum(arm["answered"] for arm in status["arms"]) == 120


def test_the_exports_of_the_survey_and_of_prolific_are_recorded_while_it_runs():
    new_study(6)
    with served() as (_, client):
        ids = [pull_id_of(go(client, f"p{n}", SESSION_ID=f"s{n}")) for n in range(6)]
        write_rows("survey.csv", ["pull_id", "reward"], [[pull_id, 4] for pull_id in ids[:4]])
        assert detc_json("record", "study.db", "survey.csv")["new"] == 4
        statuses = ["APPROVED", "AWAITING REVIEW", "REJECTED", "APPROVED", "RETURNED", "ACTIVE"]
        rows = [[f"s{n}", f"p{n}", status] for n, status in enumerate([*statuses, "TIMED-OUT"])]
        write_rows("prolific.csv", ["Submission id", "Participant id", "Status"], rows)
        assert detc_json("record", "study.db", "prolific.csv")["withdrawn"] == 2
        assert detc_json("record", "study.db", "survey.csv")["new"] == 0

        refilled = [pull_id_of(go(client, f"q{n}", SESSION_ID=f"t{n}")) for n in range(2)]
        assert set(refilled) == {ids[2], ids[4]}
        assert go(client, "q2").status_code == 200
        assert api(client, f"{ids[2]}/reward", reward=2, participant="q0").status_code == 200
        detc("record", "study.db", "prolific.csv")  # The old rejection spares the new answer.
    assert answered(detc_async.status("study.db")) == 4


def test_a_returned_answer_is_never_taken_for_its_replacement():
    new_study(2)
    with served() as (_, client):
        first, _ = (pull_id_of(go(client, f"p{n}", SESSION_ID=f"s{n}")) for n in range(2))
        write_rows("prolific.csv", ["Submission id", "Status"], [["s0", "RETURNED"]])
        detc("record", "study.db", "prolific.csv")
        assert pull_id_of(go(client, "p2", SESSION_ID="s2")) == first
    write_rows("survey.csv", ["pull_id", "reward"], [[first, 1], [first, 5]])
    assert "Add a SESSION_ID column" in detc("record", "study.db", "survey.csv", status=2).stderr
    write_rows(
        "survey.csv", ["pull_id", "reward", "SESSION_ID"], [[first, 1, "s0"], [first, 5, "s2"]]
    )
    detc("record", "study.db", "survey.csv")
    assert {arm.mean for arm in detc_async.status("study.db").arms} == {5, None}


def test_the_link_goes_only_where_the_experimenter_said():
    new_study()
    with served() as (_, client):
        hostile = {"url": "http://127.0.0.1:1", "FORM": "9", "pull_id": "x", "n": "a&b=c#\r\nX: y"}
        location = go(client, "p1", **hostile).headers["location"]
    assert re.match(r"http://127\.0\.0\.1:9/[ab]\?form=[12]&", location)
    passed = query_of(location)
    assert (passed["PROLIFIC_PID"], passed["n"]) == ("p1", hostile["n"])
    assert "FORM" not in passed
    assert passed["pull_id"] != "x"


def test_robots_and_floods_cannot_drain_a_round():
    new_study()
    with served("--leases-per-minute", 3) as (_, client):
        link = "/go?participant=robot"
        assert client.head(link).status_code == 403
        assert client.get(link, headers={"User-Agent": "Slackbot 1.0"}).status_code == 403
        assert client.get(link, headers={"Sec-Purpose": "prefetch"}).status_code == 403
        for wrong in ("", "{{%PROLIFIC_PID%}}", "x" * 129, "undefined", "[object Object]"):
            assert go(client, wrong).status_code == 400
        assert go(client, "p", padding="x" * 3000).status_code == 414
        assert [go(client, f"p{n}").status_code for n in range(5)] == [302, 302, 302, 429, 429]
        assert go(client, "p0").status_code == 302


def test_the_link_turns_no_real_visitor_away():
    new_study()
    phone = "Mozilla/5.0 (Linux; Android 7.0; M bot 60 Build/NRD90M) Chrome/56.0 Mobile Safari/537"
    with served() as (_, client):
        for agent, code in ((phone, 302), (f"{phone} (compatible; Googlebot/2.1)", 403)):
            assert (
                client.get("/go?participant=p", headers={"User-Agent": agent}).status_code == code
            )
        for name in ("auth0|123", "josé"):
            assert query_of(go(client, name).headers["location"])["PROLIFIC_PID"] == name
        assert "tag=1&tag=2" in go(client, "p", tag=[1, 2]).headers["location"]


def test_the_api_needs_the_token_and_checks_what_it_is_sent():
    new_study()
    with served() as (_, client):
        for headers in ({}, bearer("wrong"), {"Authorization": TOKEN}):
            assert client.post("/api/pulls/take", json={}, headers=headers).status_code == 401
            assert client.post("/api/pulls/x/reward", json={}, headers=headers).status_code == 401
            assert client.get("/api/status", headers=headers).status_code == 401
            assert "short" not in client.get("/", headers=headers).text

        taken = api(client, "take", participant="ann").json()
        assert api(client, "take", participant="ann").json() == taken
        path = f"{taken['pull']['id']}/reward"
        for body, code in [(b"[", 400), (b"[" * 4000, 400), (b" " * 5000, 413), (b"{}", 422)]:
            sent = client.post(f"/api/pulls/{path}", content=body, headers=bearer())
            assert (sent.status_code, list(sent.json())) == (code, ["error"])
        assert api(client, "take", participant=["x"]).status_code == 422
        assert api(client, "nothing/reward", reward=3).status_code == 404
        assert api(client, path, reward=3, participant="bob").status_code == 404
        codes = [api(client, path, reward=value).status_code for value in (9, "3", 3, 3, 4)]
        assert codes == [422, 422, 200, 200, 409]

        documented = client.get("/openapi.json").json()["paths"]
        assert {"/api/pulls/take", "/api/pulls/{id}/reward", "/api/status"} <= set(documented)
    assert TOKEN not in text_of("process.log")
    assert not any(TOKEN.encode() in path.read_bytes() for path in Path().glob("study.db*"))


def test_the_description_matches_the_server():
    new_study()
    with served("--leases-per-minute=100000") as (_, client):
        command = [Path(sys.executable).with_name("schemathesis"), "run", "--checks=all"]
        command += [f"{client.base_url}/openapi.json", f"--header=Authorization: Bearer {TOKEN}"]
        command += ["--max-examples=25", "--seed=1", "--max-redirects=0"]
        command += ["--suppress-health-check=all"]  # They time the test's own generators.
        done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "Tested: 8" in done.stdout


def test_with_no_token_set_one_is_made_and_shown_once():
    new_study()
    with served(token="") as (_, client):
        token = wait_until(lambda: re.search(r"token=(\S+)\n", text_of("process.log")))[1]
        assert client.get("/api/status", headers=bearer(token)).status_code == 200
        assert client.get("/api/status", headers={"Authorization": "Bearer"}).status_code == 401
        assert (
            "Choose another"
            in detc("serve", "study.db", "--port", client.base_url.port, status=1).stderr
        )
    assert text_of("process.log").count(token) == 1


@pytest.mark.parametrize("survey", ["javascript:alert(1)//", "//127.0.0.1"])
def test_an_arm_whose_url_is_not_a_web_address_is_refused(survey):
    new_study(survey=survey)
    assert "must start with http" in detc("serve", "study.db", "--port", 0, status=2).stderr


def test_a_click_test_is_not_told_to_list_its_pulls_or_given_a_false_deadline():
    detc("new", "study.db", "--arms=a,b", "--horizon=100", "--deadline=1h", "--on-timeout=zero")
    with served() as (_, client):
        api(client, "take", participant="ann")
        said = detc("status", "study.db")
    assert not re.search("detc next|time is up", said.stdout + said.stderr)
    assert "will count as zero" in detc("next", "study.db").stderr


def track(client, **body):
    sent = client.post("/api/track", json=body, headers=bearer())
    return tuple(sent.json().values()) if sent.status_code == 200 else sent.status_code


def test_track_adds_up_a_participants_orders_and_enrols_nobody(ledger):
    options = ["--horizon=100", "--combine=sum", "--deadline=1d", "--on-timeout=zero"]
    detc("new", ledger, "--arms=a,b", *options)
    with served(ledger=ledger) as (_, client):
        assert track(client, participant="ann") == (False, "unknown")
        arm = api(client, "take", participant="ann").json()["pull"]["arm"]
        for value, event_id in ((20, "x"), (5, None), (30, None)):
            assert track(client, participant="ann", value=value, event_id=event_id) == (True, "new")
        assert track(client, participant="ann", value=20, event_id="x") == (True, "repeated")
        for wrong in ({"value": "5"}, {"event_id": 7}, {"participant": "undefined"}):
            assert track(client, **{"participant": "ann"} | wrong) == 422
        assert api(client, "take", participant="null").status_code == 422
        assert client.post("/api/track", json={"participant": "ann"}).status_code == 401
        assert 'detc_tracks_total{outcome="new"} 3' in client.get("/metrics", headers=bearer()).text
    status = detc_async.status(ledger)
    assert (sums(status)[arm], sum(one.handed_out for one in status.arms)) == (55, 1)


def test_track_says_so_where_a_study_keeps_only_the_first_answer():
    new_study()
    with served() as (_, client):
        api(client, "take", participant="ann")
        outcomes = [track(client, participant="ann", value=value) for value in (2, 3)]
    assert outcomes == [(True, "new"), (False, "conflicting")]
    assert "--combine sum" in text_of("process.log")


def test_a_server_that_reaches_only_a_standby_is_not_healthy():
    with own_server() as primary, standby_of(primary) as standby, Address(primary) as address:
        detc("new", url := url_of("study", address.port, "admin@"), "--arms=a,b", "--horizon=100")
        with served("--fallback=a", ledger=url) as (_, client):
            wait_until(lambda: client.get("/health").status_code == 200)
            address.lead_to(standby)
            assert [client.get("/health").status_code for _ in range(3)] == [503] * 3
            address.lead_to(primary, cut=False)
            wait_until(lambda: client.get("/health").status_code == 200)
            assert wait_until(lambda: api(client, "take", participant="ann").json()["pull"]["id"])
