"""Holds a ledger that a release wrote to the exports and the status that the release gave."""

import json
import shutil
from pathlib import Path

from detc_async import Study
from detc_async.testing import MemoryBackend

from . import rows_of, text_of

# The rest of a status is words and estimates, whose methods may improve.
FACTS = ("state", "round", "outstanding", "horizon", "failed", "failures", "set_aside", "unspent")
FACTS += ("policy", "come_back_at", "decide_by", "changes", "rewards", "winner")
ARM_FACTS = ("name", "issued", "answered", "mean", "handed_out", "retired")


class AfterEveryWindow(MemoryBackend):
    def now(self):
        return super().now() + 1e9


def assert_reads_as_released(kept, ledger="study.db"):
    """`kept` is the path of the release's files, without their endings."""
    with Study.open(ledger) as study:
        for suffix, answers in ((".csv", False), (".answers.csv", True)):
            study.write_export(now := Path(f"now{suffix}"), answers=answers)
            released = rows_of(text_of(f"{kept}{suffix}").lstrip("\ufeff"))
            rows = rows_of(text_of(now).lstrip("\ufeff"))
            assert len(rows) == len(released)
            for row, old in zip(rows, released, strict=True):
                assert list(row.items())[: len(old)] == list(old.items())
        status = study.status()
    released = json.loads(text_of(f"{kept}.json"))
    assert {key: getattr(status, key) for key in FACTS} == {key: released[key] for key in FACTS}
    for arm, old in zip(status.arms, released["arms"], strict=True):
        assert [getattr(arm, key) for key in ARM_FACTS] == [old[key] for key in ARM_FACTS]


def assert_reads_the_same_before_and_after_migration(folder, name):
    shutil.copy(folder / f"{name}.db", "study.db")
    assert_reads_as_released(folder / name)
    assert Path("study.db").read_bytes() == (folder / f"{name}.db").read_bytes()
    with Study.open("study.db") as study:
        study._ledger.database.upgrade()
    assert_reads_as_released(folder / name)
