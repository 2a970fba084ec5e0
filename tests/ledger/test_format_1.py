"""Ledgers that release b6db13b wrote in mid-round, with the exports and statuses that it gave."""

import json
import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import anyio
import pytest

import detc_async
from detc_async import LedgerError, Study
from detc_async._ledger.lock import FileLock
from detc_async._ledger.schema import MIGRATIONS
from detc_async.testing import MemoryBackend

from support import ROOT, detc, detc_json, rows_of, text_of

KEPT = ROOT / "tests/data/format-1"
NAMES = sorted(path.stem for path in KEPT.glob("*.db"))


class AfterEveryWindow(MemoryBackend):
    def now(self):
        return super().now() + 1e9


def version():
    with closing(sqlite3.connect("study.db")) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def assert_reads_as_released(name):
    released = rows_of(text_of(KEPT / f"{name}.csv"))
    now = rows_of(detc("export", "study.db").stdout)
    assert [dict(list(row.items())[: len(released[0])]) for row in now] == released
    before, after = json.loads(text_of(KEPT / f"{name}.json")), detc_json("status", "study.db")
    for arm in after["arms"]:
        del arm["handed_out"], arm["chance_best"], arm["retired"], arm["rank"]
    # The lead's test and the gain are estimates, whose methods may improve. The data are the same.
    for status in (before, after):
        del status["gain"], status["lead"]["low"], status["lead"]["high"]
        status["verdict"] = re.sub("[“”]", "", status["verdict"])
    assert {key: after[key] for key in before} == before
    return now


@pytest.mark.parametrize("name", NAMES)
def test_it_reads_the_same_before_and_after_its_migration_and_finishes(name):
    shutil.copy(KEPT / f"{name}.db", "study.db")
    rows = assert_reads_as_released(name)
    assert Path("study.db").read_bytes() == (KEPT / f"{name}.db").read_bytes()
    with Study.open("study.db") as study:
        study._ledger.database.upgrade()
    assert version() == len(MIGRATIONS)
    assert assert_reads_as_released(name) == rows

    result = anyio.run(detc_async.resume, "study.db", AfterEveryWindow(lambda pull: 1))
    status = detc_async.status("study.db")
    assert (status.state, sum(result.pulls.values())) == ("finished", status.horizon)


@pytest.mark.parametrize("name", NAMES)
def test_pulls_went_out_with_their_round_or_with_their_lease(name):
    shutil.copy(KEPT / f"{name}.db", "study.db")
    with closing(sqlite3.connect("study.db")) as db:
        leased = db.execute("SELECT pull FROM leases").fetchall()
        shown = db.execute("SELECT pull FROM leases UNION SELECT pull FROM answers").fetchall()
    with Study.open("study.db") as study:
        rows, status = study.export(), study.status()
    out = [row for row in rows if row["handed_out_at"]]
    assert len(out) == sum(arm.handed_out for arm in status.arms) == len(shown if leased else rows)
    assert sum(bool(row["handed_to"]) for row in out) == len(set(leased))
    assert leased or all(row["handed_out_at"] == row["issued_at"] for row in out)
    assert any("nobody was shown" in warning for warning in status.warnings) == (
        name == "leases-zeroed"
    )


def test_a_read_only_one_is_read_and_not_changed():
    folder = Path("archive")
    folder.mkdir()
    path = Path(shutil.copy(KEPT / "files.db", folder))
    path.chmod(0o444)
    folder.chmod(0o555)
    assert rows_of(detc("export", path).stdout)
    assert "is read-only" in detc("next", path, status=1).stderr
    assert os.listdir(folder) == ["files.db"]  # noqa: PTH208
    assert path.read_bytes() == (KEPT / "files.db").read_bytes()


DIES_IN_MIGRATION = """
import os, signal, sys
from detc_async import Study
from detc_async._ledger import schema

def die(db):
    if db.execute("PRAGMA database_list").fetchone()[2]:  # Not the copy that reads go to.
        db.execute("PRAGMA cache_spill = 1")
        os.kill(os.getpid(), signal.SIGKILL)

steps = list(schema.MIGRATIONS[1])
steps.insert(int(sys.argv[1]), die)
schema.MIGRATIONS[1] = steps
Study.open("study.db").close_round()
"""


@pytest.mark.parametrize("step", range(4))
def test_a_kill_cannot_leave_it_half_migrated(step):
    shutil.copy(KEPT / "leases.db", "study.db")
    done = subprocess.run([sys.executable, "-c", DIES_IN_MIGRATION, str(step)])
    assert (done.returncode, version()) == (-signal.SIGKILL, 1)
    assert_reads_as_released("leases")


def test_it_is_not_migrated_under_a_running_scheduler_of_the_old_version():
    shutil.copy(KEPT / "files.db", "study.db")
    with (
        closing(FileLock(Path("study.db"), shared=False)),
        Study.open("study.db") as study,
    ):
        with pytest.raises(LedgerError, match="Another scheduler"):
            study.close_round()
        assert study.status().state == "waiting"
    assert version() == 1
