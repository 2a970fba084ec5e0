"""Large files and long lists: memory stays flat, and time grows with the size."""

import random
import shutil
from collections.abc import Callable, Iterable
from functools import partial
from itertools import count
from pathlib import Path

from detc_async import Study

from harness import DETC, Usage, row, scratch_folder, usage

LAYOUTS = {
    "csv": ("{0},reward,note\n", "{1},{2:.4f},A note of some words\n"),
    "jsonl": ("", '{{"{0}": "{1}", "reward": {2:.4f}, "note": "A note of some words"}}\n'),
}


def write(kind: str, column: str, keys: Iterable[str], megabytes: int) -> Path:
    (header, line), left, rng = LAYOUTS[kind], megabytes * 10**6, random.Random(1)
    with (path := Path(f"table.{kind}")).open("w") as file:
        file.write(header.format(column))
        for key in keys:
            if (left := left - file.write(line.format(column, key, rng.gauss()))) <= 0:
                return path
    raise AssertionError("There were too few keys.")


def data(kind: str, megabytes: int) -> Usage:
    path = write(kind, "arm", (f"arm {n % 3}" for n in count()), megabytes)
    columns = ["--arm-column=arm", "--reward-column=reward"]
    return usage(*DETC, "simulate", "--data", path, *columns, "--policy=uniform", "--json")


def record(kind: str, megabytes: int) -> Usage:
    if not Path("empty.db").exists():
        with Study.create("empty.db", "uniform", arms=["a", "b"], horizon=1_500_000) as study:
            study.write_next("batch.csv")
    with Path("batch.csv").open() as batch:
        next(batch)
        path = write(kind, "pull_id", (line.partition(",")[0] for line in batch), megabytes)
    return usage(*DETC, "record", shutil.copy("empty.db", "study.db"), path, "--json")


def new(people: int) -> Usage:
    with Path("list.csv").open("w") as file:
        file.write("email,name,city\n")
        file.writelines(f"person{n}@example.com,Person {n},City {n % 97}\n" for n in range(people))
    options = ["--arms=a,b", "--policy=uniform", "--recipients=list.csv", "--key=email"]
    return usage(*DETC, "new", f"{people}.db", *options)


def batch(people: int) -> Usage:
    return usage(*DETC, "next", f"{people}.db", "-o", f"{people}.csv")


def scaling(name: str, job: Callable[[int], Usage], size: int) -> None:
    small, large = job(size // 10), job(size)
    detail = f"{large.seconds:.1f} s, which is {large.seconds / small.seconds:.1f} times a tenth's"
    row(name, large.megabytes, "{:.0f} MB", detail, most=300)


def main() -> None:
    for kind in LAYOUTS:
        for name, job in (("--data", data), ("record", record)):
            scaling(f"`{name}` on 100 MB of {kind}", partial(job, kind), 100)
    scaling("`new` with a million recipients", new, 10**6)
    scaling("`next`, listing them all", batch, 10**6)


if __name__ == "__main__":
    with scratch_folder():
        main()
