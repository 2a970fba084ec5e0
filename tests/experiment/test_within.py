"""Deciding by a date, and policies that leave pulls out."""

import random
from collections import Counter

import anyio
import pytest

import detc_async
from detc_async import InputError, Study
from detc_async.backends import FunctionBackend, LeaseBackend, Reward
from detc_async.testing import MemoryBackend

from support import detc
from support.studies import clock, create, noisy, play  # noqa: F401

HOUR = 3600


@pytest.mark.parametrize("policy", ["best-arm", "detc-auto"])
def test_files_keep_to_the_time_across_restarts_and_count_late_answers(policy, clock):  # noqa: F811
    create(policy, horizon=3000, within="28h").close()
    clock[0] += 100 * HOUR  # The time runs from the first hand-out.
    began, reward, late, handed = clock[0], noisy(b=0.3), [], 0
    while True:
        with Study.open("study.db") as study:
            study.record({pull.id: reward(pull) for pull in late})
            pulls, status = study.next(limit=100), study.status()
            if status.winner:
                break
            study.record({pull.id: reward(pull) for pull in pulls[::2]})
            late, handed = pulls[1::2], handed + len(pulls)
            assert clock[0] < status.come_back_at <= status.decide_by == began + 28 * HOUR
            clock[0] = status.come_back_at
    assert clock[0] <= began + 28 * HOUR
    assert sum(arm.answered for arm in status.arms) == handed
    # What never went out went back to the budget.
    assert status.unspent == (3000 - handed if policy == "best-arm" else 0)


def test_status_says_when_to_come_back():
    detc("new", "s.db", "--arms", "a,b", "--horizon", 99, "--policy", "best-arm", "--within", "4d")
    assert "Come back at" in detc("next", "s.db").stderr
    assert "The decision is due by" in detc("status", "s.db").stdout


def test_whole_windows_mean_fewer_rounds(clock):  # noqa: F811
    zero = {"horizon": 600, "rewards": "binary", "on_timeout": "zero", "deadline": "1d"}
    with create(within="3d", **zero) as study:
        while study.next():
            clock[0] += 24 * HOUR
        status = study.status()
    assert (status.round, status.unspent, sum(arm.answered for arm in status.arms)) == (2, 0, 600)
    with pytest.raises(InputError, match="can't be cut short"):
        create(within="12h", name="short.db", **zero)
    with pytest.raises(InputError, match=r"ucb can't .* best-arm, detc-auto"):
        create("ucb", within="3d", name="ucb.db", **zero)


@pytest.mark.parametrize("kind", ["even", "slow arm", "slow is low"])
def test_unfair_stragglers_are_warned_of(kind, clock):  # noqa: F811
    rng = random.Random(1)
    with create(horizon=1200, within="4h") as study:
        late = {}
        while pulls := study.next():
            study.record(late)
            slow = {
                p.id
                for p in pulls
                if rng.random() < 0.3 + 0.3 * (kind == "slow arm" and p.arm == "b")
            }
            values = {
                p.id: rng.gauss(-0.5 * (kind == "slow is low" and p.id in slow), 1) for p in pulls
            }
            late = {pull_id: values.pop(pull_id) for pull_id in sorted(slow)}
            study.record(values)
            clock[0] = study.status().come_back_at
        told = " ".join(study.status().warnings)
    assert ("“b” is answered more slowly" in told) == (kind == "slow arm")
    assert ("Late answers were lower" in told) == (kind == "slow is low")


@pytest.mark.anyio
@pytest.mark.parametrize("ledger", [None, "study.db"])
async def test_a_function_pays_only_for_what_fits_the_time(ledger):
    calls = []

    async def slow(pull):
        calls.append(pull.id)
        await anyio.sleep(0.05)
        return random.Random(pull.id).random()

    backend = FunctionBackend(slow, concurrency=4)
    result = await detc_async.run(
        "best-arm", backend, arms=["a", "b"], horizon=5000, within=1, ledger=ledger
    )
    assert result.decided_seconds < 2
    assert sum(result.pulls.values()) == len(calls) == sum(t.count for t in result.totals.values())


async def drip(bandit):
    """It keeps state of its own, so it is replayed, and what it asks for follows `pending`."""
    for _ in range(bandit.horizon):
        assert sum(bandit.pending.values()) <= 3
        await bandit.pull({min(bandit.arms, key=bandit.pending.get): 1}, leave=3)


def test_leave_keeps_several_rounds_open_and_replays():
    create(drip, "ab", horizon=12).close()
    sizes = []
    while True:
        with Study.open("study.db", drip) as study:
            if not (pulls := study.next()):
                break
            sizes.append(len(pulls))
            assert study.status().outstanding == len(pulls)
            study.record({pulls[len(sizes) % len(pulls)].id: 1})
    assert sizes == [4] * 9 + [3, 2, 1]


@pytest.mark.anyio
@pytest.mark.parametrize("policy", ["ucb", "ucb-star", "moss", "thompson"])
async def test_in_flight_spreads_its_pulls_and_resumes_with_those_that_were_out(policy):
    def run(backend, **more):
        settings = {
            "arms": ["a", "b"],
            "horizon": 60,
            "rewards": (0, 1),
            "ledger": "s.db",
            "seed": 1,
        }
        return detc_async.run(f"{policy}:in_flight=20", backend, **settings, **more)

    first = MemoryBackend()
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(run, first)
        out = await first.next_pulls()
        assert Counter(pull.arm for pull in out) == {"a": 10, "b": 10}
        first.reply(*(Reward(pull.id, 0.5 + 0.01 * (pull.arm == "a")) for pull in out[:15]))
        more = await first.next_pulls()
        assert len(more) == 15
        assert len({pull.arm for pull in more}) == 2
        tasks.cancel_scope.cancel()
    second = MemoryBackend(lambda _: 1)
    result = await run(second)
    assert {pull.id for pull in second.sent[:20]} == {pull.id for pull in out[15:] + more}
    assert sum(seen.count for seen in result.totals.values()) == 60


@pytest.mark.anyio
@pytest.mark.parametrize("ledger", [None, "study.db"])
async def test_in_flight_on_leases_hands_on_an_abandoned_pull_of_an_old_round(ledger):
    leases, settings = (
        LeaseBackend(lease=0.3),
        {"horizon": 30, "rewards": "binary", "ledger": ledger},
    )
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(
            lambda: detc_async.run("ucb:in_flight=3", leases, arms=["a", "b"], **settings)
        )
        abandoned, answered, visits = await leases.take("gone"), [], 0
        while len(answered) < 30:
            if lease := await leases.take(f"visitor {(visits := visits + 1)}"):
                answered.append(lease.pull.id)
                await leases.answer(lease.pull.id, 1)
            await anyio.sleep(0.002)
    assert len(set(answered)) == 30
    assert abandoned.pull.id in answered
