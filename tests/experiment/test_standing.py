"""One function says who leads, so nobody who asks gets another answer."""

import random

import anyio
import pytest

import detc_async
from detc_async.backends import LeaseBackend

from support.studies import create, noisy, play


@pytest.mark.parametrize("policy", ["detc-auto", "best-arm"])
@pytest.mark.parametrize("seed", range(4))
def test_visitors_see_the_leader_that_the_status_names_while_rewards_drift(policy, seed):
    rng, leases, leaders = random.Random(seed), LeaseBackend(when_full="leader"), []
    setup = {"arms": [*"abcd"], "horizon": 400, "seed": seed, "ledger": "study.db"}

    async def visit():
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(lambda: detc_async.run(policy, leases, **setup))
            for round_ in range(3):
                taken = []
                while (lease := await leases.take(f"{round_}/{len(taken)}")).counted:
                    taken.append(lease.pull)
                for number, pull in enumerate(taken, 1):
                    if number == len(taken):
                        shown = (await leases.take(f"onlooker {round_}")).pull.arm
                        leaders.append((shown, detc_async.status("study.db").lead.arm))
                    await leases.answer(pull.id, rng.gauss(5 * round_, 1))
            tasks.cancel_scope.cancel()

    anyio.run(visit)
    assert len(leaders) >= 2
    assert [shown for shown, _ in leaders] == [named for _, named in leaders]


@pytest.mark.parametrize("label", ["finishing", "catching up", "topping up"])
def test_a_rounds_label_changes_nothing(label):
    def status_under(stage):
        async def policy(bandit):
            for _ in range(2):
                await bandit.pull({"a": 10, "b": 10}, stage=stage)

        with create(policy, "ab", f"{stage}.db", horizon=100) as study:
            play(study, noisy(a=0.3), rounds=1)
            study.next()
            return study.status()

    assert status_under(label) == status_under("mine")
