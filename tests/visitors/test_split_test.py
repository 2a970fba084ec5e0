"""What `arm`, `peek`, `track` and `alias` count."""

import math
import uuid
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from itertools import count
from pathlib import Path

import anyio
import pytest

import detc_async
from detc_async import AsyncSplitTest, InputError, Study

from support import wait_until
from support.split import pulls_by_user, split_test, sums, warnings_in
from support.studies import clock  # noqa: F401


def user_with(test, arm, prefix="user"):
    return next(name for n in count() if test.arm(name := f"{prefix}-{n}") == arm)


def test_a_user_keeps_their_arm_in_any_process_and_under_any_spelling(ledger):
    users = [7, uuid.UUID(int=5), "zoë'); --", *range(100, 130)]
    with split_test(ledger) as one, split_test(ledger) as other:
        arms = [one.arm(user) for user in users]
        assert [other.peek(str(user)) for user in users] == arms
        assert [other.arm(user) for user in users] == arms
    assert {name: row["arm"] for name, row in pulls_by_user(ledger).items()} == dict(
        zip(map(str, users), arms, strict=True)
    )
    assert set(arms) == {"a", "b"}


def test_peek_track_and_force_enrol_nobody():
    with split_test(force={1: "b"}) as test:
        assert (test.peek("ann"), test.track("ann")) == (None, False)
        assert (test.arm("1"), test.peek(1), test.track(1)) == ("b", "b", False)
        assert test.alias("cookie", 1) is False
    assert pulls_by_user() == {}


def test_a_yes_counts_once_and_overrules_a_no():
    with split_test() as test:
        arm = test.arm("ann")
        assert [test.track("ann", value) for value in (0, 1, True, 0)] == [True] * 4
        assert sums(test.status())[arm] == 1


def test_orders_add_up_and_an_event_id_counts_once(ledger):
    with split_test(ledger, rewards="real") as one, split_test(ledger, rewards="real") as other:
        arm = one.arm("ann")
        assert all(other.track("ann", value) for value in (20, 5, Decimal(30)))
        assert sums(one.status())[arm] == 55
        with ThreadPoolExecutor(8) as pool:
            again = pool.map(lambda n: (one, other)[n % 2].track("ann", 7, event_id=1), range(16))
            nameless = pool.map(lambda n: (one, other)[n % 2].track("ann", 1), range(16))
        assert all([*again, *nameless])
        assert one.track("ann", -5, event_id="refund")
        assert sums(one.status())[arm] == 55 + 7 + 16 - 5


@pytest.mark.parametrize("rewards", ["binary", "real"])
def test_an_event_after_the_window_is_kept_and_does_not_count(rewards, clock, caplog):  # noqa: F811
    with split_test(rewards=rewards, window="1h") as test:
        test.arm("late")
        clock[0] += 1800
        test.arm("timely")
        clock[0] += 1801
        assert all(test.track(name, event_id="x") for name in ("late", "late", "timely"))
        assert sum(sums(test.status()).values()) == 1
    with Study.open("study.db") as study:
        assert [row["status"] for row in study.export(answers=True)] == ["late", "counted"]
    assert any("after their user's window" in said for said in warnings_in(caplog))


def test_a_pull_that_can_take_no_more_says_so(monkeypatch, caplog):
    monkeypatch.setattr("detc_async._visitors.tracking.MOST_ANSWERS", 4)
    with split_test(rewards="real") as test:
        test.arm("ann")
        assert [test.track("ann") for _ in range(4)] == [True, True, True, False]
    assert "can take no more" in warnings_in(caplog)[0]


@pytest.mark.parametrize("first", ["cookie", "account"])
@pytest.mark.parametrize("arms", ["ab", "ba", "aa"])
def test_of_two_pulls_the_earlier_stands_with_the_orders_of_both(first, arms):
    with split_test(rewards="real") as test, split_test(rewards="real") as elsewhere:
        second = "account" if first == "cookie" else "cookie"
        earlier, later = user_with(test, arms[0], first), user_with(test, arms[1], second)
        assert elsewhere.arm(later) == arms[1]
        for name, value, event_id in ((earlier, 1, "x"), (later, 1, "x"), (later, 10, None)):
            test.track(name, value, event_id=event_id)
        names = (earlier, later) if first == "cookie" else (later, earlier)
        assert [test.alias(*names), test.alias(*names), test.alias(*names[::-1])] == [True] * 3
        assert test.arm(later) == arms[0]
        wait_until(lambda: elsewhere.arm(later) == arms[0], 5)
        assert elsewhere.track(later, 100)
    rows = pulls_by_user()
    assert (rows[earlier]["reward"], rows[later]["status"]) == (111, "withdrawn")


def test_a_second_account_on_one_browser_stays_another_person():
    with split_test(rewards="real") as test:
        arm = test.arm("browser")
        assert [test.alias("browser", name) for name in ("ann", "bob")] == [True, False]
        assert test.alias("phone", "ann")
        assert [test.peek(name) for name in ("ann", "phone", "bob")] == [arm, arm, None]
    assert [*pulls_by_user()] == ["browser"]


def test_a_retirement_and_the_end_reach_those_whom_a_process_knows(ledger):
    with split_test(ledger, "abc", horizon=60, fallback="b") as test:
        users = [user_with(test, arm, arm) for arm in "abc"]
        with Study.open(ledger) as study:
            study.amend(retire_arms=["b"])
        wait_until(lambda: [test.arm(user) for user in users] == ["a", "a", "c"], 5)
        with split_test(ledger, "abc", horizon=60) as elsewhere:
            for user in [*pulls_by_user(ledger), *range(60)]:
                elsewhere.track(user, elsewhere.arm(user) == "c")
            assert elsewhere.status().state == "finished"
        wait_until(lambda: {test.arm(user) for user in [*users, "new"]} == {"c"}, 5)
    assert "new" not in pulls_by_user(ledger)


def test_those_who_come_when_the_budget_is_spent_keep_the_fallback():
    with split_test(horizon=10, control="b") as test:
        for user in range(10):
            test.arm(user)
        assert {test.arm(user) for user in range(10, 30)} == {"b"}
        assert not test.track(10)
    with split_test(horizon=100, control="b") as test:
        assert {test.arm(user) for user in range(10, 30)} == {"b"}
        assert {test.arm(user) for user in range(30, 60)} == {"a", "b"}
    assert len(pulls_by_user()) == 40


def test_a_budget_that_comes_within_one_window_is_warned_of(clock, caplog):  # noqa: F811
    with split_test(horizon=200, window="10h") as test:
        for user in range(100):
            clock[0] += 36
            test.arm(user)
    (said,) = warnings_in(caplog)
    assert "horizon of about 10,000, or a window of about 11.9 min" in said


def test_an_id_that_is_missing_gets_the_fallback_and_a_warning(caplog):
    with split_test(control="b") as test:
        for user in (None, "undefined", "null", "None", "[object Object]", "", "x" * 200, "a\n"):
            assert test.arm(user) == "b"
        assert (test.track("undefined"), test.alias("null", "ann")) == (False, False)
        assert sum(arm.handed_out for arm in test.status().arms) == 0
    assert "'undefined' is what a program sends" in " ".join(warnings_in(caplog))


def test_a_bad_argument_is_refused_before_anything_is_made():
    test = split_test()
    for wrong in (2, math.nan, "1", None):
        with pytest.raises(InputError, match="can't count"):
            test.track("ann", wrong)
    for call in (
        lambda: test.arm(1.5),
        lambda: test.track(None),
        lambda: test.track("ann", event_id=object()),
        lambda: test.alias("", "ann"),
    ):
        with pytest.raises(InputError, match="a whole number or a UUID"):
            call()
    with pytest.raises(InputError, match="would count as one"):
        test.track("ann", event_id="undefined")
    for settings, said in (
        ({"fallback": "c"}, "fallback 'c' is no arm"),
        ({"control": "c"}, "control 'c' is no arm"),
        ({"force": {"ann": "c"}}, "forced arm 'c' is no arm"),
        ({"force": ["ann"]}, "as a dict"),
        ({"rewards": "1:5"}, "holds 0"),
        ({"policy": "detc-known"}, "while a round is full"),
        ({"window": "soon"}, "window can't be"),
        ({"ledger": ""}, "is empty"),
        ({"horizon": 1}, "too small"),
    ):
        with pytest.raises(InputError, match=said):
            split_test(**settings)
    assert list(Path().iterdir()) == []


def test_with_no_ledger_all_works_and_nothing_is_stored(caplog):
    with split_test(None) as test:
        arm = test.arm("cookie")
        assert (test.alias("cookie", "ann"), test.arm("ann"), test.track("ann")) == (
            True,
            arm,
            True,
        )
    assert sums(test.status())[arm] == 1
    assert (list(Path().iterdir()), caplog.records) == ([], [])


def test_a_ledger_named_memory_is_told_of(caplog):
    with split_test(":memory:") as test:
        test.arm("ann")
    assert "leave the ledger out" in warnings_in(caplog)[0]


@pytest.mark.anyio
async def test_the_same_calls_can_be_awaited():
    async def visit(user):
        arms[user] = await test.arm(f"cookie-{user}")
        assert await test.alias(f"cookie-{user}", user)
        assert (await test.peek(user), await test.track(user, 2)) == (arms[user], True)

    arms = {}
    async with split_test(kind=AsyncSplitTest, rewards="real") as test:
        async with anyio.create_task_group() as tasks:
            for user in range(50):
                tasks.start_soon(visit, user)
        totals = sums(await test.status())
    assert totals == {arm: 2 * [*arms.values()].count(arm) for arm in "ab"}


def test_the_replies_are_importable_beside_study():
    for name in ("Approval", "Failure", "Rating", "Reply", "Reward", "Withdrawal"):
        assert getattr(detc_async, name) is getattr(detc_async.backends, name)
