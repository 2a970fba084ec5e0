"""`detc list`, `detc delete` and `detc forget`."""

import os
import sqlite3
import subprocess
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

import detc_async
from detc_async import LedgerError, Rating, Study
from detc_async._study.forgetting import forget

from support import detc, rows_of, wait_until, write_rows
from support.postgres import connect, own_server, study_url
from support.rating import Rater, page_study
from support.serving import served
from support.split import pulls_by_user, split_test
from support.studies import create, noisy, play


def is_on_disk(text, files=None):
    """Another process looks, as closing a file in this one would drop its locks on that."""
    files = Path().glob("study.db*") if files is None else files
    found = subprocess.run(["grep", "-qaF", "--", text, os.devnull, *files], check=False)
    return found.returncode == 0


def figures(ledger="study.db"):
    return replace(detc_async.status(ledger), set_aside=[])


def test_list_shows_a_folders_studies_and_nothing_else():
    with create(name="done", horizon=300) as study:
        play(study, noisy(b=3))
    create(name="new\x1b.db", horizon=30).close()
    with split_test("live.db") as test:
        test.track(1, test.arm(1) is not None)
        Path("cut.db").write_bytes(Path("done").read_bytes()[:5000])
        Path("notes.txt").write_text("hello")
        with closing(sqlite3.connect("app.db")) as db:
            db.execute("CREATE TABLE users (name)")
        said = detc("list", ".")
    header, cut, done, live, new = (line.split() for line in said.stdout.splitlines())
    assert header == ["study", "state", "round", "counted", "horizon", "leader"]
    assert (cut, "damaged" in said.stderr) == (["cut.db", "unreadable"], True)
    assert (done[:2], done[5:]) == (["done", "finished"], ["b", "(shown", "to", "be", "better)"])
    assert live[:5] == ["live.db", "running", "1", "1", "1,000"]
    assert new[:3] == ["new\\x1b.db", "not", "started"]
    Path("empty").mkdir()
    assert "no study" in detc("list", "empty").stderr
    assert "Give a folder" in detc("list", "nowhere", status=2).stderr


def test_list_shows_a_databases_studies():
    with own_server() as server:
        for name in ("one", "two"):
            create(name=server.url(name), horizon=30).close()
        said = detc("list", server.url(login="admin:hunter2@").partition("?")[0])
    assert [line.split()[0] for line in said.stdout.splitlines()] == ["study", "one", "two"]


def test_delete_asks_and_refuses_while_the_study_is_in_use(ledger):
    with split_test(ledger) as test:
        test.arm("ann")
        assert "is in use" in detc("delete", ledger, "--yes", status=1).stderr
        assert test.track("ann")
    for answer in (b"", b"no\n"):
        assert "1 reward for good" in detc("delete", ledger, stdin=answer, status=2).stderr
    detc("delete", ledger, stdin=b"y\n")
    assert "no ledger at" in detc("delete", ledger, "--yes", status=2).stderr
    assert list(Path().iterdir()) == []
    create(name=ledger, horizon=30).close()


def test_delete_takes_nothing_that_is_not_its_own():
    Path("notes.db").write_text("hello" * 1000)
    assert "not a detc ledger" in detc("delete", "notes.db", "--yes", status=2).stderr
    with create(horizon=30):
        assert "is in use" in detc("delete", "study.db", "--yes", status=1).stderr
    assert (Path("notes.db").exists(), Path("study.db").exists()) == (True, True)
    with study_url() as url, connect(url) as db:
        create(name=url, horizon=30).close()
        db.execute("CREATE TABLE mine (x int); CREATE VIEW seen AS SELECT * FROM arms")
        assert "depend" in detc("delete", url, "--yes", status=1).stderr
        db.execute("DROP VIEW seen")
        detc("delete", url, "--yes")
        assert db.execute("SELECT count(*) FROM mine").fetchone() == (0,)


def shop(test):
    for user in [*range(150), "cookie-of-ann", "ann@example.org", *range(150, 300)]:
        test.arm(user)
        test.track(user, 5, event_id=f"order-of-{user}")
    test.alias("cookie-of-ann", "ann@example.org")
    test.alias("phone-of-ann", "ann@example.org")


TRACES = ("ann@example.org", "cookie-of-ann", "phone-of-ann")


def test_a_visitor_leaves_the_file_and_its_log_while_the_test_runs():
    with split_test(rewards="real") as test:
        shop(test)
        before = figures()
        assert "'bob'" in detc("forget", "study.db", "phone-of-ann", "bob", status=2).stderr
        assert "cookie-of-ann" in pulls_by_user()
        assert "1 person, and 2 other ids" in detc("forget", "study.db", "phone-of-ann").stdout
        assert figures() == before
        wait_until(lambda: test.peek("ann@example.org") is None, 5)
        assert (test.track("cookie-of-ann"), test.track(7)) == (False, True)
        assert not any(map(is_on_disk, TRACES))
    assert is_on_disk("order-of-7")


def test_a_visitor_leaves_the_files_of_postgres():
    with own_server() as server, split_test(url := server.url(), rewards="real") as test:
        shop(test)
        server.execute("ANALYZE", "CHECKPOINT")
        before, files = figures(url), server._data / "base"
        assert all(is_on_disk(trace, files.glob("*/*")) for trace in TRACES)
        assert "write-ahead log" in detc("forget", url, "ann@example.org").stdout
        server.execute("CHECKPOINT")
        with connect(url) as db:
            query = """SELECT pg_relation_filepath(oid) FROM pg_class
                WHERE relnamespace = current_schema()::regnamespace"""
            tables = [server._data / path for (path,) in db.execute(query)]
            assert "ann@" not in str(db.execute("SELECT pg_stats::text FROM pg_stats").fetchall())
        assert [is_on_disk(text, tables) for text in (*TRACES, "order-of-7")] == [False] * 3 + [
            True
        ]
        assert (figures(url), test.track(7)) == (before, True)


def test_a_wipe_that_a_reader_held_up_is_told_of_and_made_up_for(monkeypatch):
    monkeypatch.setattr("detc_async._ledger.upkeep._READERS_SECONDS", 0.1)
    with split_test() as test:
        test.arm("ann@example.org")
    with Study.open("study.db") as study, Study.open("study.db") as reader:
        with reader._ledger.transaction(write=False), pytest.raises(LedgerError, match="Run this"):
            forget(study._experiment, ["ann@example.org"])
        detc("forget", "study.db", "ann@example.org", status=2)
        assert not is_on_disk("ann@example.org")


def test_a_rater_of_files_is_forgotten_and_the_same_file_adds_nothing(ledger):
    with create("uniform", name=ledger, horizon=30, combine="mean") as study:
        pulls, reward = study.next(), noisy(b=1)
        rows = [[p.id, round(reward(p), 2), name] for p in pulls for name in ("zelda", "7", "bob")]
        file = write_rows("r.csv", ["pull_id", "reward", "worker"], rows[2:])
        study.record(file, rater_column="worker")
        study.record([Rating(pulls[0].id, 1, source="7", rater="cy")])
        before = figures(ledger)
        detc("forget", ledger, "zelda", "7.0")
        answers = study.export(answers=True)
        assert len({row["rater"] for row in answers}) == 4
        assert {row["source"] for row in answers} == {None, "bob", "7"}
        assert (figures(ledger), is_on_disk("zelda")) == (before, False)
        assert study.record(file, rater_column="worker").new == 0


def test_a_rater_of_the_page_is_forgotten_with_their_session():
    page_study()
    with served("--per-rater=6") as (_, client):
        assert client.get("/rate?participant=undefined").status_code == 400
        for name in ("zelda", "bob"):
            Rater(client, name, SESSION_ID=f"visit-of-{name}").start().finish()
        before = figures()
        detc("forget", "study.db", "zelda")
        assert (figures(), is_on_disk("zelda"), is_on_disk("bob")) == (before, False, True)
        assert Rater(client, "cy").start().finish().seen


@pytest.mark.parametrize("policy", ["detc-auto", "uniform"])
def test_a_forgotten_recipient_is_never_written_to_again(ledger, policy):
    people = [{"email": f"Person{n}@example.org", "city": f"town-{n}-"} for n in range(60)]
    with create(policy, name=ledger, recipients=people, key="email", rewards="binary") as study:
        first, second = (pull.fields for pull in study.next(limit=2))
        unsent = next(one for one in people if one not in (first, second))
        study.record(
            write_rows("r.csv", ["email", "reward"], [[first["email"], 1]]), id_column="email"
        )
        gone = [first, second, unsent]
        said = detc("forget", ledger, *(one["email"].lower() for one in gone)).stdout
        assert ("Forgot 3 people" in said, "keyed hash" in said) == (True, True)
        texts = [text for one in gone for text in (*one.values(), one["email"].lower())]
        assert not any(text in str(study.export()) or is_on_disk(text) for text in texts)
        assert "Skipped 3 who have been removed." in study.amend(add_recipients=gone, key="email")
        clicks = [[one["email"], 1] for one in (first, second)]
        assert (
            study.record(write_rows("r.csv", ["email", "reward"], clicks), id_column="email").new
            == 1
        )
        later = [*study.next(offset=0), *play(study, lambda _: 0)]
    assert not {pull.fields["email"] for pull in later} & {"", *(one["email"] for one in gone)}
    assert sum(float(row["reward"] or 0) for row in rows_of(detc("export", ledger).stdout)) == 2
