"""What the benchmarks share: rows of one Markdown table, timers, and child processes."""

import csv
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
DETC = [sys.executable, "-m", "detc_async"]
HEADER = "| measure | result | in the same run |\n|---|---|---|"

# A child inherits its parent's peak memory, so a small process in between does the measuring.
_METER = """
import resource, subprocess, sys, time
began = time.perf_counter()
done = subprocess.run(sys.argv[1:], check=True, stdout=subprocess.PIPE, text=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
print(done.stdout, end="")
"""


def row(
    measure: str,
    value: float,
    shape: str,
    detail: str = "",
    *,
    least: float | None = None,
    most: float | None = None,
) -> None:
    """Print one figure in `shape`, and a warning if it is below `least` or above `most`."""
    print(f"| {measure} | {shape.format(value)} | {detail} |", flush=True)
    if least is not None and value < least:
        print(f"That is below its target, {shape.format(least)}.", file=sys.stderr, flush=True)
    if most is not None and value > most:
        print(f"That is above its target, {shape.format(most)}.", file=sys.stderr, flush=True)


def skip(measure: str, reason: str) -> None:
    print(f"| {measure} | not run | {reason} |", flush=True)


def seconds(job: Callable[[], object]) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def best_of(repeats: int, *jobs: Callable[[], float]) -> list[float]:
    """Each job's least time. They take turns, so that a slow spell falls on all alike."""
    return [
        min(times) for times in zip(*([job() for job in jobs] for _ in range(repeats)), strict=True)
    ]


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def usage(*command: object) -> Usage:
    """Run a command to its end, and measure its time and its peak resident memory."""
    printed = subprocess.check_output([sys.executable, "-c", _METER, *map(str, command)], text=True)
    figures, _, output = printed.partition("\n")
    elapsed, peak = map(float, figures.split())
    return Usage(elapsed, peak / (1e6 if sys.platform == "darwin" else 1e3), output)


@contextmanager
def background(*command: object, **options: Any) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen([*map(str, command)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def scratch_folder() -> Iterator[None]:
    # Not the system's temporary folder, which may be in memory, where a commit costs nothing.
    (ROOT / "build").mkdir(exist_ok=True)
    with TemporaryDirectory(dir=ROOT / "build") as folder, chdir(folder):
        yield


def reference(name: str) -> list[dict[str, str]]:
    """The rows of an independent simulation."""
    path = ROOT / "tests" / "data" / "reference" / name
    return list(csv.DictReader(path.read_text().splitlines()))
