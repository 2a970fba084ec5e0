"""The rules of a live experiment, as `run` follows them, on asyncio and on trio."""

import logging
import math
import re
import threading
from collections import Counter

import anyio
import pytest

import detc_async
from detc_async import InputError, PolicyError, events, policies
from detc_async.backends import Failure, FunctionBackend, Reward, Withdrawal
from detc_async.testing import MemoryBackend

pytestmark = pytest.mark.anyio


async def five_each_then_commit(bandit):
    seen = await bandit.pull(dict.fromkeys(bandit.arms, 5))
    await bandit.commit(max(seen, key=lambda arm: seen[arm].mean))


def by_arm(pull):
    return {"a": 1.0, "b": 2.0}[pull.arm]


class Watched:
    """An experiment of three rounds of two pulls an arm, whose replies the test gives by hand."""

    def __init__(self, ledger):
        self.backend, self.events, self.views, self.ledger = MemoryBackend(), [], [], ledger

    async def policy(self, bandit):
        for _ in range(3):
            await bandit.pull({"a": 2, "b": 2})
            self.views.append([sum(t.sum for t in seen.values()) for seen in bandit.history])

    async def run(self, script, **options):
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(script)
            return await detc_async.run(
                *(self.policy, self.backend),
                **{"arms": ["a", "b"], "horizon": 12, "ledger": self.ledger, **options},
                on_event=self.events.append,
            )

    def answer(self, pulls, value=1.0):
        self.backend.reply(*(Reward(pull.id, value) for pull in pulls))

    async def answer_rounds(self, rounds):
        for _ in range(rounds):
            self.answer(await self.backend.next_pulls())

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]


@pytest.fixture(params=[None, "study.db"], ids=["memory", "ledger"])
def watched(request):
    return Watched(request.param)


async def test_a_users_own_policy_runs_as_it_is():
    seen = []
    result = await detc_async.run(
        five_each_then_commit,
        MemoryBackend(by_arm),
        arms={"a": {"text": "x"}, "b": {}},
        horizon=50,
        on_event=seen.append,
    )
    assert (result.winner, result.pulls, result.rounds) == ("b", {"a": 5, "b": 45}, 2)
    assert [type(event).__name__ for event in seen] == [
        *["RoundOpened", "RoundClosed"] * 2,
        "Finished",
    ]
    assert seen[2].committed == "b"


async def test_a_late_reward_goes_to_its_own_round_and_the_next_decision_sees_it(watched):
    async def script():
        first = await watched.backend.next_pulls()
        watched.answer(first[1:])
        second = await watched.backend.next_pulls()
        watched.answer(first[:1], 10)
        watched.answer(second)
        await watched.answer_rounds(1)

    await watched.run(script, quorum=0.75)
    assert watched.views[:2] == [[3], [13, 4]]
    assert watched.of(events.RoundClosed)[0].reason == "quorum"


async def test_a_repeat_is_ignored_and_the_first_of_two_answers_stands(watched):
    async def script():
        pulls = await watched.backend.next_pulls()
        watched.answer(pulls[:1] * 3)
        watched.answer(pulls[:1], 7)
        watched.answer(pulls[1:])
        await watched.answer_rounds(2)

    await watched.run(script)
    assert watched.views[0] == [4]
    assert [e.reason for e in watched.of(events.SetAside)] == [
        "a second answer, 7; the first, 1, stands"
    ]


async def test_revising_a_wild_typo_loses_no_precision(watched):
    async def script():
        pulls = await watched.backend.next_pulls()
        watched.answer(pulls[:1], 1e30)
        watched.answer(pulls[1:])
        await watched.answer_rounds(1)
        third = await watched.backend.next_pulls()
        watched.backend.reply(Reward(pulls[0].id, 2, revise=True))
        watched.answer(third)

    result = await watched.run(script)
    assert watched.views[-1] == [5, 4, 4]
    assert sum(totals.sum for totals in result.totals.values()) == 13


async def test_withdrawn_work_goes_out_again_while_its_round_is_open(watched):
    async def script():
        first = await watched.backend.next_pulls()
        watched.answer(first[:1], 100)
        watched.backend.reply(Withdrawal(first[0].id))
        assert await watched.backend.next_pulls() == first[:1]
        watched.answer(first)
        second = await watched.backend.next_pulls()
        watched.backend.reply(Withdrawal(first[1].id))
        watched.answer(second)
        await watched.answer_rounds(1)

    await watched.run(script)
    assert watched.views[:2] == [[4], [3, 4]]
    assert len(watched.backend.sent) == 13


@pytest.mark.parametrize("bad", [math.nan, math.inf, 6, "3", None, 10**400])
async def test_an_invalid_reward_never_reaches_the_policy(watched, bad):
    async def script():
        pulls = await watched.backend.next_pulls()
        watched.answer(pulls[:1], bad)
        watched.backend.reply(Reward("nobody", 1), Reward(pulls[0].id[:-1] + "x", 1))
        watched.answer(await watched.backend.next_pulls())
        watched.answer(pulls[1:])
        await watched.answer_rounds(2)

    await watched.run(script, rewards="1:5")
    assert watched.views[0] == [4]
    assert len(watched.of(events.SetAside)) == 3


async def test_pulls_that_fail_or_stay_invalid_do_not_hold_their_round_open(watched):
    async def script():
        pulls = await watched.backend.next_pulls()
        watched.backend.reply(Failure(pulls[0].id, "no such image"))
        watched.answer(pulls[1:2], math.nan)
        watched.answer(pulls[2:])
        for _ in range(2):
            watched.answer(await watched.backend.next_pulls(), math.nan)
        await watched.answer_rounds(2)

    await watched.run(script)
    assert watched.views[0] == [2]


@pytest.mark.parametrize(("on_timeout", "counted"), [("drop", 0), ("zero", 5)])
async def test_at_the_deadline_stragglers_are_dropped_or_zeroed(on_timeout, counted):
    result = await detc_async.run(
        five_each_then_commit,
        MemoryBackend(lambda pull: 1 if pull.arm == "b" else None),
        arms=["a", "b"],
        horizon=20,
        deadline="50ms",
        on_timeout=on_timeout,
    )
    assert result.totals["a"] == (counted, 0, 0)
    assert result.pulls == {"a": 5, "b": 15}


async def test_a_reissued_pull_keeps_its_id():
    times = Counter()

    def second_time(pull):
        times[pull.id] += 1
        return by_arm(pull) if times[pull.id] == 2 or pull.arm == "a" else None

    result = await detc_async.run(
        *(five_each_then_commit, MemoryBackend(second_time)),
        **{"arms": ["a", "b"], "horizon": 20, "deadline": 0.05, "on_timeout": "reissue"},
    )
    assert Counter(times.values()) == {1: 5, 2: 15}
    assert result.totals["b"].count == 15


async def test_a_batch_is_shuffled_and_its_ids_tell_nothing():
    async def sent(seed):
        backend = MemoryBackend(by_arm)
        await detc_async.run("uniform", backend, arms=["a", "b"], horizon=3000, seed=seed)
        return backend.sent

    first, again, other = await sent(1), await sent(1), await sent(2)
    arms = [pull.arm for pull in first]
    assert arms == [pull.arm for pull in again] != [pull.arm for pull in other]
    assert all(200 < arms[start : start + 500].count("a") < 300 for start in range(0, 3000, 500))
    assert 650 < arms[::2].count("a") < 850
    assert len({pull.id for pull in first + again}) == 6000
    assert all(re.fullmatch(r"p[0-9a-f]{10}-[0-9a-f]{26}", pull.id) for pull in first)


async def test_a_huge_batch_is_streamed():
    stop, backend = threading.Event(), MemoryBackend(lambda pull: stop.set())
    await detc_async.run("uniform", backend, arms=["a", "b"], horizon=10**15, stop=stop)
    assert len(backend.sent) == 1000


async def test_anytime_runs_with_no_horizon_until_it_is_stopped():
    stop = anyio.Event()

    def answer(pull):
        if len(backend.sent) > 500:
            stop.set()
        return by_arm(pull)

    backend = MemoryBackend(answer)
    result = await detc_async.run(policies.detc_anytime(sd=1), backend, arms=["a", "b"], stop=stop)
    assert result.winner == "b"
    assert result.pulls["b"] > 400


async def test_cancelling_leaves_no_task_behind():
    started = anyio.Event()

    async def never(pull):
        started.set()
        await anyio.sleep_forever()

    async def run():
        backend = FunctionBackend(never, grace=0.2)
        await detc_async.run("detc-auto", backend, arms=["a", "b"], horizon=99)

    before = len(anyio.get_running_tasks())
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(run)
        await started.wait()
        tasks.cancel_scope.cancel()
    assert len(anyio.get_running_tasks()) == before


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda bandit: bandit.pull({"a": 11}), "overspent: it asked for 11 pulls with 10"),
        (lambda bandit: bandit.pull({"z": 1}), "unknown arm, 'z'. The arms are 'a', 'b'"),
        (lambda bandit: bandit.commit("z"), "unknown arm"),
        (lambda bandit: bandit.pull({"a": -1}), "whole number"),
        (lambda bandit: bandit.pull({"a": 1.5}), "whole number"),
        (lambda bandit: bandit.pull(["a"]), "maps each arm"),
        (lambda bandit: bandit.pull({"a": 0}), "empty batch"),
        (lambda bandit: anyio.lowlevel.checkpoint(), "other than its bandit"),
    ],
)
async def test_a_policy_that_breaks_the_rules_sends_nothing(ask, message):
    async def policy(bandit):
        await ask(bandit)

    backend = MemoryBackend(by_arm)
    with pytest.raises(PolicyError, match=message):
        await detc_async.run(policy, backend, arms=["a", "b"], horizon=10)
    assert backend.sent == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arms": ["a"]}, "at least two arms"),
        ({"arms": "ab"}, "list of names"),
        ({"arms": ["a", "a"]}, "repeated: 'a'"),
        ({"arms": ["a", " "]}, "not blank"),
        ({"arms": {"a": {"pull_id": "x"}, "b": {}}}, "can't be named"),
        ({"horizon": 1}, "at least 2"),
        ({"horizon": 2.5}, "whole number"),
        ({"rewards": "5:1"}, "low end first"),
        ({"quorum": 90}, "share"),
        ({"deadline": "soon"}, "such as 30m"),
        ({"on_timeout": "zero", "rewards": (1, 5)}, "can't count as zero"),
        ({"seed": -1}, "0 or more"),
    ],
)
async def test_bad_arguments_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        await detc_async.run(
            "detc-auto", MemoryBackend(), **{"arms": ["a", "b"], "horizon": 10, **options}
        )


async def test_logs_come_from_the_events_and_nothing_is_printed(caplog, capsys):
    caplog.set_level(logging.INFO, "detc_async")
    await detc_async.run("detc-k:sd=1", MemoryBackend(by_arm), arms=["a", "b"], horizon=40)
    assert sum("detc-auto is made for" in message for message in caplog.messages) == 1
    assert any(re.match("round opened .*stage='I'", message) for message in caplog.messages)
    assert capsys.readouterr().out == ""
