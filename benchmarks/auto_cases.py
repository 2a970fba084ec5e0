"""The problems on which detc-auto is reported. Its constants were fitted on none of them."""

from typing import NamedTuple

import numpy as np

from detc_async.simulation import Problem, bernoulli, compare, from_table, gaussian, resampled

from harness import SHARED, reference


class Case(NamedTuple):
    problem: Problem
    horizon: int
    ucb: float
    """The regret of `ucb`, told the scale."""


def measured(problem: Problem, horizon: int, runs: int = 500) -> Case:
    return Case(
        problem, horizon, compare(["ucb"], problem, horizon=horizon, runs=runs)[0].regret_mean
    )


def grid() -> list[Case]:
    """42 Gaussian problems."""
    return [
        Case(gaussian([*map(float, r["means"].split())]), int(r["horizon"]), float(r["ucb"]))
        for r in reference("grid.csv")
    ]


def _from_data(file: str, reward: str) -> Problem:
    path = SHARED / "data" / file
    if reward == "counts":
        counts = {"funny": 3, "somewhat_funny": 2, "unfunny": 1}
        return from_table(path, arm_column="caption", count_columns=counts)
    arms = "segment" if "hillstrom" in file else "version"
    return from_table(path, arm_column=arms, reward_column=reward)


def real() -> dict[str, Case]:
    return {
        f"{r['file'].removesuffix('.csv')} `{r['reward']}`": Case(
            _from_data(r["file"], r["reward"]), int(r["horizon"]), float(r["ucb"])
        )
        for r in reference("real.csv")
        if SHARED.exists()
    }


def awkward() -> dict[str, Case]:
    """Rewards that are far from Gaussian with one variance."""
    normal = np.random.default_rng(1).standard_normal(2000)
    normal = (normal - normal.mean()) / normal.std()
    stars = {
        "a": [1, 3, 4, 4, 5, 5, 5, 5],
        "b": [1, 3, 3, 4, 4, 5, 5, 5],
        "c": [1, 2, 3, 3, 4, 4, 5, 5],
    }
    problems = {
        "Click rates 0.3%, 0.2%": (bernoulli([0.003, 0.002]), 100_000),
        "Click rates 1.3%, 1%, 0.8%": (bernoulli([0.013, 0.01, 0.008]), 100_000),
        "Click rates 3%, 2.5%, 2%, 2%": (bernoulli([0.03, 0.025, 0.02, 0.02]), 100_000),
        "Ratings 4.0, 3.75, 3.4": (resampled(stars), 5000),
        "The best arm has 4 times the sd": (
            resampled({"a": 4 * normal + 0.5, "b": normal}),
            20_000,
        ),
        "The worse arm has 4 times the sd": (
            resampled({"a": normal + 0.5, "b": 4 * normal}),
            20_000,
        ),
    }
    if SHARED.exists():
        problems["hillstrom `spend`"] = _from_data("hillstrom.csv", "spend"), 64_000
        problems["cookie_cats `sum_gamerounds`"] = (
            _from_data("cookie_cats.csv", "sum_gamerounds"),
            90_000,
        )
    return {name: measured(*problem) for name, problem in problems.items()}
