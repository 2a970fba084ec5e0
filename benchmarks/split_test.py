"""`SplitTest`: its totals through kills and a failover, its false claims, and its speed.

python benchmarks/split_test.py [turmoil | false_claims | known | newcomers | large]
"""

import asyncio
import logging
import math
import random
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import detc_async
from detc_async import AsyncSplitTest, SplitTest, Study
from detc_async._ledger.in_memory import MemoryDatabase
from detc_async._split.wishes import Wishes
from detc_async._study.opening import open_experiment
from detc_async._visitors.aliasing import alias
from detc_async._visitors.enrolling import Enroller
from detc_async._visitors.tracking import Occurrence, track
from detc_async.backends import LeaseBackend

from harness import DETC, ROOT, best_of, row, scratch_folder, seconds, skip

sys.path.insert(0, str(ROOT / "tests"))
from support import is_listening
from support.postgres import PORT, study_url
from support.turmoil import play

ARMS = ["old", "new"]
DAY = 86_400


def turmoil() -> None:
    found = play(users=20_000)
    name = "3 processes and 20,000 users, with kills, a rolling deploy, logins and a failover"
    detail = ", ".join(f"{number:,} {what}" for what, number in found.happened.items())
    row(f"{name}: arms that changed, or sums that differ", len(found.faults), "{}", detail, most=0)


def swinging_study(seed: int, rewards: str, lift: float) -> tuple[bool, bool]:
    """Whether an arm is shown to be better on any day, and at the end. It has its own clock."""
    rng, database = random.Random(seed), MemoryDatabase()
    settings = {"horizon": 2800, "window": "1d", "policy": "detc-auto", "holdout": None}
    design = Wishes.checked(
        arms=ARMS, rewards=rewards, control="old", fallback=None, **settings
    ).design
    design._replace(spec=replace(design.spec, seed=seed)).create_ledger(database)
    experiment = open_experiment(database)
    experiment.attach_policy()
    book, claims = experiment.store.leases, []
    enroller = Enroller(experiment, book, ARMS, "old")
    to_come: dict[int, list[tuple[str, str, float]]] = {}
    for quarter in count():
        now = quarter * DAY / 4
        names = [f"{quarter}-{n}" for n in range(40)]
        due = to_come.pop(quarter, [])
        with database.transaction():
            arms = enroller.enrol(
                names + [n for what, n, _ in due if what == "phone"], {}, now
            ).arms
            track(experiment, book, [Occurrence(n, v, None) for w, n, v in due if w == "buy"], now)
            for name in (name for what, name, _ in due if what == "login"):
                alias(experiment, book, f"phone-{name}", name, now)
            experiment.advance(now)
            is_over = experiment.is_finished()
        if quarter % 4 == 3 or is_over:
            claims.append(experiment.standing().is_shown)
        if is_over:
            break
        rate = 0.115 + 0.065 * math.sin(2 * math.pi * now / (7 * DAY))
        for name in filter(arms.__contains__, names):
            buys = rng.random() < rate * (1 + lift * (arms[name] == "new"))
            has_phone = rng.random() < (0.5 if buys else 0.1)  # Buyers log in more.
            steps = [("phone", f"phone-{name}", 1), ("login", name, rng.randint(1, 8))] * has_phone
            steps += [("buy", f"phone-{name}" if has_phone else name, rng.randint(1, 5))] * buys
            for what, who, later in steps:
                value = 1.0 if rewards == "binary" else rng.lognormvariate(3, 0.7)
                to_come.setdefault(quarter + later, []).append((what, who, value))
    return any(claims), claims[-1]


def false_claims(runs: int = 200) -> None:
    for rewards in ("binary", "real"):
        wrong = [swinging_study(seed, rewards, 0) for seed in range(runs)]
        found = [swinging_study(seed, rewards, 0.6)[0] for seed in range(runs // 5)]
        name = f"Equal arms, a weekly swing from 5% to 18%, and logins: false claims, {rewards}"
        detail = (
            f"on any day of {runs} studies; {sum(end for _, end in wrong) / runs:.1%} at the end. "
            f"A lift of 60% is found in {sum(found)} of {len(found)}"
        )
        row(name, sum(ever for ever, _ in wrong) / runs, "{:.1%}", detail, most=0.05)


def each(call: Callable[[str], object], users: list[str]) -> float:
    return seconds(lambda: [call(user) for user in users]) / len(users)


def known() -> None:
    users, name = [f"user-{n}" for n in range(2000)], "`arm` for a known user"
    test = SplitTest("known.db", arms=["a", "b", "c"], horizon=10**5, policy="uniform", timeout=60)
    arms = dict(zip(users, map(test.arm, users), strict=True))
    try:
        from growthbook import Experiment, GrowthBook
    except ImportError:
        skip(f"{name}, over GrowthBook's local assignment", "it needs the `bench` group")
    else:
        book, experiment = GrowthBook(), Experiment(key="banner", variations=["a", "b", "c"])

        def assign(user: str) -> object:
            book.set_attributes({"id": user})
            return book.run(experiment).value

        ours, theirs = best_of(5, partial(each, test.arm, users), partial(each, assign, users))
        detail = f"{ours * 1e6:.1f} and {theirs * 1e6:.1f} µs"
        row(f"{name}, over GrowthBook's local assignment", ours / theirs, "{:.2f}×", detail, most=3)
    waits = []
    for arm in ("b", "c"):
        user = next(user for user in users if arms[user] == arm)
        with Study.open("known.db", on_event=id) as study:
            study.amend(retire_arms=[arm])
        began = time.perf_counter()
        while test.arm(user) == arm:
            time.sleep(0.005)
        waits.append(time.perf_counter() - began)
    row(f"{name}: until a retirement reaches it", max(waits), "{:.2f} s", most=2)
    test.close()


async def from_tasks(call: Callable[[str], Any], each_makes: int) -> float:
    async def visit(task: int) -> None:
        for n in range(each_makes):
            await call(f"{task}-{n}")

    await call("first")
    began = time.perf_counter()
    await asyncio.gather(*map(visit, range(50)))
    return time.perf_counter() - began


def newcomers_on(kind: str, new_ledger: Callable[[], str], each_makes: int = 100) -> None:
    settings: dict[str, Any] = {"arms": ARMS, "horizon": 10**6}

    async def by_leases() -> float:
        leases = LeaseBackend(when_full="share", fallback="old", timeout=60)
        rules = {"rewards": "binary", "deadline": "1d", "on_timeout": "zero"}
        run = detc_async.run("detc-auto", leases, ledger=new_ledger(), **settings, **rules)
        running = asyncio.create_task(run)
        took = await from_tasks(leases.take, each_makes)
        running.cancel()
        await asyncio.wait([running])
        return took

    async def by_tasks() -> float:
        async with AsyncSplitTest(new_ledger(), timeout=60, **settings) as test:
            return await from_tasks(test.arm, each_makes)

    def by_threads() -> float:
        with (
            SplitTest(new_ledger(), timeout=60, **settings) as test,
            ThreadPoolExecutor(50) as pool,
        ):
            test.arm("first")
            users = [[f"{thread}-{n}" for n in range(each_makes)] for thread in range(50)]
            return seconds(lambda: list(pool.map(partial(each, test.arm), users)))

    leases, *others = best_of(
        5, lambda: asyncio.run(by_leases()), lambda: asyncio.run(by_tasks()), by_threads
    )
    for callers, took in zip(("tasks", "threads"), others, strict=True):
        name = f"`arm` for new users from 50 {callers} on {kind}, over `LeaseBackend.take`'s rate"
        detail = f"{50 * each_makes / took:,.0f} and {50 * each_makes / leases:,.0f} a second"
        row(name, leases / took, "{:.2f}×", detail, least=0.8)


def newcomers() -> None:
    names = (f"new-{n}.db" for n in count())
    newcomers_on("SQLite", names.__next__)
    if not is_listening(PORT):
        return skip("`arm` for new users on PostgreSQL", "it needs a server on port 5432")
    with ExitStack() as held:
        return newcomers_on("PostgreSQL", lambda: held.enter_context(study_url()))


LARGE: dict[str, Any] = {"arms": ARMS, "horizon": 2 * 10**6, "rewards": "real", "policy": "uniform"}


def fill(ledger: str, users: int) -> None:
    """As an app would have, fifty to a commit. One in ten has ordered."""
    with SplitTest(ledger, timeout=60, **LARGE) as test:
        test.peek("first")
    with closing((experiment := open_experiment(ledger)).store) as store:
        experiment.attach_policy()
        enroller = Enroller(experiment, store.leases, ARMS, "old")
        for start in range(0, users, 10_000):
            with store.transaction():
                for first in range(start, start + 10_000, 50):
                    names = [f"user-{n}@example.org" for n in range(first, first + 50)]
                    enroller.enrol(names, {}, now := store.now())
                    track(
                        experiment,
                        store.leases,
                        [Occurrence(n, 20, None) for n in names[::10]],
                        now,
                    )


def large_on(kind: str, ledgers: Iterable[str]) -> None:
    rng, tracks, starts, erasures = random.Random(1), [], [], []
    sizes = dict(zip(ledgers, (10_000, 1_000_000), strict=True))

    def orders(test: SplitTest, size: int) -> float:
        users = [f"user-{rng.randrange(size)}@example.org" for _ in range(300)]
        return each(lambda user: test.track(user, 5) or sys.exit("An order was lost."), users)

    with ExitStack() as held:
        for ledger, size in sizes.items():
            fill(ledger, size)
            test = held.enter_context(SplitTest(ledger, timeout=60, **LARGE))
            starts.append(seconds(partial(test.arm, "first")))
            tracks.append(partial(orders, test, size))
        small, large = best_of(5, *tracks)
        for ledger in sizes:
            command = [*DETC, "forget", ledger, "user-70@example.org"]
            erasures.append(seconds(partial(subprocess.check_output, command)))
    among = f"among a million users on {kind}, over 10,000"
    row(
        f"`track` {among}",
        large / small,
        "{:.2f}×",
        f"{large * 1e3:.2f} and {small * 1e3:.2f} ms",
        most=2,
    )
    for name, (few, many) in (("The first `arm`", starts), ("`detc forget`", erasures)):
        row(f"{name} {among}", many / few, "{:.1f}×", f"{many:.2f} and {few:.2f} s")


def large() -> None:
    large_on("SQLite", ("small.db", "large.db"))
    if not is_listening(PORT):
        return skip("A million users on PostgreSQL", "it needs a server on port 5432")
    with study_url() as small, study_url() as big:
        return large_on("PostgreSQL", (small, big))


if __name__ == "__main__":
    logging.getLogger("detc_async").setLevel(logging.ERROR)
    parts = {part.__name__: part for part in (known, newcomers, large, false_claims, turmoil)}
    with scratch_folder():
        for wanted in sys.argv[1:] or parts:
            parts[wanted]()
