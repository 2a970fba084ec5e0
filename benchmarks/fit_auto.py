"""Fits the constants of detc-auto, on problems that it generates. It reads no reference file.

    python benchmarks/fit_auto.py [GENERATIONS] [PENALTY]

It starts from the constants that ship, and prints new ones for policies/_auto/_rule.py. A higher
PENALTY gives up some mean regret for a better worst case.
"""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The cores go to processes instead.

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import cma
import numpy as np

from detc_async.policies._auto._rule import FITTED, Constants
from detc_async.simulation import Problem, bernoulli, gaussian

from auto_runs import regrets

PROBLEMS = 80
ROUNDS = [3, 4, 4, 4, 6, 6, 8, 8, 8, 8, 12]
ARMS = [2, 2, 2, 2, 3, 4, 6, 10, 16, 30]


def generate(rng: np.random.Generator) -> tuple[Problem, int, int]:
    """Gaps from 0.016 to 1.6 sd, in three shapes. One problem in five has clicks."""
    arms = int(rng.choice(ARMS))
    horizon = round(10 ** rng.uniform(3.6, 6.2 if arms < 4 else 5.5))
    shapes = (
        np.ones(arms - 1),
        1 + np.sort(rng.uniform(0, rng.uniform(0, 4), arms - 1)),
        np.maximum(np.diff(np.sort(rng.standard_normal(arms)))[::-1].cumsum(), 0.05),
    )
    gaps = np.append(0, shapes[rng.integers(3) if arms > 2 else 0]) * 10 ** rng.uniform(-1.8, 0.2)
    problem = gaussian((-gaps).tolist())
    if rng.random() < 0.2:
        rate = 10 ** rng.uniform(-2.4, -0.4)
        problem = bernoulli((rate * np.exp(-gaps * np.sqrt((1 - rate) / rate))).tolist())
    return problem, horizon, int(rng.choice(ROUNDS))


def ucb_regret(problem: Problem, horizon: int) -> float:
    """UCB's regret if all its indices were equal at the horizon, which is close to the truth."""
    gaps = np.array([problem.regret({arm: 1}) for arm in problem.arms])
    low, high = 0.0, 10.0
    for _ in range(50):
        level = (low + high) / 2
        pulls = 2 * np.log(horizon) / (gaps / problem.sd + level) ** 2
        low, high = (level, high) if pulls.sum() > horizon else (low, level)
    return np.maximum(pulls, 1) @ gaps


def constants_at(point: np.ndarray) -> Constants:
    return Constants(*(np.array(FITTED) * np.exp(point)).tolist())


def loss(penalty: float, generation: int, point: np.ndarray) -> float:
    """The mean log of regret over UCB's, plus a penalty for losing to it in 8 rounds or more."""
    rng, total = np.random.default_rng(generation), 0.0
    for index in range(PROBLEMS):
        problem, horizon, rounds = generate(rng)
        runs = 400 if len(problem.arms) < 4 else 100
        found = regrets(problem, horizon, rounds, runs, [generation, index], constants_at(point))
        ratio = np.log(found.mean() / ucb_regret(problem, horizon))
        total += ratio + (penalty * max(0, ratio - np.log(1.05)) if rounds >= 8 else 0)
    return total / PROBLEMS


def main(generations: str = "80", penalty: str = "6") -> None:
    options = {"popsize": 16, "seed": 1, "verbose": -9}
    search = cma.CMAEvolutionStrategy(np.zeros(len(FITTED)), 0.08, options)
    centres = []
    with ProcessPoolExecutor() as pool:
        for generation in range(int(generations)):  # New problems each time, so none is learnt.
            points = search.ask()
            search.tell(points, list(pool.map(partial(loss, float(penalty), generation), points)))
            centres.append(search.mean.copy())
            fitted = constants_at(np.mean(centres[len(centres) // 2 :], axis=0))
            print(generation, *(f"{k}={v:.3g}" for k, v in fitted._asdict().items()), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
