"""The verdict where raters give several ratings each, and what knowing them saves."""

import csv
import math
import random
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import geometric_mean

import numpy as np

import detc_async
from detc_async.backends import Rating
from detc_async.simulation import Problem, from_table
from detc_async.simulation._problems import Panel as RealPanel
from detc_async.simulation._problems import Sets

from best_arm import Case
from harness import DETC, SHARED, row, scratch_folder, seconds, skip, usage
from panels import Panel, looks

LISTENERS = SHARED / "data" / "vcc2020_naturalness.csv"
ROWS = {200: None, 100: None, 50: 0.35, 20: 0.83, 5: 0.97, 1: None, None: 0.78}
"""The ratings by each rater, and the share of studies that should show a lead of 0.5."""
STUDIES, REPLAYS = 1000, 1500


def played(policy: str, panel: Panel, seed: int) -> tuple[bool, float]:
    """Whether any look showed a winner, and the share of the arms' ranges that held at the end."""
    raters, rate = panel.drawn(600, np.random.default_rng(seed))
    shown = False
    for standing in looks(policy, len(panel.means), raters, rate, seed):
        shown |= standing.is_shown
    ends = zip(standing.means.values(), panel.means, strict=True)
    return shown, np.mean([low is None or low <= mean <= high for (_, low, high), mean in ends])


def replayed(panel: RealPanel, horizon: int, seed: int) -> list[float]:
    """The shortfall when the raters are known, and when they are ignored."""
    found = []
    for named in (True, False):
        sets = Sets(panel, np.random.default_rng(seed))

        def rate(arms, raters, rng, sets=sets):
            return np.array([sets.rating_of(panel.arms[arm])[0] for arm in arms])

        raters = np.arange(horizon) // panel.per_rater
        *_, standing = looks("best-arm", len(panel.arms), raters, rate, seed, named)
        found.append(max(panel.means.values()) - panel.means[panel.arms[int(standing.leader)]])
    return found


def listeners(systems: tuple[str, ...]) -> RealPanel:
    ratings = defaultdict(lambda: defaultdict(list))
    with LISTENERS.open() as file:
        for line in csv.DictReader(file):
            if line["system"] in systems:
                ratings[line["rater"]][line["system"]].append(float(line["score"]))
    return RealPanel({rater: dict(by_arm) for rater, by_arm in ratings.items()}, per_rater=6)


def pearmut_shortfall(problem: Problem, horizon: int, runs: int = 4000) -> float:
    """After 5 ratings each, a system is drawn in proportion to 1/rank. It waits for each one."""
    rng, arms = np.random.default_rng(1), len(problem.arms)
    counts = np.full((runs, arms), 5.0)
    sums, every_run = problem.draw_cells(rng, counts)[0], np.arange(runs)
    chances = np.cumsum(1 / np.arange(1, arms + 1))
    for _ in range(horizon - 5 * arms):
        ranks = chances.searchsorted(rng.random(runs) * chances[-1])
        drawn = (-sums / counts).argsort(axis=1)[every_run, ranks]
        sums[every_run, drawn] += problem.draw_each(rng, drawn)
        counts[every_run, drawn] += 1
    means = np.array(list(problem.means.values()))
    return float((means.max() - means[(sums / counts).argmax(axis=1)]).mean())


def against_other_rules(problem: Problem, horizon: int = 1800) -> None:
    case = Case(problem, horizon)
    ours, pearmut = case.saving(), -math.log(pearmut_shortfall(problem, horizon))
    theirs = math.exp(np.interp(pearmut, case.even, np.log(case.factors)))
    name = f"`best-arm`'s saving on 31 systems' real ratings, at {horizon:,}"
    row(f"{name}: over an even split", ours, "{:.2f}×", "4 rounds against 1")
    detail = f"that saves {theirs:.2f}× over an even split, in {horizon - 5 * 31 + 1:,} rounds"
    row("The same, over Pearmut's rule", ours / theirs, "{:.2f}×", detail)


def status_of_a_million() -> None:
    rng, settings = random.Random(1), {"arms": list("abcdef"), "horizon": 10**6, "seed": 1}
    with scratch_folder(), detc_async.Study.create("study.db", "best-arm", **settings) as study:
        while pulls := study.next(limit=50_000):
            names = [rng.randrange(10_000) for _ in pulls]
            rated = zip(pulls, names, strict=True)
            study.record([Rating(p.id, rng.gauss(n % 3), rater=f"A{n:013}") for p, n in rated])
        took = min(seconds(lambda: detc_async.status("study.db")) for _ in range(3))
    row("`status` on a million answers by 10,000 raters", took, "{:.1f} s", most=2)


def status_memory(arms: int) -> None:
    rng, names = random.Random(1), list(map(str, range(arms)))
    with scratch_folder():
        with detc_async.Study.create("study.db", "uniform", arms=names, horizon=60_000) as study:
            rated = ((pull.id, number // 2) for number, pull in enumerate(study.next()))
            study.record([Rating(id_, rng.gauss(n % 3), rater=f"A{n}") for id_, n in rated])
        used = usage(*DETC, "status", "study.db")
    name = f"`status` on 60,000 ratings by 30,000 raters, of {arms:,} arms"
    row(name, used.megabytes, "{:.0f} MB", f"{used.seconds:.1f} s", most=200)


def main() -> None:
    status_of_a_million()
    status_memory(30)
    status_memory(1000)
    with ProcessPoolExecutor() as pool:

        def mean(job, count):
            return np.mean(list(pool.map(job, range(count), chunksize=20)), axis=0)

        for each, goal in ROWS.items():
            (even, held), (adaptive, _) = (
                mean(partial(played, policy, Panel((0, 0, 0), each)), STUDIES)
                for policy in ("uniform", "best-arm")
            )
            shown, _ = mean(partial(played, "uniform", Panel((0.5, 0, 0), each)), STUDIES)
            name = f"{each} ratings by each rater" if each else "80 raters with skewed shares"
            detail = f"on equal arms {even:.1%} and {adaptive:.1%}; intervals held in {held:.1%}"
            row(f"A lead of 0.5 is shown: {name}", shown, "{:.2f}", detail, least=goal)
        if not LISTENERS.exists():
            return skip("Real listeners", "needs ../shared/data")
        problem = from_table(LISTENERS, arm_column="system", reward_column="score")
        ranked, ratios = sorted(problem.arms, key=problem.means.get, reverse=True), []
        for systems in (ranked[:6], ranked[10:16]):
            for horizon in (240, 360, 480):
                known, ignored = mean(partial(replayed, listeners(systems), horizon), REPLAYS)
                ratios.append(known / ignored)
    name = "Real listeners: mean shortfall over that of ignoring raters"
    row(name, geometric_mean(ratios), "{:.2f}", ", ".join(f"{r:.2f}" for r in ratios), most=0.9)
    return against_other_rules(problem)


if __name__ == "__main__":
    main()
