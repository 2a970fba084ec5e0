"""A study that is killed with SIGKILL and resumed. The benchmark of 1,000 kills uses it too."""

import asyncio
import os
import random
import shutil
import signal
import sqlite3
import time
import traceback
from contextlib import closing
from pathlib import Path

import detc_async
from detc_async._ledger.database import Database
from detc_async.backends import FunctionBackend

MEANS = {"a": 2.9, "b": 3.1, "c": 2.5}


def reward(pull):
    return min(5, max(1, round(random.Random(pull.id).gauss(MEANS[pull.arm], 1))))


class Witness(FunctionBackend):
    """Writes down each reward at the moment that the scheduler acknowledges it."""

    def __init__(self, log):
        async def answer(pull):
            await asyncio.sleep(0)
            return reward(pull)

        super().__init__(answer, concurrency=7)
        self.log = log

    async def receive(self, timeout):
        self.last = await super().receive(timeout)
        return self.last

    async def acknowledge(self):
        os.write(self.log, b"." * len(self.last))


def create(path, policy, horizon):
    detc_async.Study.create(
        path, policy, arms=list(MEANS), horizon=horizon, rewards="1:5", seed=3
    ).close()


def attempt(path, *, after_seconds=None, at_point=None):
    """Resume in a child process. Points are just before and just after each commit, in turn.

    Returns whether it finished, and how many rewards it acknowledged.
    """
    log = Path(f"{path}.acknowledged")
    log.write_bytes(b"")
    if (child := os.fork()) == 0:
        try:
            if at_point is not None:
                _die_at(at_point)
            asyncio.run(detc_async.resume(path, Witness(os.open(log, os.O_WRONLY | os.O_APPEND))))
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
    if after_seconds is not None:
        time.sleep(after_seconds)
        os.kill(child, signal.SIGKILL)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL), "the run crashed by itself"
    return code == 0, log.stat().st_size


def _die_at(point):
    commit, points = Database.commit, iter(range(point))

    def passing():
        if next(points, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)

    def deadly_commit(ledger):
        passing()
        commit(ledger)
        passing()

    Database.commit = deadly_commit


def contents(path):
    """The batches, each round's count and sum, and every answer."""
    with closing(sqlite3.connect(path)) as db:
        rounds = db.execute("SELECT batch, answered FROM rounds").fetchall()
        answers = db.execute("SELECT pull, state, value FROM answers").fetchall()
    means = [(arm.answered, arm.mean) for arm in detc_async.status(path).arms]
    return rounds, means, answers


def unbroken(template):
    copy = shutil.copy(template, f"{template}.unbroken")
    assert attempt(copy)[0]
    return contents(copy)


def kill_until_finished(path, rng, longest_life):
    """Returns how many kills it took. No kill may lose an acknowledged reward."""
    kills = stored = 0
    while True:
        finished, acknowledged = attempt(path, after_seconds=rng.uniform(0, longest_life))
        before, stored = stored, len(contents(path)[2])
        assert stored >= before + acknowledged, "an acknowledged reward was lost"
        if finished:
            return kills
        kills += 1
        longest_life *= 1.02  # So that a slow machine gets there too.
