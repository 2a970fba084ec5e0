"""A study that is killed with SIGKILL and resumed. The benchmark of 1,000 kills uses it too."""

import asyncio
import os
import random
import signal
import time
import traceback
from contextlib import closing
from pathlib import Path

import detc_async
from detc_async._ledger.database import Database
from detc_async._ledger.ledger import Ledger
from detc_async._ledger.location import locate
from detc_async.backends import FunctionBackend

MEANS = {"a": 2.9, "b": 3.1, "c": 2.5}


def reward(pull):
    return min(5, max(1, round(random.Random(pull.id).gauss(MEANS[pull.arm], 1))))


async def answer(pull):
    await asyncio.sleep(0)
    return reward(pull)


def on_backend(make):
    """A way to play a study. It notes each reward as the scheduler acknowledges it."""

    def play(path, note):
        backend, unacknowledged = make(), []
        receive, acknowledge = backend.receive, backend.acknowledge

        async def noting_receive(timeout):
            unacknowledged.extend(replies := await receive(timeout))
            return replies

        async def noting_acknowledge():
            note(reply.pull_id for reply in unacknowledged)
            unacknowledged.clear()
            await acknowledge()

        backend.receive, backend.acknowledge = noting_receive, noting_acknowledge
        asyncio.run(detc_async.resume(path, backend))

    return play


ON_A_FUNCTION = on_backend(lambda: FunctionBackend(answer, concurrency=7))


def create(path, policy, horizon, pairs=False):
    arms = {arm: {"text": arm} for arm in MEANS}
    detc_async.Study.create(
        path, policy, arms=arms, horizon=horizon, rewards="1:5", seed=3, pairs=pairs
    ).close()


def attempt(path, play=ON_A_FUNCTION, *, after_seconds=None, at_point=None):
    """Resume in a child process. Points are just before and just after each commit, in turn.

    Returns whether it finished, and the pulls whose rewards it acknowledged.
    """
    log = Path("acknowledged.txt")
    log.write_bytes(b"")
    if (child := os.fork()) == 0:
        try:
            if at_point is not None:
                _die_at(at_point)
            file = os.open(log, os.O_WRONLY | os.O_APPEND)
            play(path, lambda ids: os.write(file, "".join(f"{i}\n" for i in ids).encode()))
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
    if after_seconds is not None:
        time.sleep(after_seconds)
        os.kill(child, signal.SIGKILL)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL), "the run crashed by itself"
    return code == 0, set(log.read_text().split("\n")[:-1])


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
    with closing(Ledger(locate(path))) as ledger, ledger.transaction(write=False):
        rounds = ledger.db.rows("SELECT batch, answered FROM rounds ORDER BY number")
        query = "SELECT pull, state, value FROM"
        answers = ledger.db.rows(f"{query} answers UNION ALL {query} further_answers ORDER BY 1")
    means = [(arm.answered, arm.mean) for arm in detc_async.status(path).arms]
    return rounds, means, answers


def unbroken(template):
    with detc_async.Study.open(template, on_event=id) as study:
        study.copy(copy := f"unbroken-{study.id}.db")
    assert attempt(copy)[0]
    return contents(copy)


def stored(path):
    with detc_async.Study.open(path) as study:
        return {row["pull_id"] for row in study.export(answers=True) if row["status"] == "counted"}


def kill_until_finished(path, rng, longest_life, play=ON_A_FUNCTION, meanwhile=lambda: None):
    """Returns how many kills it took. No kill may lose an acknowledged reward."""
    kills, safe = 0, set()
    while True:
        finished, acknowledged = attempt(path, play, after_seconds=rng.uniform(0, longest_life))
        promised, safe = safe | acknowledged, stored(path)
        assert promised <= safe, "an acknowledged reward was lost"
        if finished:
            return kills
        meanwhile()
        kills += 1
        longest_life *= 1.02  # So that a slow machine gets there too.
