"""A ledger carries on, refuses to be another experiment, and is never harmed."""

import shutil
import sqlite3
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import anyio
import pytest

import detc_async
from detc_async import InputError, LedgerError, PolicyError, events
from detc_async.backends import Reward
from detc_async.policies._policy import ALGORITHMS
from detc_async.testing import MemoryBackend

from support import answered, detc, rows_of, write_rows
from support.crashes import reward

SETUP = {"arms": ["a", "b"], "horizon": 600, "rewards": "1:5", "seed": 1, "ledger": "study.db"}


def run(policy="detc-auto", backend=None, rounds=None, **changes):
    """Run to the end, or stop as the round after `rounds` opens."""
    stop = threading.Event()

    def on_event(event):
        if isinstance(event, events.RoundClosed) and event.round == rounds:
            stop.set()

    backend = backend or MemoryBackend(reward)
    options = SETUP | changes
    return anyio.run(
        lambda: detc_async.run(policy, backend, on_event=on_event, stop=stop, **options)
    )


def sql(statement, path="study.db"):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(statement).fetchall()


@pytest.mark.parametrize("policy", ALGORITHMS)
def test_every_policy_resumes_to_the_same_result(policy):
    policy += ":gap=1" * ("gap" in ALGORITHMS[policy].defaults)
    run(policy, rounds=1)
    shutil.copy("study.db", "copy.db")
    for rounds in (2, 4):
        run(policy, rounds=rounds)
    broken, whole = run(policy), run(policy, ledger="copy.db")
    assert (broken.pulls, broken.rounds, broken.winner) == (whole.pulls, whole.rounds, whole.winner)
    assert answered(detc_async.status("study.db")) == 600


def test_a_finished_ledger_gives_its_result_and_sends_nothing():
    first, backend = run(), MemoryBackend()
    assert run(backend=backend) == first
    assert backend.sent == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arms": ["a", "c"]}, "it has no arm 'c'; it also has 'b'"),
        ({"arms": {"a": {"text": "new"}, "b": {}}}, "other fields: 'a'"),
        ({"horizon": 601}, "horizon is 600, not 601"),
        ({"policy": "ucb"}, "policy is detc-auto, not ucb"),
        ({"policy": "detc-auto:rounds=4"}, "not detc-auto:rounds=4"),
        ({"seed": 2}, "seed is 1, not 2"),
        ({"rewards": "real"}, "rewards are 1:5, not real"),
    ],
)
def test_a_different_experiment_is_refused(change, message):
    run(rounds=1)
    with pytest.raises(InputError, match=message):
        run(**change)


def test_replay_shows_each_decision_what_it_saw_and_no_later_reward():
    views = []

    async def policy(bandit):
        for _ in range(3):
            await bandit.pull({"a": 2})
            views.append(bandit.totals["a"].count)

    class Straggling(MemoryBackend):
        async def send(self, pulls):
            self.sent += pulls
            self.reply(*(Reward(pull.id, 3) for pull in self.sent[:-1]))

    run(policy, Straggling(), rounds=2, quorum=0.5)
    before, views[:] = views[:], []
    run(policy, Straggling())
    assert views[: len(before)] == before == [1]
    assert views[1] == 3


def test_a_policy_that_no_longer_replays_sends_nothing():
    size = 5

    async def mine(bandit):
        await bandit.pull({"a": size})
        await bandit.commit("b")

    run(mine, rounds=1)
    size, backend = 6, MemoryBackend()
    with pytest.raises(PolicyError, match=r"no longer replays.*round 1"):
        run(mine, backend)
    assert backend.sent == []
    assert "policy of your own" in detc("next", "study.db", status=2).stderr


def test_a_later_version_of_the_default_carries_on_and_is_recorded(monkeypatch):
    run(rounds=1)

    async def better(bandit, *, rounds=8, min_batch=1, minimize=False):
        await bandit.commit("a", why=f"saw {len(bandit.history)} round")

    hints = ALGORITHMS["detc-auto"].function.__annotations__
    better.__annotations__ = hints
    later = replace(ALGORITHMS["detc-auto"], function=better, version=99, constants={"x": 1})
    monkeypatch.setitem(ALGORITHMS, "detc-auto", later)
    assert run().rounds == 2
    assert detc_async.status("study.db").why == "saw 1 round"
    assert sql("SELECT first_round, version, constants FROM policies")[1] == (2, 99, '{"x":1}')


@pytest.mark.anyio
async def test_a_second_scheduler_is_refused():
    first = MemoryBackend()
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(lambda: detc_async.run("detc-auto", first, **SETUP))
        await first.next_pulls()
        with pytest.raises(LedgerError, match="Another scheduler"):
            await detc_async.resume("study.db", MemoryBackend())
        tasks.cancel_scope.cancel()


@pytest.mark.anyio
async def test_record_and_next_work_while_a_scheduler_runs():
    def by_hand():
        while rows := rows_of(detc("next", "study.db").stdout):
            write_rows("r.csv", ["pull_id", "reward"], [[row["pull_id"], 3] for row in rows])
            detc("record", "study.db", "r.csv")

    async def helper():
        await backend.next_pulls()
        await anyio.to_thread.run_sync(by_hand)

    backend = MemoryBackend()
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(helper)
        result = await detc_async.run("base:rounds=3", backend, **SETUP)
    assert sum(totals.count for totals in result.totals.values()) == 600


def _newer():
    sql("PRAGMA user_version = 999")


def _truncated():
    Path("study.db").write_bytes(Path("study.db").read_bytes()[:20_000])


def _scribbled():
    data = Path("study.db").read_bytes()
    Path("study.db").write_bytes(data[:-9000] + b"\xff" * 9000)


def _other_database():
    Path("study.db").unlink()
    sql("CREATE TABLE mine (x)")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (_newer, "Upgrade detc-async"),
        (_truncated, "is damaged"),
        (_scribbled, "is damaged"),
        (_other_database, "not a detc ledger"),
        (lambda: Path("study.db").write_text("pull_id,reward\n" * 99), "not a detc ledger"),
        (lambda: Path("study.db").write_text(""), "not a detc ledger"),
    ],
)
def test_a_file_that_cannot_be_used_is_left_untouched(spoil, message):
    run(rounds=2)
    spoil()
    before = Path("study.db").read_bytes()
    assert message in detc("next", "study.db", status=2).stderr
    with pytest.raises(InputError, match=message):
        run()
    assert Path("study.db").read_bytes() == before
