"""Visits, orders, logins, erasures, deploys and restarts at random, against a plain model."""

import random
import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from itertools import count

import pytest

from detc_async import InputError, Study
from detc_async._ledger.postgres.database import PostgresDatabase
from detc_async._study.forgetting import forget

from support.split import catch_up, split_test, stored_sums
from support.studies import clock  # noqa: F401

WINDOW, SEEDS = 100, 3
DEPLOYS = [("ab", 40), ("ab", 70), ("abc", 70), ("abcd", 110)]


@dataclass(eq=False)
class Person:
    arm: str | None = None
    enrolment: tuple[float, int] | None = None
    """When, and as which of all. None for someone who is not counted."""
    events: dict[object, tuple[float, float]] = field(default_factory=dict)

    def values(self):
        return [value for value, at in self.events.values() if at <= self.enrolment[0] + WINDOW]


class Machine:
    def __init__(self, ledger, rewards, seed, clock):  # noqa: F811
        self.ledger, self.rewards, self.rng, self.clock = (
            ledger,
            rewards,
            random.Random(seed),
            clock,
        )
        self.people, self.anonymous, self.counted = {}, set(), []
        self.enrolled, self.numbers, self.retired, self.newest = 0, count(), set(), 0
        self.seen = Counter()
        self.processes = [self.start(0) for _ in range(3)]
        self.study = Study.open(ledger, on_event=id)

    def start(self, deploy):
        arms, horizon = DEPLOYS[deploy]
        settings = {"horizon": horizon, "window": WINDOW, "rewards": self.rewards, "control": "a"}
        catch_up(test := split_test(self.ledger, arms, **settings))
        return test, arms

    def close(self):
        for test, _ in self.processes:
            test.close()
        self.study.close()

    def process(self):
        catch_up((chosen := self.rng.choice(self.processes))[0])
        return chosen

    def name(self, new=0.3):
        if not self.people or self.rng.random() < new:
            return f"user-{next(self.numbers)}"
        return self.rng.choice([*self.people][-self.rng.choice([4, 1000]) :])

    def to_show(self, own, arms):
        arm = self.study._experiment.standing().winner if self.study.finished else own
        return arm and (arm if arm in arms and arm not in self.retired else "a")

    def arm(self):
        (test, arms), name = self.process(), self.name(new=0.7)
        person = self.people.setdefault(name, Person())
        if expected := self.to_show(person.arm, arms):
            assert test.arm(name) == expected
            return "the end" if self.study.finished else "a return"
        person.arm = test.arm(name)
        assert person.arm in {*arms} - self.retired
        with self.study._ledger.transaction(write=False):
            is_counted = self.study._ledger.leases.visitors()[0] > self.enrolled
        has_budget = self.enrolled < DEPLOYS[self.newest][1]
        if not is_counted:
            assert not has_budget or (arms != DEPLOYS[self.newest][0] and person.arm == "a")
            return "old code" if has_budget else "no budget"
        assert has_budget
        person.enrolment, self.enrolled = (time.time(), self.enrolled), self.enrolled + 1
        self.counted.append(person)
        return "an enrolment"

    def peek(self):
        (test, arms), name = self.process(), self.name()
        assert test.peek(name) == self.to_show(self.people.get(name, Person()).arm, arms)

    def track(self):
        (test, _), name = self.process(), self.name(new=0.05)
        person, event_id = self.people.get(name, Person()), self.rng.choice([None, "x", "y", "z"])
        value = 1 if self.rewards == "binary" else self.rng.randint(1, 3)
        assert test.track(name, value, event_id=event_id) == (person.enrolment is not None)
        if person.enrolment:
            person.events.setdefault(event_id or object(), (value, time.time()))
            return "a late event" if time.time() > person.enrolment[0] + WINDOW else "an event"
        return None

    def alias(self):
        (test, _), names = self.process(), (self.name(0.1), self.name())
        visitor, account = (self.people.setdefault(name, Person()) for name in names)
        may_join = visitor is account or names[0] not in self.anonymous
        assert test.alias(*names) == may_join
        if visitor is account or not may_join:
            return None
        self.anonymous.add(names[0])
        stays, goes = sorted(
            (account, visitor), key=lambda one: (one.enrolment or (float("inf"),), not one.arm)
        )
        self.people = {name: stays if one is goes else one for name, one in self.people.items()}
        stays.events = goes.events | stays.events
        if goes.enrolment:
            self.counted.remove(goes)
        return "a merger" if goes.enrolment else "a login"

    def forget(self):
        person = self.people.get(name := self.name(new=0.2), Person())
        theirs = [other for other, one in self.people.items() if one is person]
        if not (person.arm or len(theirs) > 1):
            with pytest.raises(InputError, match="nobody was forgotten"):
                forget(self.study._experiment, [name])
            return None
        forget(self.study._experiment, [name])
        self.anonymous -= {*theirs}
        self.people |= {other: Person() for other in theirs}
        assert not {*theirs} & {row["handed_to"] for row in self.study.export()}
        return "an erasure"

    def restart(self):
        """With any code so far, or the next."""
        deploy = min(self.rng.choice([0, *[self.newest] * 3, *[self.newest + 1] * 2]), 3)
        self.processes.pop(0)[0].close()
        self.processes.append(self.start(deploy))
        self.newest = max(self.newest, deploy)

    def retire(self):
        if self.newest >= 2:
            self.study.amend(retire_arms=["b"])
            self.retired.add("b")

    def wait(self):
        self.clock[0] += self.rng.choice([7, 31, 103])

    def check_totals(self):
        expected, status = Counter(), self.process()[0].status()
        for person in self.counted:
            values = person.values()
            expected[person.arm] += bool(values) if self.rewards == "binary" else sum(values)
        assert stored_sums(self.study) == +expected
        assert sum(arm.handed_out for arm in status.arms) == self.enrolled
        return status

    def play(self, steps):
        weights = {self.arm: 40, self.peek: 4, self.track: 25, self.alias: 12, self.forget: 2}
        weights |= {self.restart: 3, self.retire: 0.3, self.wait: 6, self.check_totals: 1}
        for step in self.rng.choices([*weights], [*weights.values()], k=steps):
            if isinstance(seen := step(), str):
                self.seen[seen] += 1
        self.clock[0] += WINDOW + 1
        answered = {arm.name: arm.answered for arm in self.check_totals().arms}
        assert +Counter(answered) == Counter(person.arm for person in self.counted)


@pytest.mark.parametrize("rewards", ["binary", "real"])
def test_on_sqlite(rewards, clock):  # noqa: F811
    seen = Counter()
    for seed in range(SEEDS):
        with closing(Machine(f"{seed}.db", rewards, f"{rewards}{seed}", clock)) as machine:
            machine.play(450)
        seen += machine.seen
    assert {"old code", "no budget", "a merger", "a late event", "an erasure", "the end"} <= {*seen}


def test_on_postgres(url, clock, monkeypatch):  # noqa: F811
    monkeypatch.setattr(PostgresDatabase, "now", lambda _: time.time())
    with closing(Machine(url, "real", 1, clock)) as machine:
        machine.play(200)
    assert machine.seen["a merger"]
