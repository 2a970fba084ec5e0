"""A million pulls through `FunctionBackend` with a ledger, beside bare SQLite."""

import asyncio
import random
import sqlite3
import sys
import uuid
from contextlib import closing

import detc_async
from detc_async.backends import FunctionBackend
from detc_async.events import Event, Progress

from harness import DETC, Usage, row, scratch_folder, seconds, usage

MILLION = 1_000_000
REPEATS = 3


async def rate(pull: detc_async.Pull) -> float:
    return random.random() + 0.01 * (pull.arm == "b")


def run(path: str, horizon: int, stop_after: int) -> float:
    stop = asyncio.Event()

    def watch(event: Event) -> None:
        if isinstance(event, Progress) and event.done >= stop_after:
            stop.set()

    backend = FunctionBackend(rate, concurrency=100)
    experiment = detc_async.run(
        "detc-auto",
        backend,
        arms=["a", "b"],
        horizon=horizon,
        ledger=path,
        on_event=watch,
        stop=stop,
    )
    return seconds(lambda: asyncio.run(experiment))


def run_apart(path: str, horizon: int, stop_after: int = sys.maxsize) -> Usage:
    return usage(sys.executable, __file__, path, horizon, stop_after)


def bare_seconds() -> float:
    """A million rows, 1,000 a commit, as durable as the ledger's."""
    with closing(sqlite3.connect(f"{uuid.uuid4()}.db")) as db:
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("CREATE TABLE answers (pull INTEGER PRIMARY KEY, state, value, source, at)")

        def insert() -> None:
            for first in range(0, MILLION, 1000):
                rows = [(n, "counted", n / 7, None, 1e9) for n in range(first, first + 1000)]
                with db:
                    db.executemany("INSERT INTO answers VALUES (?, ?, ?, ?, ?)", rows)

        return seconds(insert)


def main() -> None:
    bare, large, small = [], [], []
    for repeat in range(REPEATS):
        bare.append(bare_seconds())
        large.append(run_apart(f"large-{repeat}.db", MILLION))
        small.append(run_apart(f"small-{repeat}.db", MILLION // 10))
    ours, tenth = (min(float(found.output) for found in runs) for runs in (large, small))
    detail = f"{MILLION / ours:,.0f} pulls/s and {MILLION / min(bare):,.0f} rows/s"
    name = "A million pulls with a ledger, over bare SQLite inserts"
    row(name, min(bare) / ours, "{:.2f}×", detail, least=0.3)
    row("Its peak memory", max(found.megabytes for found in large), "{:.0f} MB", most=200)
    detail = f"{ours:.1f} s and {tenth:.2f} s"
    row(
        "Its time for each pull, over that at 100,000",
        ours / tenth / 10,
        "{:.2f}×",
        detail,
        most=1.25,
    )

    command = min(usage(*DETC, "status", "large-0.db", "--json").seconds for _ in range(REPEATS))
    read = seconds(lambda: detc_async.status("large-0.db"))
    row("`status` on it", read, "{:.2f} s", f"{command:.2f} s as a command, with start-up", most=1)
    run_apart("stopped.db", MILLION, 950_000)
    resumed = run_apart("stopped.db", MILLION, -1)
    detail = f"{resumed.seconds:.2f} s with start-up"
    row(
        "Resuming at 950,000, until pulls go out", float(resumed.output), "{:.2f} s", detail, most=1
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(run(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
    else:
        with scratch_folder():
            main()
