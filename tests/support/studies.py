"""Studies that are played from plain Python, on a clock that the test moves."""

import random
import time

import pytest

from detc_async import Study


@pytest.fixture
def clock(monkeypatch):
    now = [1.8e9]
    monkeypatch.setattr(time, "time", lambda: now[0])
    return now


def create(policy="best-arm", arms="abc", name="study.db", **settings):
    settings = {"seed": 1, "on_event": lambda _: None} | settings
    return Study.create(
        name, policy, arms=list(arms) if isinstance(arms, str) else arms, **settings
    )


def noisy(seed=0, sd=1.0, **means):
    rng = random.Random(seed)
    return lambda pull: rng.gauss(means.get(pull.arm, 0), sd)


def play(study, reward, rounds=1000):
    """Answer whole rounds. Returns their pulls."""
    seen = []
    while rounds and (pulls := study.next()):
        study.record({pull.id: reward(pull) for pull in pulls})
        seen, rounds = seen + pulls, rounds - 1
    return seen
