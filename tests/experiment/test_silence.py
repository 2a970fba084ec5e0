"""Silence is an answer only from someone who was shown the arm."""

import random
from contextlib import asynccontextmanager
from functools import partial

import anyio
import pytest

import detc_async
from detc_async import Study
from detc_async.backends import FunctionBackend, LeaseBackend

from support.studies import clock, create  # noqa: F401

pytestmark = pytest.mark.anyio


class Leases(LeaseBackend):
    time = 1000.0

    def now(self):
        return self.time

    async def pass_time(self, seconds):
        self.time += seconds
        self.interrupt_receive()
        await anyio.sleep(0.1)


@asynccontextmanager
async def click_test(horizon, leases, policy="uniform", deadline=8, on_timeout="zero"):
    setup = {"arms": ["a", "b"], "rewards": "binary", "seed": 1, "ledger": "study.db"}
    timing = {"horizon": horizon, "deadline": deadline, "on_timeout": on_timeout}
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(partial(detc_async.run, policy, leases, **setup, **timing))
        await leases.started()
        yield leases
        tasks.cancel_scope.cancel()


def arms():
    return {arm.name: arm for arm in detc_async.status("study.db").arms}


async def test_a_non_clickers_pull_goes_to_nobody_else_however_short_the_lease():
    rng, seen, clicks = random.Random(1), [], {"a": 0, "b": 0}
    async with click_test(300, Leases(lease=1), deadline=600) as leases:
        for visitor in range(400):
            leases.time += 2
            if lease := await leases.take(f"v{visitor}"):
                seen.append(lease.pull.id)
                if rng.random() < {"a": 0.1, "b": 0.33}[lease.pull.arm]:
                    clicks[lease.pull.arm] += 1
                    await leases.answer(lease.pull.id, 1)
        await leases.pass_time(601)
    assert len(seen) == len(set(seen)) == 300
    assert {name: arm.mean * 150 for name, arm in arms().items()} == pytest.approx(clicks)


async def test_pulls_that_nobody_saw_are_not_zeros():
    async with click_test(1000, Leases()) as leases:
        for visitor in range(20):
            await leases.answer((await leases.take(f"v{visitor}")).pull.id, 1)
        await leases.pass_time(3600)
        assert detc_async.status("study.db").outstanding == 980
        with Study.open("study.db") as study:
            study.close_round()
            states = [row["status"] for row in study.export()]
    assert (states.count("answered"), states.count("dropped")) == (20, 980)
    assert [arm.mean for arm in arms().values()] == [1, 1]
    assert sum(arm.handed_out for arm in arms().values()) == 20


async def test_each_pull_has_the_whole_window_from_its_own_hand_out():
    async with click_test(4, Leases()) as leases:
        early = await leases.take("early")
        await leases.pass_time(7)
        late = await leases.take("late")
        await leases.pass_time(5)
        assert await leases.answer(late.pull.id, 1) == "new"
        assert await leases.answer(early.pull.id, 1) == "conflicting"


@pytest.mark.parametrize("on_timeout", ["zero", "drop", "reissue"])
async def test_a_server_with_no_visitors_waits(on_timeout):
    async with click_test(500, Leases(), "detc-auto", on_timeout=on_timeout) as leases:
        for _ in range(3):
            await leases.pass_time(3600)
        assert (await leases.take("first")).pull.round == 1


async def test_under_drop_the_deadline_runs_from_the_first_hand_out():
    async with click_test(500, Leases(), "detc-auto", on_timeout="drop") as leases:
        await leases.pass_time(100)
        await leases.take("first")
        await leases.pass_time(7)
        assert (await leases.take("second")).pull.round == 1
        await leases.pass_time(2)
        assert (await leases.take("third")).pull.round == 2


@pytest.mark.parametrize("when_full", ["wait", "leader"])
async def test_a_visitor_keeps_their_arm_for_the_whole_study(when_full):
    leases, first = Leases(lease=1, when_full=when_full), {}
    async with click_test(200, leases, "base:rounds=4", None, "drop"):
        for step in range(600):
            visitor = f"v{random.Random(step).randrange(150)}"
            leases.time += 0.05
            if lease := await leases.take(visitor):
                assert first.setdefault(visitor, lease.pull.arm) == lease.pull.arm
                if lease.counted and step % 3 == 0:
                    await leases.answer(lease.pull.id, lease.pull.arm == "b", participant=visitor)
    assert set(first.values()) == {"a", "b"}


async def test_a_pull_that_waits_for_a_free_slot_keeps_its_whole_window():
    async def slow_click(pull):
        await anyio.sleep(0.05)
        return 1

    result = await detc_async.run(
        "uniform",
        FunctionBackend(slow_click, concurrency=1),
        arms=["a", "b"],
        horizon=30,
        rewards="binary",
        deadline=1,
        on_timeout="zero",
    )
    assert [totals.mean for totals in result.totals.values()] == [1, 1]


def test_clicks_whose_fellows_still_have_time_are_not_taken_for_drift(clock):  # noqa: F811
    rules = {"deadline": "1h", "on_timeout": "zero", "rewards": "binary"}
    with create("best-arm:rounds=2", "ab", horizon=4000, **rules) as study:
        for limit, wait in ((2000, 4000), (400, 4000), (1600, 0)):
            study.record({pull.id: 1 for pull in study.next(limit=limit)[::5]})
            clock[0] += wait
        status = study.status()
    assert (status.round, [arm.mean > 0.25 for arm in status.arms]) == (2, [True, True])
    assert not any("drifted" in warning for warning in status.warnings)
