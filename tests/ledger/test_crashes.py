"""SIGKILL, a full disk, and two commands at once."""

import json
import random
import resource
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

import detc_async

from support import answered, crashes, detc, rows_of, write_rows

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.mark.parametrize(
    ("policy", "pairs"),
    [("detc-auto", False), ("base:rounds=4", False), ("best-arm", True)],
    ids=["by history", "by replay", "in pairs"],
)
def test_a_kill_at_every_commit_point_changes_nothing(policy, pairs):
    crashes.create("template.db", policy, horizon=70, pairs=pairs)
    expected = crashes.unbroken("template.db")
    for point in count():
        path = shutil.copy("template.db", f"{point}.db")
        finished, acknowledged = crashes.attempt(path, at_point=point)
        assert acknowledged <= crashes.stored(path)
        assert crashes.attempt(path)[0]
        assert crashes.contents(path) == expected
        if finished:
            break
    assert point > 20


def test_kills_at_random_moments_change_nothing():
    crashes.create("study.db", "detc-auto", horizon=10_000)
    expected = crashes.unbroken("study.db")
    assert crashes.kill_until_finished("study.db", random.Random(1), longest_life=0.03) > 0
    assert crashes.contents("study.db") == expected


def handed_out(horizon):
    detc("new", "study.db", "--arms", "a,b", "--horizon", horizon, "--policy", "uniform")
    return [[row["pull_id"], 1] for row in rows_of(detc("next", "study.db").stdout)]


def test_a_full_disk_loses_nothing_that_was_acknowledged():
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (120_000, 120_000))

    rows = handed_out(20_000)
    write_rows("some.csv", ["pull_id", "reward"], rows[:10])
    write_rows("all.csv", ["pull_id", "reward"], rows)
    detc("record", "study.db", "some.csv", preexec_fn=little_room)
    failed = detc("record", "study.db", "all.csv", preexec_fn=little_room, status=1)
    assert "disk is not full" in failed.stderr
    assert answered(detc_async.status("study.db")) == 10
    told = detc("record", "study.db", "all.csv").stdout
    assert told == "Recorded 19,990 new answers.\n10 rows were recorded already.\n"


def at_once(*arguments):
    with ThreadPoolExecutor() as threads:
        return list(threads.map(lambda _: detc(*arguments).stdout, range(3)))


def test_records_at_once_count_once():
    write_rows("r.csv", ["pull_id", "reward"], handed_out(20_000))
    counts = [json.loads(text) for text in at_once("record", "study.db", "r.csv", "--json")]
    assert sorted(found["new"] for found in counts) == [0, 0, 20_000]


def test_nexts_at_once_issue_once():
    detc("new", "study.db", "--arms", "a,b", "--horizon", 5000)
    assert len(set(at_once("next", "study.db"))) == 1
    assert detc_async.status("study.db").round == 1
