"""Real processes lend pulls, or show screens, from one ledger, and some of them are killed."""

import os
import random
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from itertools import count

import httpx
import pytest

import detc_async
from detc_async._sets.desk import Desk
from detc_async._study.opening import open_experiment

from support import answered, detc, wait_until
from support.rating import Rater, page_study, texts
from support.serving import api, served


def test_no_pull_goes_to_two_people_and_each_round_is_decided_once(ledger):
    detc("new", ledger, "--arms=a,b,c", "--horizon=900", "--rewards=binary", "--seed=1")
    holders, visitors, killed = {}, count(), []

    def anywhere(rng, path, **body):
        while True:  # As a load balancer does.
            with suppress(httpx.TransportError):
                return api(rng.choice(servers)[1], path, **body).json()

    def visit(seed):
        rng = random.Random(seed)
        while True:
            visitor = f"v{next(visitors)}"
            reply = anywhere(rng, "take", participant=visitor)
            if reply["state"] == "finished":
                return
            if pull := reply["pull"]:
                assert holders.setdefault(pull["id"], visitor) == visitor
                reward = int(rng.random() < {"a": 0.4, "b": 0.5, "c": 0.45}[pull["arm"]])
                outcome = anywhere(rng, f"{pull['id']}/reward", reward=reward, participant=visitor)
                assert outcome["outcome"] in ("new", "repeated")

    with ExitStack() as stack, ThreadPoolExecutor(8) as crowd:
        servers = [stack.enter_context(served(ledger=ledger)) for _ in range(4)]
        assert {client.get("/health").json()["state"] for _, client in servers} == {"serving"}
        assert "Another scheduler" in detc("run", ledger, "redis://localhost:1", status=1).stderr
        visits = [crowd.submit(visit, seed) for seed in range(8)]
        for (process, _), after in zip(servers, (50, 200, 400), strict=False):
            wait_until(lambda after=after: len(holders) > after or visits[0].done())
            os.kill(process.pid, signal.SIGKILL)
            killed.append(process.wait())
        for done in visits:
            done.result(100)

    status = detc_async.status(ledger)
    assert (status.state, answered(status), len(holders)) == ("finished", 900, 900)
    with detc_async.Study.open(ledger) as study, study._ledger.transaction(write=False):
        assert sum(round_.size for round_ in study._ledger.rounds()) == 900
        assert study._ledger.leases.visitors() == (900, 0)


@pytest.mark.parametrize("pairs", [False, True])
def test_a_rating_goes_to_the_arm_that_another_server_showed(ledger, pairs):
    worths = {"a": 1, "b": 2, "c": 3, "d": 4}
    page_study(texts(worths, 5), horizon=40, pairs=pairs, ledger=ledger)
    with ExitStack() as stack:
        clients = [stack.enter_context(served("--per-rater=10", ledger=ledger))[1] for _ in "xy"]
        for number in count():
            if not (rater := Rater(clients[0], f"r{number}").start()).token:
                break
            while rater.token:
                rater.client = clients[len(rater.seen) % 2]
                (rater.compare if pairs else rater.rate)()
    with detc_async.Study.open(ledger) as study:
        rows, arms = study.export(answers=True), study.status().arms
    due = [worths[r["arm"]] > worths[r["rival"]] if pairs else worths[r["arm"]] for r in rows]
    assert (len(rows), [row["value"] for row in rows]) == (40, due)
    shown = [arm for row in rows for arm in (row["arm"], row["rival"])]
    assert [arm.answered for arm in arms] == list(map(shown.count, worths))


def test_screens_that_were_rolled_back_are_forgotten():
    page_study(texts({"a": 1, "b": 2, "c": 3}, 8), "uniform")
    ours, theirs = (open_experiment("study.db") for _ in range(2))

    def start(experiment, name):
        return Desk(experiment, 5, 60).start(name, None, lambda: True, 0).sample.arm

    with closing(ours.store), closing(theirs.store):
        for experiment in (ours, theirs):
            experiment.attach_policy()
        with ours.store.transaction(keep=False):
            lost = [start(ours, f"lost{n}") for n in range(6)]
            ours.all_rounds()
        with theirs.store.transaction():
            first = start(theirs, "first")
            Desk(theirs, 5, 60).submit("first", theirs.store.sets.screens(1)[0].token, None, 0)
            kept = [first, theirs.arm_of(1), *(start(theirs, f"kept{n}") for n in range(4))]
        with ours.store.transaction(write=False):
            assert list(map(ours.arm_of, range(6))) == kept != lost
