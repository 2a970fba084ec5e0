"""Ledgers that release 3f216ac wrote in mid-round, with the exports and statuses that it gave."""

import shutil

import anyio
import pytest

import detc_async
from detc_async import Study
from detc_async.backends import Reward

from support import ROOT
from support.released import (
    AfterEveryWindow,
    assert_reads_the_same_before_and_after_migration,
)

KEPT = ROOT / "tests/data/format-2"
NAMES = sorted(path.stem for path in KEPT.glob("*.db"))


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"stuck"}))
def test_it_reads_the_same_before_and_after_its_migration(name):
    assert_reads_the_same_before_and_after_migration(KEPT, name)


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"stuck", "raters"}))
def test_it_runs_to_its_end(name):
    shutil.copy(KEPT / f"{name}.db", "study.db")
    backend = AfterEveryWindow(lambda pull: 1)
    anyio.run(detc_async.resume, "study.db", backend)
    status = detc_async.status("study.db")
    assert status.state == "finished"
    retired = {arm.name for arm in status.arms if arm.retired}
    assert not retired & {pull.arm for pull in backend.sent}


def test_a_round_that_waited_for_more_raters_still_does():
    shutil.copy(KEPT / "raters.db", "study.db")
    with Study.open("study.db") as study:
        pulls = [row["pull_id"] for row in study.export()]
        study.record([Reward(pull, 3, "first") for pull in pulls])
        assert study.status().outstanding == 5, "those that had no answer now have one"
        study.record([Reward(pull, 3, "second") for pull in pulls])
        assert study.current_round().closed


def test_one_that_waited_for_a_retired_arms_redo_can_now_end():
    shutil.copy(KEPT / "stuck.db", "study.db")
    with Study.open("study.db") as study:
        assert (study.status().outstanding, study.next(), study.finished) == (0, [], True)
        assert [row["status"] for row in study.export()].count("answered") == 29
