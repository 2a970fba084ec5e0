"""LeaseBackend inside an async app, on a clock that the test moves."""

import itertools
import random
from contextlib import asynccontextmanager, suppress

import anyio
import pytest

import detc_async
from detc_async import InputError
from detc_async.backends import LeaseBackend
from detc_async.events import Notice

from support import answered, detc, write_rows
from support.split import split_test

pytestmark = pytest.mark.anyio


class Leases(LeaseBackend):
    time = 1000.0

    def now(self):
        return self.time


async def four_then_commit(bandit):
    seen = await bandit.pull({"a": 2, "b": 2})
    await bandit.commit(max(seen, key=lambda arm: seen[arm].mean))


@asynccontextmanager
async def study(policy=four_then_commit, horizon=10, ledger="study.db", **options):
    leases = Leases(lease=60, **options)
    setup = {"arms": ["a", "b"], "horizon": horizon, "rewards": "1:5", "seed": 1, "ledger": ledger}
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(lambda: detc_async.run(policy, leases, **setup))
        yield leases
        tasks.cancel_scope.cancel()


async def take_round(leases):
    return [(await leases.take(f"p{n}", session=f"s{n}")).pull for n in range(4)]


@pytest.mark.parametrize("ledger", ["study.db", None])
async def test_a_participant_keeps_their_pull_and_gets_only_one(ledger):
    async with study(ledger=ledger) as leases:
        first = await leases.take("ann")
        assert await leases.take("ann") == first
        assert first.expires_at == 1060
        assert (await leases.take("bob")).pull.id != first.pull.id
        outcomes = [await leases.answer(first.pull.id, value) for value in (4, 4, 2)]
        assert outcomes == ["new", "repeated", "conflicting"]
        again = await leases.take("ann")
        assert (again.pull, again.answered) == (first.pull, True)


async def test_with_repeat_a_participant_who_answered_gets_another():
    async with study(repeat=True) as leases:
        first = await leases.take("ann")
        await leases.answer(first.pull.id, 4)
        assert (await leases.take("ann")).pull.id != first.pull.id


async def test_an_abandoned_pull_goes_to_someone_else_and_counts_once():
    async with study() as leases:
        pulls = await take_round(leases)
        for pull in pulls[1:]:
            await leases.answer(pull.id, 3)
        leases.time += 59
        assert await leases.take("late") is None
        leases.time += 2
        assert (await leases.take("late")).pull == pulls[0]
        assert await leases.answer(pulls[0].id, 5, participant="p0") == "new"
        assert await leases.answer(pulls[0].id, 1, participant="late") == "conflicting"
    assert answered(detc_async.status("study.db")) == 4


async def test_leases_survive_a_restart():
    async with study() as leases:
        pulls = await take_round(leases)
    async with study() as leases:
        assert await leases.take("new") is None
        assert await take_round(leases) == pulls
        leases.time += 61
        assert (await leases.take("new")).pull in pulls


async def test_a_full_round_can_show_the_leader_without_counting_it():
    async with study(when_full="leader") as leases:
        for pull in (await take_round(leases))[:3]:
            await leases.answer(pull.id, 5 if pull.arm == "b" else 1)
        extra = await leases.take("extra")
        assert (extra.counted, extra.pull.arm, extra.pull.id) == (False, "b", "")
    assert sum(arm.issued for arm in detc_async.status("study.db").arms) == 4


async def test_returned_work_frees_its_pull_at_once():
    async with study() as leases:
        leases.time = detc_async.backends.Backend.now(leases)
        pulls = await take_round(leases)
        write_rows("prolific.csv", ["Submission id", "Status"], [["s2", "RETURNED"]])
        detc("record", "study.db", "prolific.csv")
        assert (await leases.take("next")).pull == pulls[2]
        assert await leases.take("another") is None


async def test_answers_are_checked():
    async with study() as leases:
        pull, *_ = await take_round(leases)
        with pytest.raises(LookupError, match="to this participant"):
            await leases.answer(pull.id, 3, participant="p1")
        with pytest.raises(LookupError):
            await leases.answer("p0123456789-00", 3)
        for wrong in (6, float("nan"), "3", None):
            with pytest.raises(InputError, match="can't count"):
                await leases.answer(pull.id, wrong)
        for name in ("", "x" * 129, "a\nb", 5.5):
            with pytest.raises(InputError, match="printable"):
                await leases.take(name)
    assert answered(detc_async.status("study.db")) == 0


async def test_a_study_with_30_percent_abandonment_finishes():
    rng, people = random.Random(1), itertools.count()
    async with study("detc-auto", 400) as leases:
        with anyio.fail_after(60):
            while not leases.finished:
                leases.time += 5
                lease = await leases.take(f"p{next(people)}")
                if lease and rng.random() > 0.3:
                    await leases.answer(lease.pull.id, rng.randint(1, 4) + (lease.pull.arm == "b"))
    status = detc_async.status("study.db")
    assert (status.state, status.winner, answered(status)) == ("finished", "b", 400)


@asynccontextmanager
async def click_test(leases, events=None, **settings):
    """Its run may be refused, as an app's may."""

    async def run():
        with suppress(InputError):
            await detc_async.run("detc-auto", leases, **setup)

    setup = {"arms": ["a", "b"], "horizon": 40, "ledger": "study.db", "seed": 1}
    setup |= {"on_event": ([] if events is None else events).append} | settings
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(run)
        yield leases
        tasks.cancel_scope.cancel()


def notices(events):
    return " ".join(event.message for event in events if isinstance(event, Notice))


async def test_a_run_that_is_refused_at_a_deploy_moves_nobody(ledger):
    def backend():
        return LeaseBackend(fallback="a", when_full="share", timeout=30)

    async def arms(leases, names):
        return [(await leases.take(name)).pull.arm for name in names]

    async with click_test(backend(), ledger=ledger) as leases:
        before = await arms(leases, range(20))
    async with click_test(backend(), ledger=ledger, horizon=80) as leases:
        assert await arms(leases, [*range(20), "new"]) == [*before, "a"]
        assert leases.finished
    async with click_test(backend(), ledger=ledger) as leases:
        for name in range(40):
            pull = (await leases.take(name)).pull
            await leases.answer(pull.id, int(pull.arm == "b"))
    async with click_test(backend(), ledger=ledger, horizon=80) as leases:
        assert set(await arms(leases, [*range(20), "new"])) == {"b"}


async def test_those_who_saw_the_fallback_in_a_full_round_keep_it_uncounted():
    async with click_test(LeaseBackend(fallback="a", timeout=30)) as leases:
        first = {name: await leases.take(name) for name in range(30)}
        for lease in first.values():
            if lease.counted:
                await leases.answer(lease.pull.id, 1.0)
        turned_away = [name for name, lease in first.items() if not lease.counted]
        again = [await leases.take(name) for name in turned_away]
        assert {(lease.pull.arm, lease.counted) for lease in again} == {("a", False)}
        assert (await leases.take("new")).counted


async def test_a_second_answer_to_a_sum_names_track():
    async with click_test(LeaseBackend(), events := [], combine="sum") as leases:
        pull = (await leases.take("ann")).pull
        assert [await leases.answer(pull.id, value) for value in (20, 5, 30)][1] == "conflicting"
    assert notices(events).count("use `track`") == 1


@pytest.mark.parametrize("missing", ["undefined", "null", "None", "[object Object]"])
async def test_what_stands_for_a_missing_id_gets_no_pull(missing):
    async with click_test(LeaseBackend()) as leases:
        with pytest.raises(InputError, match="has no id"):
            await leases.take(missing)
    async with click_test(LeaseBackend(fallback="b", timeout=30), events := []) as leases:
        lease = await leases.take(missing)
        assert (lease.pull.arm, lease.counted) == ("b", False)
        for name in ("ann", "bob"):
            await leases.answer((await leases.take(name, session=missing)).pull.id, 1.0)
    assert "has no id" in notices(events)
    with detc_async.Study.open("study.db") as opened:
        assert [row["source"] for row in opened.export(answers=True)] == ["ann", "bob"]


async def test_a_ledger_named_memory_is_told_of():
    async with click_test(LeaseBackend(), events := [], ledger=":memory:") as leases:
        await leases.started()
    assert "leave the ledger out" in notices(events)
    await anyio.Path("other").mkdir()
    assert (
        "leave the ledger out" in detc("new", "other/:memory:", "--arms=a,b", "--horizon=9").stderr
    )


async def test_a_lease_follows_a_login():
    async with click_test(LeaseBackend()) as leases:
        pull = (await leases.take("cookie")).pull
        async with split_test(kind=detc_async.AsyncSplitTest, horizon=40, rewards="real") as test:
            assert await test.alias("cookie", "ann")
        assert (await leases.take("ann")).pull == pull
        assert await leases.answer(pull.id, 3, participant="ann") == "new"
