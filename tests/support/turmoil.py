"""A shop of three processes on PostgreSQL, through kills, a rolling deploy and a failover.

The shoppers keep their own books, which the ledger must then agree with.
"""

import random
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from multiprocessing.connection import Client
from typing import NamedTuple

from detc_async import Study

from . import is_listening, spare_port, wait_until
from .postgres import Address, own_server, standby_of, url_of
from .split import stored_sums

APP = """
import sys, threading
from contextlib import suppress
from multiprocessing.connection import Listener
from detc_async import SplitTest

port, ledger, arms, horizon = sys.argv[1:]
test = SplitTest(ledger, arms=list(arms), control="a", horizon=int(horizon), rewards="real")

def serve(shopper):
    with suppress(EOFError, OSError):
        while True:
            call, arguments, named = shopper.recv()
            shopper.send(getattr(test, call)(*arguments, **named))

with Listener(("127.0.0.1", int(port)), backlog=100) as listener:
    while True:
        threading.Thread(target=serve, args=(listener.accept(),), daemon=True).start()
"""
_SHOPPERS = 12


class Found(NamedTuple):
    faults: list[str]
    happened: Counter


class Shop:
    def __init__(self, ledger):
        self._ledger, self._processes, self._own = ledger, {}, threading.local()
        self.ports, self.happened, self._connections = [], Counter(), []

    def start(self, arms, horizon):
        command = [
            sys.executable,
            "-c",
            APP,
            str(port := spare_port()),
            self._ledger,
            arms,
            str(horizon),
        ]
        self._processes[port] = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_until(lambda: is_listening(port))
        self.ports = [*self.ports, port]

    def kill_oldest(self):
        port, *self.ports = self.ports
        self._processes[port].kill()
        self._processes.pop(port).wait()

    def close(self):
        while self.ports:
            self.kill_oldest()
        for connection in self._connections:
            connection.close()

    def ask(self, rng, call, *arguments, **named):
        """Of any process, and of another if that dies."""
        while True:
            with suppress(EOFError, OSError):
                if (port := rng.choice(self.ports)) not in (own := vars(self._own)):
                    own[port] = Client(("127.0.0.1", port))
                    self._connections.append(own[port])
                own[port].send((call, arguments, named))
                return own[port].recv()


class Person:
    """One in five comes on two devices, and half of all log in."""

    def __init__(self, shop, number):
        rng = random.Random(number)
        self.names = [f"cookie-{number}", f"account-{number}"][: 1 + (rng.random() < 0.2)]
        self.first_arms = {name: shop.ask(rng, "arm", name) for name in self.names}
        self.acknowledged, self.in_doubt, self.shown = {}, {}, []
        self._order(shop, rng, self.names[-1], "first")
        if len(self.names) == 2 or rng.random() < 0.4:
            self.names = [f"cookie-{number}", f"account-{number}"]
            while not shop.ask(rng, "alias", *self.names):
                time.sleep(0.1)
        self._order(shop, rng, self.names[-1], "second")
        if len(self.first_arms) == 1:
            self.shown.append(shop.ask(rng, "arm", self.names[-1]))

    def _order(self, shop, rng, name, order):
        if rng.random() < 0.4:
            amount = rng.randint(1, 100)
            tries = [shop.ask(rng, "track", name, amount, event_id=order) for _ in range(2)]
            (self.acknowledged if any(tries) else self.in_doubt)[order] = amount


def play(users):
    with ExitStack() as held:
        primary = held.enter_context(own_server())
        standby, address = (
            held.enter_context(standby_of(primary)),
            held.enter_context(Address(primary)),
        )
        held.callback((shop := Shop(url_of("shop", address.port, "admin@"))).close)
        for _ in range(3):
            shop.start("ab", 2 * users)
        people = _shop_through_turmoil(shop, users, primary, standby, address)
        time.sleep(1)  # A pull that came too late to be shown is undone by now.
        with Study.open(standby.url("shop")) as study:
            faults = list(_faults(people, study, shop.happened))
    return Found(faults, shop.happened)


def _shop_through_turmoil(shop, users, primary, standby, address):
    def replace_one(arms, horizon):
        shop.kill_oldest()
        shop.happened["kills"] += 1
        shop.start(arms, horizon)

    def fail_over():
        primary.crash()
        address.lead_to(standby)
        time.sleep(2)
        standby.promote()

    troubles = [lambda: replace_one("ab", 2 * users)] * 2 + [fail_over]
    troubles += [lambda: replace_one("abc", 3 * users)] * 3
    share, jobs = users // (len(troubles) + 1) + 1, []
    with ThreadPoolExecutor(_SHOPPERS) as pool:
        for trouble in [lambda: None, *troubles]:
            numbers = range(len(jobs), min(users, len(jobs) + share))
            jobs += (batch := [pool.submit(Person, shop, number) for number in numbers])
            batch[len(batch) // 4].result()
            trouble()
            batch[-1].result()
    return [job.result() for job in jobs]


def _faults(people, study, happened):
    rows = {row["handed_to"]: row for row in study.export() if row["handed_to"]}
    stored = {}
    for answer in study.export(answers=True):
        if answer["status"] == "counted":
            stored.setdefault(answer["pull_id"], []).append((answer["source"], answer["value"]))
    totals = Counter()
    for person in people:
        theirs = [rows[name] for name in person.names if name in rows]
        standing = [row for row in theirs if row["status"] != "withdrawn"]
        happened.update({"counted users": len(standing), "merged pulls": len(theirs[1:])})
        happened["acknowledged orders"] += len(person.acknowledged)
        if standing != theirs[:1]:
            yield f"{person.names}: another pull than the first stands, in {theirs}"
        orders = [order for row in standing for order in stored.get(row["pull_id"], ())]
        landed = {order: n for order, n in person.in_doubt.items() if (order, n) in orders}
        happened["orders stored after their timeout"] += len(landed)
        if sorted(orders) != sorted((person.acknowledged | landed).items()):
            yield f"{person.names} ordered {person.acknowledged}, and the ledger has {orders}"
        for row in standing:
            totals[row["arm"]] += sum((person.acknowledged | landed).values())
            for arm in (person.first_arms.get(row["handed_to"], row["arm"]), *person.shown):
                # In an outage, a process that has not met them can only give the control.
                happened["visits that got the control in place of their arm"] += arm != row["arm"]
                if arm not in (row["arm"], "a"):
                    yield f"{person.names} saw {arm}, and is counted for {row['arm']}"
    status = study.status()
    if stored_sums(study) != +totals:
        yield f"The totals are {stored_sums(study)}, not {totals}"
    if ([arm.name for arm in status.arms], len(status.changes) >= 2) != (["a", "b", "c"], True):
        yield f"The deploy did not amend the study: {status.changes}"
