"""What the rating page's sets cost best-arm, on real ratings that are resampled by system."""

import csv
import logging
import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import detc_async
from detc_async._sets.desk import Desk
from detc_async._sets.positions import Showing
from detc_async._study.opening import open_experiment
from detc_async.simulation import Problem, from_table

from best_arm import Case
from harness import SHARED, row, skip

LISTENERS = SHARED / "data" / "vcc2020_naturalness.csv"
HORIZON, PER_RATER, ITEMS = 1800, 20, 20
RUNS = 600


def shortfall(problem: Problem, at_once: int, seed: int) -> float:
    """One study at the page's own desk. Whoever is at work may be the next to answer."""
    logging.disable(logging.WARNING)
    rng, arms = np.random.default_rng(seed), list(problem.arms)
    ratings = {
        arm: iter(problem.draw_each(rng, np.full(HORIZON, n)).tolist())
        for n, arm in enumerate(arms)
    }
    with TemporaryDirectory() as folder, chdir(folder):
        with Path("texts.csv").open("w", newline="") as file:
            texts = ([arm, n, "text"] for arm in arms for n in range(ITEMS))
            csv.writer(file).writerows([["arm", "item", "text"], *texts])
        settings = {"question": "?", "rewards": "1:5", "horizon": HORIZON, "seed": seed}
        detc_async.Study.create("study.db", "best-arm", samples="texts.csv", **settings).close()
        experiment = open_experiment(Path("study.db"))
        experiment.attach_policy()
        with closing(experiment.store), experiment.store.transaction():
            desk, at_work, waiting = Desk(experiment, PER_RATER, 1.0), {}, HORIZON // PER_RATER
            while at_work or waiting:
                if waiting and len(at_work) < at_once:
                    name, waiting = str(waiting), waiting - 1
                    at_work[name] = desk.start(name, None, lambda: True, 0.0)
                    continue
                shown = at_work.pop(name := list(at_work)[rng.integers(len(at_work))])
                desk.submit(name, shown.token, next(ratings[shown.sample.arm]), 0.0)
                if isinstance(shown := desk.look(name, 0.0), Showing):
                    at_work[name] = shown
            assert not experiment.advance(0.0)
            return max(problem.means.values()) - problem.means[experiment.standing().winner]


def main(runs: int) -> None:
    if not LISTENERS.exists():
        return skip("The saving through sets", "needs ../shared/data")
    problem = from_table(LISTENERS, arm_column="system", reward_column="score")
    case = Case(problem, HORIZON)
    without_sets = case.saving()

    def kept(mean: float) -> float:
        saving = math.exp(np.interp(-math.log(mean), case.even, np.log(case.factors)))
        return saving / without_sets

    for at_once, goal in ((5, 0.85), (30, None)):
        with ProcessPoolExecutor(os.cpu_count()) as pool:
            found = np.array(list(pool.map(partial(shortfall, problem, at_once), range(runs))))
        mean, error = found.mean(), found.std() / math.sqrt(runs)
        detail = f"± {(kept(mean - error) - kept(mean + error)) / 2:.2f}; {runs:,} studies"
        name = f"`best-arm`'s saving through sets of 20, {at_once} raters at once, over no sets"
        row(name, kept(mean), "{:.2f}", detail, least=goal)
    return None


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else RUNS)
