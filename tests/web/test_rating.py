"""The rating page over HTTP, with no script."""

import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

import detc_async

from support import answered, detc, detc_json, rows_of, text_of, wait_until, write_rows
from support.prolific import Prolific
from support.rating import Rater, page_study, sounds, text_checks, texts, write_sound
from support.serving import api, bearer, served

CODES = ("--completion-code=C0DE", "--screened-code=OUT")


def status():
    return detc_async.status("study.db")


def answers():
    rows = rows_of(detc("export", "study.db", "--answers").stdout)
    return [row for row in rows if row["status"] == "counted"]


def test_from_a_table_to_a_verdict():
    made = detc(
        *("new", "study.db", "--samples", texts({"a": 5, "b": 2, "c": 3}, 8), "--rewards=1:5"),
        *("--question=Good?", "--label=1=Bad", "--policy=best-arm", "--horizon=95"),
    )
    assert "by name, into 8 items" in made.stderr
    with served("--per-rater=10", *CODES) as (_, client):
        raters = [Rater(client, f"r{n}").start().finish() for n in range(10)]
        late = Rater(client, "late").start()
        wait_until(lambda: "The study is finished" in text_of("process.log"))
        assert raters[0].open().code == "C0DE"
        live = client.get("/", headers=bearer()).text
    assert [(r.code, len(set(r.seen))) for r in raters] == [("C0DE", 10)] * 9 + [("C0DE", 5)]
    assert (late.code, "needs nobody else" in late.page.text) == (None, True)
    assert {text[0] for text in raters[0].seen} == {"a", "b", "c"}
    assert "0 at work, 10 done, 0 screened out. The median set takes" in live
    found, rows = status(), answers()
    assert (found.state, found.winner, answered(found)) == ("finished", "a", 95)
    assert "these 8 items" in found.about
    assert Counter(row["rater"] for row in rows)["r3"] == 10
    assert all(float(row["seconds"]) > 0 for row in rows)
    for arm in "abc":
        uses = Counter(row["item"] for row in rows if row["arm"] == arm).values()
        assert max(uses) - min(uses) <= 2


def test_nothing_counts_twice_and_a_restart_loses_nothing():
    page_study()
    with served("--per-rater=5") as (_, client), ThreadPoolExecutor(6) as pool:
        tabs = list(pool.map(lambda _: Rater(client, "ann").start(), range(6)))
        assert len({tab.token for tab in tabs}) == 1
        first = tabs[0].token
        list(pool.map(lambda tab: tab.send(screen=first, reward=2), tabs))
        ann = tabs[0].send(screen=first, reward=5)
        assert Rater(client, "bob").start().send(screen=ann.token, reward=1).progress == "1 of 5"
        for odd in ("", "9", "2.5", "nan", "x"):
            assert ann.send(screen=ann.token, reward=odd).page.status_code == 422
        assert ann.progress == "2 of 5"
    with served("--per-rater=20") as (_, client):
        again = Rater(client, "ann").open()
    assert (again.token, again.progress) == (ann.token, "2 of 5")
    assert [(row["rater"], float(row["value"])) for row in answers()] == [("ann", 2)]


def test_a_quitters_share_goes_to_others_and_they_may_come_back():
    page_study(horizon=12)
    with served("--per-rater=6", *CODES) as (_, client):
        for name in ("ann", "bob"):
            Rater(client, name).start().rate().rate()
        turned_away = Rater(client, "cat").start()
        assert (turned_away.code, "places are taken" in turned_away.page.text) == (None, True)
    with served("--per-rater=6", "--lease=200ms") as (_, client):
        for name in ("ann", "bob"):
            Rater(client, name).open().rate()
        wait_until(lambda: status().sets.left == 2)
    with served("--per-rater=6", *CODES) as (_, client):
        ann = Rater(client, "ann").open()
        assert ann.progress == "4 of 6"
        assert len(Rater(client, "cat").start().finish().seen) == 3
        assert (ann.finish().code, Rater(client, "bob").open().code) == ("C0DE", "C0DE")
        wait_until(lambda: status().state == "finished")
    assert Counter(row["rater"] for row in answers()) == {"ann": 6, "bob": 3, "cat": 3}


def test_who_fails_a_check_is_stopped_and_their_ratings_go_to_others():
    page_study(horizon=20, checks=text_checks())
    with served("--per-rater=10", *CODES) as (_, client):
        careless = Rater(client, "careless").start().finish(5)
        careful = [Rater(client, name).start().finish() for name in ("ann", "bob")]
        wait_until(lambda: status().state == "finished")
    assert [r.code for r in (careless, *careful)] == ["OUT", "C0DE", "C0DE"]
    assert [sum(t.startswith("check") for t in r.seen) for r in careful] == [1, 1]
    assert (answered(status()), status().sets.screened_out) == (20, 1)


def test_a_check_that_most_fail_stops_admission_until_it_is_mended():
    page_study(checks=text_checks(1, worth=4))
    with served("--per-rater=3") as (_, client):
        raters = [Rater(client, f"r{n}").start().finish() for n in range(5)]
        assert ["paused" in r.page.text for r in raters] == [False] * 4 + [True]
        wait_until(lambda: "Most raters fail a check: 4 of 4" in text_of("process.log"))
        detc("amend", "study.db", "--checks", text_checks(1))
        assert len(raters[-1].start().finish().seen) == 4


def test_it_is_blind_and_serves_only_what_was_handed_out():
    page_study(sounds())
    with served() as (_, client):
        assert "Each person gives at most 6 ratings" in text_of("process.log")
        rater, heard, told = Rater(client, "ann").start(), set(), []
        while rater.token:
            whole = client.get(rater.address)
            part = client.get(rater.address, headers={"Range": "bytes=4-19"})
            assert (part.status_code, part.content) == (206, whole.content[4:20])
            assert whole.headers["last-modified"].endswith("1970 00:00:00 GMT")
            heard.add(whole.content)
            told += [rater.page.text, str(rater.page.headers), str(whole.headers)]
            rater.rate()
        for path in ("0" * 32, "..%2F..%2Fstudy.db", "1", "voices/alpha/line0.wav"):
            assert client.get(f"/rate/sample/{path}").status_code == 404
        assert [client.get(p).status_code for p in ("/try", "/try/sample/1-1", "/")] == [401] * 3
        assert api(client, "take", participant="x").status_code == 422
    assert heard == {path.read_bytes() for path in Path("voices").glob("*/*")}
    assert not [w for w in ("alpha", "bravo", "line0", "voices", ".wav") if w in "".join(told)]
    assert "default-src 'none'" in rater.page.headers["content-security-policy"]


def test_cookies_robots_and_the_limit_on_newcomers():
    page_study()
    with served("--per-rater=3", "--leases-per-minute=2") as (_, client):
        assert client.post("/rate").status_code == 400
        for headers in ({"User-Agent": "Slackbot-LinkExpanding"}, {"Sec-Purpose": "prefetch"}):
            assert client.post("/rate?participant=x", headers=headers).status_code == 403
        assert client.get("/rate?PROLIFIC_PID={{%PROLIFIC_PID%}}").status_code == 400
        assert client.post("/rate?participant=x", content="a" * 5000).status_code == 413
        assert not Rater(client).start().finish().start().token
        with httpx.Client(base_url=client.base_url) as another:
            assert Rater(another).start().progress == "1 of 3"
        assert Rater(client, "third").start().page.status_code == 429
    assert (status().sets.done, status().sets.at_work) == (1, 1)


def test_the_owner_tries_the_page_for_nothing():
    page_study(sounds())
    with served(*CODES) as (_, client):
        client.headers.update(bearer())
        owner = Rater(client)
        owner.page, screens = client.post("/try"), 0
        while owner.token:
            assert client.get(owner.address).content.startswith(b"RIFF")
            owner.page, screens = client.post("/try", data={"screen": owner.token}), screens + 1
    assert (screens, owner.code, status().sets.at_work, answers()) == (6, "C0DE", 0, [])


def test_a_sample_that_does_not_load_is_no_rating():
    page_study(sounds(items=5), horizon=4)
    with served(*CODES) as (_, client):
        deaf = Rater(client, "deaf").start()
        for _ in range(3):
            deaf.send(screen=deaf.token, broken=1)
        ann = Rater(client, "ann").start()
        assert len(ann.send(screen=ann.token, broken=1, reward=5).finish(2).seen) == 4
        wait_until(lambda: status().state == "finished")
    assert (deaf.token, deaf.code, ann.code) == (None, None, "C0DE")
    assert (status().sets.done, status().sets.could_not_load, status().sets.left) == (1, 1, 0)
    assert (answered(status()), {arm.mean for arm in status().arms} - {None}) == (4, {2})


def test_changed_and_moved_files():
    page_study(sounds(items=1))
    Path("voices").rename("moved")
    assert "--samples FOLDER" in detc("serve", "study.db", "--port=0", status=2).stderr
    with served("--samples=moved") as (_, client):
        rater = Rater(client, "ann").start()
        assert client.get(rater.address).status_code == 200
        for arm in ("alpha", "bravo"):
            write_sound(f"moved/{arm}/line0.wav", 999)
        assert client.get(rater.address).status_code == 404
        wait_until(lambda: "has changed" in text_of("process.log"))
    refused = detc("serve", "study.db", "--port=0", "--samples=moved", status=2)
    assert f"{Path('moved/alpha/line0.wav')} has changed" in refused.stderr


def test_an_arm_is_added_and_one_retired_while_raters_work():
    page_study(sounds(items=6), horizon=60)
    with served("--per-rater=6") as (_, client):
        ann = Rater(client, "ann").start().rate()
        sounds(["x", "y", "new"], 6, "more")
        shutil.move("more/new", "voices/new")
        detc("amend", "study.db", "--add-arm=voices/new", "--retire-arm=bravo")
        assert len(ann.finish().seen) == 6
        for n in range(12):
            rater = Rater(client, f"r{n}").start()
            assert not rater.token or client.get(rater.address).status_code == 200
            rater.finish()
        wait_until(lambda: status().state == "finished")
    counts = Counter(row["arm"] for row in answers())
    assert (counts.total(), counts["bravo"] <= 2, counts["new"] > 10) == (60, True, True)


@pytest.mark.parametrize(
    ("link", "header", "line", "options"),
    [
        ({"PROLIFIC_PID": "ann", "SESSION_ID": "s1"}, "Submission id,Status", "s1,REJECTED", []),
        ({"participant": "ann"}, "Submission id,Participant id,Status", "s1,ann,REJECTED", []),
        ({"participant": "ann"}, "rater", "ann", ["--id-column=rater", "--withdraw"]),
    ],
)
def test_a_rejection_in_a_file_withdraws_the_whole_set(link, header, line, options):
    page_study(horizon=20)
    with served("--per-rater=10") as (_, client):
        Rater(client, **link).start().finish()
        stranger = write_rows("other.csv", ["Submission id", "Status"], [["s9", "REJECTED"]])
        assert "No set belongs to 's9'" in detc("record", "study.db", stranger).stderr
        Path("review.csv").write_text(f"{header}\n{line}\n")
        detc("record", "study.db", "review.csv", *options)
        assert answered(status()) == 0
        assert [len(Rater(client, name).start().finish().seen) for name in "bcd"] == [10, 10, 0]


def test_a_mistyped_rater_is_called_that():
    page_study()
    write_rows("list.csv", ["rater"], [["nobody"]])
    told = detc("record", "study.db", "list.csv", "--id-column=rater", "--withdraw", status=2)
    assert "'nobody' is no rater" in told.stderr


def test_when_the_time_is_up_those_who_have_begun_may_finish():
    page_study(within="2s")
    with served("--per-rater=8", *CODES) as (_, client):
        Rater(client, "ann").start().finish()
        slow = Rater(client, "slow").start().rate()
        wait_until(lambda: "decided" in (status().why or ""))
        assert "Keep going" not in status().advice
        assert "needs nobody else" in Rater(client, "late").start().page.text
        assert (slow.finish().code, len(slow.seen)) == ("C0DE", 8)
        wait_until(lambda: status().state == "finished")


def test_on_prolific_a_place_is_a_set():
    page_study(horizon=80, checks=text_checks())
    prolific, fates = Prolific(), ["careless", "TIMED-OUT", "REJECTED"]
    with prolific.server("--per-rater=10", *CODES) as client:
        while status().state != "finished":
            wait_until(lambda: prolific.free)
            session, fate = f"s{len(prolific.submissions)}", fates.pop() if fates else "APPROVED"
            prolific.submissions[session] = "ACTIVE"
            rater = Rater(client, PROLIFIC_PID=f"p{session}", SESSION_ID=session).start()
            assert rater.token, "a paid rater was turned away"
            if fate != "TIMED-OUT":
                rater.finish(5 if fate == "careless" else None)
                assert f"submissions/complete?cc={rater.code}" in rater.page.text
            else:
                rater.rate().rate()
            prolific.submissions[session] = "SCREENED OUT" if fate == "careless" else fate
            looks = prolific.looks + 2
            wait_until(lambda n=looks: prolific.looks >= n or status().state == "finished")
    assert (answered(status()), prolific.places, prolific.totals[0][2] < 8) == (80, 8, True)
    assert "Withdrew 1 set" in text_of("process.log")


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["serve", "--repeat"], "one set"),
        (["serve", "--per-rater=0"], "--per-rater"),
        (["serve", "--prolific-study=s1"], "--completion-code"),
        (["serve", "--samples=nowhere"], "no folder nowhere"),
        (["next"], "/rate"),
    ],
)
def test_what_does_not_go_with_a_rating_page(words, complaint):
    page_study()
    assert complaint in detc(words[0], "study.db", *words[1:], status=2).stderr


def test_plan_counts_raters_and_pays_for_whole_sets():
    planned = detc_json("plan", "--means=4,3", "--horizon=90", "--per-rater=20", "--cost=0.5")
    assert {(option["raters"], option["cost"]) for option in planned["options"]} == {(5, 50)}


def test_a_server_goes_on_when_its_finished_study_gets_a_higher_horizon():
    page_study(policy="uniform", horizon=6)
    with served("--per-rater=6") as (_, client):
        Rater(client, "ann").start().finish()
        wait_until(lambda: "The study is finished" in text_of("process.log"))
        detc("amend", "study.db", "--horizon", 12)
        wait_until(lambda: "goes on" in text_of("process.log"), 10)
        Rater(client, "bob").start().finish()
        wait_until(lambda: text_of("process.log").count("The study is finished") == 2)
    assert (status().state, answered(status())) == ("finished", 12)


def test_paying_a_rater_does_not_undo_the_owners_withdrawal():
    page_study(horizon=20)
    prolific = Prolific()
    with prolific.server("--per-rater=5", *CODES) as client:
        Rater(client, PROLIFIC_PID="ann", SESSION_ID="s1").start().finish()
        listed = write_rows("list.csv", ["rater"], [["ann"]])
        detc("record", "study.db", listed, "--id-column=rater", "--withdraw")
        prolific.submissions["s1"] = "APPROVED"
        prolific.is_looked_at()
    export = write_rows("prolific.csv", ["Submission id", "Status"], [["s1", "APPROVED"]])
    detc("record", "study.db", export)
    assert answered(status()) == 0
    detc("record", "study.db", export, "--revise")
    assert answered(status()) == 5


@pytest.mark.parametrize(("policy", "most"), [("best-arm", 15), ("detc-auto", 30)])
def test_the_limit_on_places_allows_for_the_smallest_sets(policy, most):
    page_study(texts({"a": 5, "b": 1}, 4), policy=policy, horizon=80)
    with Prolific().server(*CODES):
        wait_until(lambda: f"to {most} places in all" in text_of("process.log"))


def test_the_owner_hears_of_raters_with_no_session_and_of_places_left_open():
    page_study(policy="uniform", horizon=10)
    prolific = Prolific()
    with prolific.server("--per-rater=5", *CODES) as client:
        Rater(client, PROLIFIC_PID="ann").start().finish()
        wait_until(lambda: "no SESSION_ID" in text_of("process.log"))
        prolific.places = 4
        Rater(client, PROLIFIC_PID="bob", SESSION_ID="s1").start().finish()
        wait_until(lambda: "4 places" in text_of("process.log").partition("has ended, but")[2])
