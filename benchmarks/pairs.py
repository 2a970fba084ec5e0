"""Pairs: how often a winner is shown, rightly and wrongly; the saving on real data; and speed."""

import logging
import math
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise

import numpy as np

from detc_async import Study, simulation
from detc_async.simulation._processes import cores

from harness import DETC, ROOT, SHARED, row, scratch_folder, seconds, skip, usage

sys.path.append(str(ROOT / "tests"))

from support.pairs import HidesLosses, Judge, played

STUDIES, RUNS = 1000, 300
LEAD, TIED = [0.4, 0, 0, 0, -0.4, -0.8], [0, 0, -0.6, -0.6, -0.6, -0.6]
SHOWN = {
    "`best-arm`": (partial(Judge, LEAD), {}, 0.6),
    "`uniform`": (partial(Judge, LEAD), {"policy": "uniform"}, None),
    "`best-arm`, 30 raters with tastes": (partial(Judge, LEAD, raters=30, taste=0.2), {}, None),
    "`best-arm`, 200 items that suit arms": (partial(Judge, LEAD, taste=0.5), {"items": 200}, None),
}
FALSE = {
    "two tied at the top": (partial(Judge, TIED), {}),
    "the same under `uniform`, with ties": (partial(Judge, TIED, ties=0.3), {"policy": "uniform"}),
    "a judge who picks the first 70% of the time": (partial(Judge, TIED, first=0.85), {}),
    "four raters with tastes of their own": (partial(Judge, TIED, raters=4, taste=0.7), {}),
    "twenty such raters": (partial(Judge, TIED, raters=20, taste=0.7), {}),
    "arms that suit different items": (partial(Judge, TIED, taste=1.5), {"items": 40}),
    "three arms in a circle, at 73%": (partial(Judge, [0, 0, 0], circle=1.0), {}),
    "three arms in a circle, at 55%": (partial(Judge, [0, 0, 0], circle=0.2), {}),
    "a judge who hides half of one arm's losses": (partial(HidesLosses, [0, 0, 0, 0]), {}),
}
BUDGETS = {"vicuna_human": (160, 320), "vicuna_judge": (160, 320), "llmfao": (1200, 1200)}
MULTIPLES = (0.25, 0.5, 1, 2, 4)
LABELS = {"a": 1, "b": 0, "tie": 0.5}


def claim(make_judge, study, seed):
    """The arm that is shown to be better at the end, or else after any round."""
    seen = []
    look = {"after_each_round": lambda at: at.is_shown and seen.append(at.leader)}
    standing = played(make_judge(seed), seed=seed, **study, **look)
    return standing.leader if standing.is_shown else None, seen


def verdicts(pool):
    for name, (make_judge, study, least) in SHOWN.items():
        found = pool.map(partial(claim, make_judge, study), range(STUDIES), chunksize=50)
        share = np.mean([last == "a" for last, _ in found])
        row(f"Pairs, a real lead: shown by {name}", share, "{:.2f}", "600 comparisons", least=least)
    for name, (make_judge, study) in FALSE.items():
        found = pool.map(partial(claim, make_judge, study), range(STUDIES), chunksize=50)
        share = np.mean([bool(last or earlier) for last, earlier in found])
        row(f"Pairs, false claims: {name}", share, "{:.1%}", "at any round's end", most=0.05)


def replay(name, without=None):
    where = [f"{side}!={without}" for side in "ab"] if without else []
    columns = {"arm_column": "a", "rival_column": "b", "reward_column": "winner"}
    path = SHARED / "data" / f"pairs_{name}.csv"
    return simulation.from_table(path, **columns, labels=LABELS, where=where)


def saving(pool, label, problem, budget):
    """How many times its budget an even split needs, for as small a shortfall."""
    run = partial(simulation.compare, problem=problem, runs=RUNS, executor=pool)
    (ours,) = run(["best-arm"], horizon=budget)
    even = run(["uniform"], horizon=[int(budget * times) for times in MULTIPLES])
    points = [(math.log(one.horizon / budget), one.shortfall_mean) for one in even]
    times = math.nan  # If neither errs, or the saving is beyond the budgets that were tried.
    for (low, above), (high, below) in pairwise(points):
        if above > ours.shortfall_mean >= below:
            times = math.exp(low + (high - low) * (above - ours.shortfall_mean) / (above - below))
    wrong = (
        f"wrong winner in {ours.miss_share:.1%}, against {even[MULTIPLES.index(1)].miss_share:.1%}"
    )
    row(f"Pairs, saving on {label}", times, "{:.1f}×", f"{budget} comparisons; {wrong}")


def real_data(pool):
    if not (SHARED / "data" / "pairs_llmfao.csv").exists():
        return skip("Pairs on real data", "needs ../shared/data")
    policies, human = ["best-arm", "uniform"], replay("vicuna_human")
    ours, even = simulation.compare(policies, human, horizon=160, runs=STUDIES, executor=pool)
    detail = f"{ours.miss_share:.1%} against {even.miss_share:.1%}"
    ratio = ours.miss_share / even.miss_share
    row("Pairs, vicuna_human: wrong winners over `uniform`'s", ratio, "{:.2f}", detail, most=0.5)
    for name, (budget, without_the_top) in BUDGETS.items():
        saving(pool, name, whole := replay(name), budget)
        top = max(whole.means, key=whole.means.get)
        saving(pool, f"{name}, without {top}", replay(name, top), without_the_top)
    return None


def speed():
    rng, arms = random.Random(1), [f"arm {n}" for n in range(100)]
    with scratch_folder():
        with Study.create("p.db", arms=arms, pairs=True, horizon=1_000_000, seed=1) as study:
            decisions = []
            while not study.finished:
                decisions.append(seconds(partial(study.next, limit=1)))
                study.record({pull.id: rng.random() < 0.5 for pull in study.next()})
        row("Pairs: a decision among 100 arms", max(decisions), "{:.2f} s", "the slowest", most=1)
        taken = usage(*DETC, "status", "p.db").seconds
        row("Pairs: `status` on a million comparisons", taken, "{:.2f} s", "100 arms", most=3)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with ProcessPoolExecutor(cores()) as processes:
        verdicts(processes)
        real_data(processes)
    speed()
