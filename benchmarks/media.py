"""How soon `new` checks 10,000 short clips, and how often its warnings are right."""

import hashlib
import os
import resource
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import av
import numpy as np

from detc_async._sets.samples.facts import Facts
from detc_async._sets.samples.fairness import Clip, unfairness

from harness import DETC, best_of, row, scratch_folder, seconds, skip, usage

CLIPS, ARMS, RATE, SECONDS = 10_000, 4, 24_000, 3
CODINGS = {"wav": "pcm_s16le", "mp3": "mp3"}
SHAPES = [(arms, items) for arms in (2, 4, 12) for items in (1, 3, 10, 50)]
SETS = 300


def lay_out(suffix: str) -> None:
    """Links to one clip save the disk. Each is read and decoded all the same."""
    noise = np.random.default_rng(1).normal(0, 0.1, (1, RATE * SECONDS)).astype(np.float32)
    frame = av.AudioFrame.from_ndarray(noise, format="flt", layout="mono")
    frame.sample_rate = RATE
    with av.open(f"clip.{suffix}", "w") as file:
        stream = file.add_stream(CODINGS[suffix], rate=RATE, layout="mono")
        file.mux([*stream.encode(frame), *stream.encode()])
    for number in range(CLIPS):
        path = Path(suffix, f"voice{number % ARMS}", f"{number // ARMS}.{suffix}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.hardlink_to(f"clip.{suffix}")


def room() -> float:
    """What a second thread gains on work that holds no lock. It is 2 on an idle machine."""
    data = bytes(20_000_000)

    def hashing(threads: int) -> float:
        with ThreadPoolExecutor(threads) as pool:
            return seconds(lambda: list(pool.map(hashlib.sha256, [data] * 60)))

    return hashing(1) / hashing(2)


def speed(suffix: str) -> None:
    busy, cores = {}, sorted(os.sched_getaffinity(0))

    def new(count: int) -> float:
        Path("studies").mkdir()
        os.sched_setaffinity(0, cores[:count])
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        words = (f"--samples={suffix}", "--question=Good?", "--rewards=1:5", "--horizon=1000")
        used = usage(*DETC, "new", "studies/study.db", *words)
        work = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        busy[count] = f"{work / used.seconds:.1f} cores busy, {used.megabytes:.0f} MB"
        os.sched_setaffinity(0, cores)
        shutil.rmtree("studies")
        return used.seconds

    lay_out(suffix)
    one, two = best_of(1, lambda: new(1), lambda: new(2))
    measure = (
        f"`new` on {CLIPS:,} {suffix.upper()} clips of {SECONDS} s: two cores' speed over one's"
    )
    row(
        measure,
        one / two,
        "{:.2f}×",
        f"{two:.1f} s and {one:.1f} s; {busy[2]}; hashing gains {room():.2f}×",
        least=1.3,
    )


def share_warned(arms: int, items: int, louder: float) -> float:
    """Items differ widely, and each clip by a further 3 dB and 20% in length."""
    chance, warned = np.random.default_rng([arms, items]), 0
    for _ in range(SETS):
        levels = chance.normal(-23, 5, items) + chance.normal(0, 3, (arms, items))
        lengths = np.exp(chance.normal(1.5, 0.6, items) + chance.normal(0, 0.2, (arms, items)))
        levels[0] += louder
        clips = {
            f"voice{arm}": {
                str(item): Clip(
                    "", Facts(size=int(48_000 * length), seconds=length, loudness=level)
                )
                for item, (level, length) in enumerate(zip(levels[arm], lengths[arm], strict=True))
            }
            for arm in range(arms)
        }
        warned += any("loudness" in said or not louder for said in unfairness(clips, clips, []))
    return warned / SETS


def main() -> None:
    shapes = "2 to 12 arms, 1 to 50 items"
    false = [share_warned(*shape, louder=0) for shape in SHAPES]
    detail = f"{shapes}; at worst {max(false):.1%}"
    row("honest sets that get a warning", np.mean(false), "{:.1%}", detail, most=0.02)
    true = [share_warned(*shape, louder=20) for shape in SHAPES]
    detail = f"{shapes}; at worst {min(true):.1%}"
    row("an arm 20 dB louder is warned of", np.mean(true), "{:.1%}", detail, least=0.95)
    slight = [share_warned(4, items, louder=6) for items in (10, 50)]
    row("one of 4 arms, 6 dB louder, in 50 items", slight[1], "{:.0%}", f"in 10, {slight[0]:.0%}")
    if not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2:
        skip(f"`new` on {CLIPS:,} clips", "needs Linux and two cores")
        return
    with scratch_folder():
        for suffix in CODINGS:
            speed(suffix)


if __name__ == "__main__":
    main()
