"""Thousands of runs of detc-auto at once, from the rule that ships.

A wrong commit in one run of 100,000 can be most of a problem's regret, and plain Monte Carlo
would miss it. So some Gaussian runs draw the best arm too low, and are weighted back.
"""

from collections.abc import Sequence

import numpy as np

from detc_async._statistics.estimates import Floats, estimate
from detc_async.policies._auto._rule import FITTED, Constants, first_round, next_round
from detc_async.simulation import Problem
from detc_async.simulation._problems import Discrete

# How many gaps too low the best arm is drawn, for each run in five.
TILTS = np.array([0, 0, 0, 1, 2])


def regrets(
    problem: Problem,
    horizon: int,
    rounds: int,
    runs: int,
    seed: Sequence[int],
    constants: Constants = FITTED,
) -> Floats:
    """Weighted regrets, whose mean is an unbiased estimate. `runs` is a multiple of five."""
    rng = np.random.default_rng(seed)
    means = np.array(list(problem.means.values()))
    gaps, best, arms = means.max() - means, means.argmax(), len(means)
    gaussian = not isinstance(problem, Discrete)
    shift = np.outer(np.resize(TILTS, runs), np.arange(arms) == best) * problem.gap

    counts, sums, squares = np.zeros((3, runs, rounds - 1, arms))
    batch = np.full((runs, arms), float(first_round(arms, horizon, rounds, constants)))
    winner, noise = np.zeros(runs, int), np.zeros(runs)
    going = np.arange(runs)
    for index in range(rounds - 1):
        if gaussian:
            # Drawn for every run, so that two sets of constants meet the same luck.
            normal = rng.standard_normal((3, runs, arms))[:, going]
            error = problem.sd * np.sqrt(batch) * normal[0] - batch * shift[going]
            noise[going] += error[:, best]
            total = batch * (means + problem.drift * normal[2, :, :1]) + error
            square = problem.sd**2 * _chi_square(np.maximum(batch - 1, 0), normal[1])
        else:
            total, square = _resample(problem, batch, rng)
        counts[going, index], sums[going, index], squares[going, index] = batch, total, square

        seen = estimate(*(array[going, : index + 1] for array in (counts, sums, squares)))
        remaining = horizon - counts[going].sum(axis=(1, 2))[:, None]
        luck = rng.random((runs, arms))[going]
        plan = next_round(seen, remaining, rounds - 2 - index, luck, constants)
        winner[going] = plan.leader[:, 0]
        more = plan.batch.any(axis=1)
        going, batch = going[more], plan.batch[more]
        if not len(going):
            break

    pulls = counts.sum(axis=1)
    regret = pulls @ gaps + (horizon - pulls.sum(axis=1)) * gaps[winner]
    if not gaussian:
        return regret
    low = TILTS[:, None] * problem.gap
    likelihood = (-low * noise - pulls[:, best] * low**2 / 2) / problem.sd**2
    return regret / np.exp(np.minimum(likelihood, 600)).mean(axis=0)


def _chi_square(freedom: Floats, normal: Floats) -> Floats:
    """Wilson and Hilferty's approximation, which turns a normal draw into a chi-square one."""
    spread = 2 / (9 * np.maximum(freedom, 1))
    return freedom * np.maximum(1 - spread + normal * np.sqrt(spread), 0) ** 3


def _resample(problem: Discrete, batch: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    totals, squares = np.zeros((2, *batch.shape))
    for arm, (values, chances) in enumerate(zip(problem.values, problem.chances, strict=True)):
        times = rng.multinomial(batch[:, arm].astype(int), chances)
        totals[:, arm] = times @ values
        mean = totals[:, arm] / np.maximum(batch[:, arm], 1)
        squares[:, arm] = (times * (values - mean[:, None]) ** 2).sum(axis=1)
    return totals, squares
