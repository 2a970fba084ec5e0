"""Code changes, old code runs beside new, and nobody is moved."""

import pytest

from detc_async import Study, status

from support import detc
from support.split import pulls_by_user, split_test, sums, warnings_in
from support.studies import clock  # noqa: F401


def test_a_higher_horizon_amends_the_study_and_old_code_undoes_nothing(ledger, caplog):
    with split_test(ledger, horizon=100) as old:
        arms = [old.arm(user) for user in range(20)]
        with split_test(ledger, horizon=500) as new:
            assert [new.arm(user) for user in range(20)] == arms
    with split_test(ledger, horizon=100) as old:
        assert [old.arm(user) for user in range(20)] == arms
        assert old.status().horizon == 500
    (said,) = warnings_in(caplog)
    assert "Raised the horizon from 100 to 500" in said


def test_old_code_gets_no_new_arm_and_enrols_nobody_beside_it(clock, caplog):  # noqa: F811
    with (
        split_test(window=60, control="b") as old,
        split_test(arms="abc", window=60, control="b") as new,
    ):
        before = [old.arm(user) for user in range(40)]
        assert [new.arm(user) for user in range(40)] == before
        old.arm("still-in-round-1")
        clock[0] += 61
        arms = {user: new.arm(user) for user in range(40, 100)}
        assert "c" in arms.values()
        assert {user: old.arm(user) for user in arms} == {
            user: arm.replace("c", "b") for user, arm in arms.items()
        }
        assert all(old.track(user) for user in arms)
        assert {test.arm(user) for user in range(100, 140) for test in (old, new)} == {"b"}
        assert sums(new.status())["c"] == [*arms.values()].count("c")
    assert {*pulls_by_user()} == {*map(str, range(100)), "still-in-round-1"}
    assert "--retire-arm c" in warnings_in(caplog)[-1]


def test_a_finished_study_gives_its_winner_whatever_else_the_code_says():
    with split_test(horizon=40) as test:
        for user in range(40):
            test.track(user, test.arm(user) == "b")
    with split_test(horizon=30, window="2d") as test:
        assert {test.arm(user) for user in range(50)} == {"b"}


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"horizon": 900}, "its horizon is 1000, not 900"),
        ({"window": "2d"}, "its window is 24 h, not 2 days"),
        ({"rewards": "real"}, "its rewards are binary, not real"),
        ({"control": "b"}, "its control is None, not b"),
        ({"policy": "uniform"}, "its policy is detc-auto, not uniform"),
        ({"arms": "ac"}, "--add-arm c"),
        ({"arms": "xy", "horizon": 2000}, "no arm 'x', 'y'"),
    ],
)
def test_any_other_difference_is_warned_of_and_the_ledgers_plan_goes_on(settings, said, caplog):
    with split_test() as test:
        arms = [test.arm(user) for user in range(20)]
    with split_test(**settings) as test:
        shown, found = [test.arm(user) for user in range(20)], test.status()
    known = settings.get("arms", "ab")
    assert shown == [arm if arm in known else known[0] for arm in arms]
    assert (found.changes, said in " ".join(found.warnings)) == ([], True)
    assert said in " ".join(warnings_in(caplog))


def test_a_study_from_the_command_line_takes_the_codes_window(caplog):
    detc("new", "study.db", "--arms=a,b", "--horizon=1000", "--rewards=binary")
    with split_test(window="2h") as test:
        arm = test.arm("ann")
        assert [test.track("ann", 0), test.track("ann"), test.track("ann")] == [True] * 3
        assert sums(test.status())[arm] == 1
    with Study.open("study.db") as study:
        assert (study.deadline, study.on_timeout, warnings_in(caplog)) == (7200, "zero", [])


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"recipients": ["ann", "bob", "cy"]}, "can't serve whoever arrives"),
        ({"pairs": True, "horizon": 50, "policy": "best-arm"}, "can't give a user one arm"),
    ],
)
def test_a_study_of_another_kind_is_left_alone(settings, said, caplog):
    Study.create("study.db", arms=["a", "b"], **settings).close()
    with split_test() as test:
        assert (test.arm("ann"), test.track("ann")) == ("a", False)
    assert said in warnings_in(caplog)[0]
    assert status("study.db").changes == []
