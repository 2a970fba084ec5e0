"""A test starts, shares, forks, outlasts faults and closes by itself."""

import gc
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from detc_async import LedgerError, Study
from detc_async._ledger.database import Database
from detc_async._ledger.postgres.wire import Wire

from support import detc, wait_until
from support.postgres import connect, own_server, pgbouncer, study_url, via
from support.split import catch_up, pulls_by_user, split_test, warnings_in


def our_threads():
    return [one.name for one in threading.enumerate() if one.name == "detc tests"]


def test_ten_tests_share_a_thread_which_ends_with_the_last():
    with ExitStack() as held:
        tests = [held.enter_context(split_test(f"{n}.db")) for n in range(10)]
        before = set(threading.enumerate())
        assert list(Path().iterdir()) == []
        for test in tests:
            test.arm("ann")
        assert len(set(threading.enumerate()) - before) == 1
    wait_until(lambda: not our_threads(), 5)
    assert tests[0].arm("ann") == pulls_by_user("0.db")["ann"]["arm"]
    del test, tests
    gc.collect()
    wait_until(lambda: not our_threads(), 5)


def test_ten_tests_share_a_connection(url):
    named = f"&application_name={url.partition('study=')[2]}"
    with ExitStack() as held, connect(url) as db:
        urls = [held.enter_context(study_url()) for _ in range(10)]
        before = set(threading.enumerate())
        for test in [held.enter_context(split_test(one + named)) for one in urls]:
            test.arm("ann")
            assert test.track("ann")
        query = "SELECT count(*) FROM pg_stat_activity WHERE application_name = %s"
        assert db.execute(query, [named.partition("=")[2]]).fetchone() == (1,)
        assert len(set(threading.enumerate()) - before) <= 2


def test_it_works_through_a_pooler(url):
    with pgbouncer() as port, split_test(via(url, port)) as test:
        assert all(test.arm(user) and test.track(user) for user in range(20))


def test_a_known_user_costs_no_round_trip(url, monkeypatch):
    with split_test(url) as test:
        arm = test.arm("ann")
        monkeypatch.setattr(test._service, "submit", None)
        assert (test.arm("ann"), test.peek("ann")) == (arm, arm)


FORKING = """
import os, sys, warnings, detc_async
warnings.simplefilter("ignore", DeprecationWarning)
test = detc_async.SplitTest(sys.argv[1], arms=["a", "b"], horizon=999, rewards="real", timeout=30)
arm = test.arm("ann")
for child in range(3):
    if not os.fork():
        assert test.arm("ann") == arm
        assert all(test.arm(f"{child}-{n}") and test.track("ann") for n in range(20))
        sys.exit()
test.close()
assert [os.wait()[1] for _ in range(3)] == [0, 0, 0] and test.track("ann")
"""


def test_it_outlasts_a_fork_and_closes_at_exit(ledger):
    done = subprocess.run([sys.executable, "-c", FORKING, ledger], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr.count(b"\n")) == (0, 1), done.stderr
    assert not Path("study.db-wal").exists()
    if ledger != "study.db":
        with connect(ledger) as db:
            assert db.execute("SELECT count(*) FROM schedulers").fetchone() == (0,)
    rows = pulls_by_user(ledger)
    assert (len(rows), rows["ann"]["reward"]) == (61, 61)


def test_while_one_ledger_is_locked_its_users_keep_their_arms_and_others_go_on(ledger, caplog):
    with split_test(ledger) as test:
        arms = [test.arm(user) for user in range(20)]
    with split_test(ledger) as test, split_test("other.db") as other, Study.open(ledger) as study:
        catch_up(test)
        with study._ledger.transaction():
            assert [test.arm(user) for user in range(20)] == arms
            test._timeout = 0.05
            assert {test.arm(user) for user in range(20, 30)} == {"a"}
            assert not test.track(0)
            assert other.arm("ann")
            assert other.track("ann")
        test._timeout = 30
        assert {test.arm(user) for user in range(20, 25)} == {"a"}
    with split_test(ledger) as test:
        assert {test.arm(user) for user in range(20, 30)} == {"a"}
    rows = pulls_by_user(ledger)
    assert (len(rows), rows["0"]["reward"]) == (20, None)
    assert ["answers again" in said for said in warnings_in(caplog)] == [False, True]


def test_a_pull_that_was_stored_too_late_to_be_shown_does_not_count(monkeypatch):
    commit, is_held, may_go = Database.commit, threading.Event(), threading.Event()

    def slow_commit(database):
        if database.db.value("SELECT count(*) FROM leases") and not is_held.is_set():
            is_held.set()
            may_go.wait(30)
        commit(database)

    with split_test() as test:
        catch_up(test)
        monkeypatch.setattr(Database, "commit", slow_commit)
        test._timeout = 0.5
        assert (test.arm("ann"), is_held.is_set()) == ("a", True)
        test._timeout = 30
        may_go.set()
        assert (test.arm("ann"), test.track("ann")) == ("a", False)
    with Study.open("study.db") as study:
        assert [row["status"] for row in study.export() if row["handed_out_at"]] == ["withdrawn"]


def test_a_slow_start_moves_nobody(monkeypatch):
    with split_test() as test:
        arms = [test.arm(user) for user in range(20)]
    monkeypatch.setattr("detc_async._split.client._USUAL_SECONDS", 0.01)
    monkeypatch.setattr("detc_async._ledger.sqlite._check", lambda *_: time.sleep(0.3))
    with split_test(timeout=None) as test:
        assert test.arm(arms.index("b")) == "b"


@pytest.mark.parametrize("arrives", [False, True])
def test_an_order_whose_commit_is_cut_off_counts_once(url, monkeypatch, arrives):
    exchange, cuts = Wire.exchange, [1]

    def cut_at_commit(wire, statements, *more):
        if "INSERT INTO commits" in statements and cuts and cuts.pop():
            exchange(wire, statements if arrives else statements.removesuffix("COMMIT"))
            wire.close()
        return exchange(wire, statements, *more)

    with split_test(url, rewards="real") as test:
        test.arm("ann")
        monkeypatch.setattr(Wire, "exchange", cut_at_commit)
        assert test.track("ann", 20)
    assert (cuts, pulls_by_user(url)["ann"]["reward"]) == ([], 20)


def test_it_starts_before_its_database_and_outlasts_a_restart(caplog):
    with own_server() as server, split_test(server.url(), control="b") as test:
        server.crash()
        assert (test.arm("early"), test.peek("ann")) == ("b", None)
        with pytest.raises(LedgerError, match="Could not reach"):
            test.status()
        server.start()
        assert test.alias("cookie", 0)
        arms = [test.arm(user) for user in range(20)]
        server.crash()
        assert [test.arm(user) for user in [*range(20), "during"]] == [*arms, "b"]
        server.start()
        assert test.track(0)
        assert [test.arm(user) for user in ("early", "during")] == ["b", "b"]
        assert {*pulls_by_user(server.url())} == {*map(str, range(20))}
    assert ["answers again" in said for said in warnings_in(caplog)] == [False, True] * 2


def test_a_ledger_that_cannot_be_used_is_told_of_once_and_never_made_again(caplog):
    with split_test("nowhere/study.db") as test:
        assert {test.arm(user) for user in range(5)} == {"a"}
    with closing(sqlite3.connect("app.db")) as db:
        db.execute("CREATE TABLE users (name)")
    with split_test("app.db") as test:
        assert (test.arm("ann"), test.track("ann")) == ("a", False)
    with split_test() as test:
        arms = [test.arm(user) for user in range(20)]
        Path("study.db").unlink()
        assert (test.track(0), [test.arm(user) for user in range(20)]) == (False, arms)
    said = warnings_in(caplog)
    for message, cause in zip(
        said, ("does not exist", "not a detc ledger", "deleted"), strict=True
    ):
        assert cause in message
    assert not Path("study.db").exists()


def test_no_scheduler_sends_the_pulls_of_a_test_that_runs():
    Path("mine.py").write_text(
        "from detc_async.backends import FunctionBackend\nbackend = FunctionBackend(lambda _: 1)"
    )
    with split_test() as test:
        test.arm("ann")
        assert "already running" in detc("run", "study.db", "mine:backend", status=1).stderr
