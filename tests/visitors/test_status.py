"""What the status of a study in a web app says."""

import re

import pytest

import detc_async

from support import detc
from support.serving import api, served
from support.split import split_test
from support.studies import clock  # noqa: F401


def test_its_words_fit_a_web_app():
    with split_test(horizon=50_000) as test:
        for user in range(5):
            test.arm(user)
        test.track(1)
        said = detc("status", "study.db")
    assert "Round 1 is under way. Visitors enrolled so far: 5 of 50,000." in said.stdout
    assert not re.search("record|close-round|waits for|waiting for", said.stdout + said.stderr)


@pytest.mark.parametrize(("seconds", "is_rushed"), [(36, True), (3600, False)])
def test_a_budget_that_comes_within_one_window_is_warned_of(seconds, is_rushed, clock):  # noqa: F811
    with split_test(horizon=200, window="10h") as test:
        for user in range(200):
            clock[0] += seconds
            test.arm(user)
    said = " ".join(detc_async.status("study.db").warnings)
    assert ("horizon of about 10,000, or a window of about 11.9 min" in said) == is_rushed
    assert ("could hardly adapt" in said) == is_rushed


def test_a_second_answer_to_a_sum_is_warned_of():
    detc("new", "study.db", "--arms=a,b", "--horizon=100", "--combine=sum")
    with served() as (_, client):
        pull = api(client, "take", participant="ann").json()["pull"]["id"]
        for value in (20, 5, 30):
            api(client, f"{pull}/reward", reward=value)
    assert re.search("1 visitor answered again.*`track`", detc("status", "study.db").stdout)


def test_those_whom_old_code_left_uncounted_are_told_of():
    with split_test(arms="abc") as new:
        new.arm("first")
        with split_test() as old:
            for user in range(10):
                old.arm(user)
    (warning,) = detc_async.status("study.db").warnings
    assert "10 visitors got the fallback, uncounted, as they reached code that lacked" in warning
