"""The verdict's figures, against simulated truths."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise

import anyio
import numpy as np

from detc_async import run
from detc_async._statistics.checks import skewness
from detc_async._statistics.intervals import mean_intervals
from detc_async._values import RewardRange, totals_of
from detc_async.simulation import (
    Problem,
    SimulatedBackend,
    bernoulli,
    from_table,
    gaussian,
    resampled,
)
from detc_async.simulation._problems import Matrix

from harness import SHARED, row, skip
from studies import Played

FAMILIES = ("bell", "ladder", "one ahead", "near-tie", "100 arms", "clicks", "ratings")
BANDS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.01)


def drawn_problem(family: str, rng: np.random.Generator) -> tuple[Problem, int, str]:
    arms = 100 if family == "100 arms" else int(rng.choice([2, 3, 5, 10, 20]))
    each = int(rng.choice([30, 100, 300]))
    # In standard errors of an even split.
    means = rng.normal(size=arms) * rng.uniform(0.5, 3)
    if family == "ladder":
        means = np.arange(arms) * rng.uniform(0.2, 1.5)
    elif family == "one ahead":
        means = (np.arange(arms) == 0) * rng.uniform(1, 4)
    elif family == "near-tie":
        means = rng.normal(size=arms) * 0.3
    means = rng.permutation(means) / each**0.5
    if family == "clicks":
        return (
            bernoulli(np.clip(0.03 + means * 0.17 / 20**0.5, 0.002, 1).tolist()),
            20 * arms * each,
            "binary",
        )
    if family == "ratings":
        noise = rng.normal(size=400)
        stars = {str(n): np.clip(np.round(3.6 + m + noise), 1, 5) for n, m in enumerate(means)}
        return resampled(stars), arms * each, "1:5"
    return gaussian(means.tolist()), arms * each, "real"


def odds(policy: str, seed: int) -> tuple[str, list[tuple[float, float]], float, float]:
    family = FAMILIES[seed % len(FAMILIES)]
    problem, horizon, rewards = drawn_problem(family, np.random.default_rng([seed, 1]))
    if policy == "detc-auto" and seed % 2:  # It is used with far more pulls than a choice needs.
        horizon *= 8
    evidence = Played(policy, problem, horizon, seed, rewards).finish().standing().evidence
    top = max(problem.means.values())
    best = [arm for arm, mean in problem.means.items() if mean == top]
    if evidence.odds is None:
        return family, [], 0.0, 0.0
    pairs = [(p, (arm in best) / len(best)) for arm, p in evidence.odds.chance_best.items()]
    unit = problem.sd * (len(problem.arms) / horizon) ** 0.5
    return (
        family,
        pairs,
        evidence.odds.shortfall / unit,
        (top - problem.means[evidence.leader]) / unit,
    )


def worst_band(results: list, least: int) -> float:
    """Of the bands that hold at least so many arms: in fewer, the true share is mostly noise."""
    stated, true = np.array([pair for _, pairs, _, _ in results for pair in pairs]).T
    bands = [(low <= stated) & (stated < high) for low, high in pairwise(BANDS)]
    return max((true[b].mean() - stated[b].mean() for b in bands if b.sum() >= least), key=abs)


def gain(policy: str, problem: Problem, horizon: int, seed: int) -> tuple[bool, bool]:
    standing = Played(policy, problem, horizon, seed).finish().standing()
    evidence, counts = standing.evidence, np.array([s.count for s in standing.totals.values()])
    truth = (counts - counts.mean()) @ list(problem.means.values())
    if evidence.odds is None or (found := evidence.odds.gain) is None:
        return True, False
    return found.low - 1e-9 <= truth <= found.high + 1e-9, found.low > 0


def skewed(seed: int) -> tuple[bool, bool]:
    """Lognormal rewards: whether an interval missed, and whether one did with no warning."""
    values = np.random.default_rng(seed).lognormal(0, 1.5, (2, 1000))
    missed = unwarned = False
    for n in (25, 50, 100, 250, 500, 1000):
        found = mean_intervals([totals_of(arm[:n].tolist()) for arm in values], RewardRange(), 0.05)
        miss = any(low is not None and not low <= np.exp(1.125) <= high for low, high in found)
        missed, unwarned = missed or miss, unwarned or (miss and skewness(values[:, :n]) is None)
    return missed, unwarned


def loss_on_real_items(file: str, share: float, studies: int = 60) -> None:
    """The verdict is about other items like these, so each study draws its own from the file."""
    path = SHARED / "data" / f"{file}.csv"
    whole = from_table(path, arm_column="arm", reward_column="score", item_column="item")
    horizon, expected, true = round(share * len(whole.arms) * len(whole.items)), 0.0, 0.0
    for seed in range(studies):
        drawn = np.random.default_rng(seed).integers(len(whole.items), size=len(whole.items))
        scores = {
            arm: {str(name): whole.scores[arm][whole.items[n]] for name, n in enumerate(drawn)}
            for arm in whole.arms
        }
        problem = Matrix(scores)
        settings = {"arms": problem.arms, "items": problem.items, "horizon": horizon, "seed": seed}
        status = anyio.run(partial(run, "best-arm", SimulatedBackend(problem), **settings)).status
        expected += status.shortfall
        true += max(whole.means.values()) - whole.means[status.winner]
    name = f"Expected shortfall over the true one, on {share:.0%} of {file}"
    row(name, expected / true, "{:.2f}")


def main() -> None:
    with ProcessPoolExecutor() as pool:

        def each(job, count):
            return list(pool.map(job, range(count), chunksize=20))

        for policy in ("best-arm", "detc-auto", "uniform"):
            results = each(partial(odds, policy), 2100)
            parts = {family: [r for r in results if r[0] == family] for family in FAMILIES}
            detail = ", ".join(
                f"{name} {worst_band(part, 60):+.2f}" for name, part in parts.items()
            )
            name = f"`{policy}`: true share less stated chance of being best, in the worst band"
            row(name, abs(worst_band(results, 100)), "{:.3f}", detail, most=0.07)
            ratio = {n: sum(r[2] for r in p) / sum(r[3] for r in p) for n, p in parts.items()}
            detail = ", ".join(f"{name} {value:.1f}" for name, value in ratio.items())
            pooled = sum(r[2] for r in results) / sum(r[3] for r in results)
            row(f"`{policy}`: expected shortfall over the true one", pooled, "{:.2f}", detail)

        bell = np.random.default_rng(0).normal(0, 0.2, 138).tolist()
        cases = {
            "2 equal": (gaussian([0, 0]), 5000),
            "5 equal": (gaussian([0] * 5), 2000),
            "138 equal": (gaussian([0] * 138), 14_000),
            "gap 0.2": (gaussian([0.2, 0]), 10_000),
            "1 of 5 ahead, drift": (gaussian([0.4, 0, 0, 0, 0], drift=0.3), 5000),
            "138 in a bell": (gaussian(bell), 14_000),
            "1 of 138 ahead": (gaussian([0.6] + [0] * 137), 14_000),
            "38 of 138 behind": (gaussian([0] * 100 + [-1] * 38), 14_000),
        }
        for policy in ("detc-auto", "best-arm"):
            found = {
                n: np.mean(each(partial(gain, policy, *c), 400), axis=0) for n, c in cases.items()
            }
            detail = "; ".join(
                f"{n} {held:.0%} ({claimed:.0%})" for n, (held, claimed) in found.items()
            )
            name = f"`{policy}`: the gain's interval holds the truth, at worst (and claims a gain)"
            row(name, min(held for held, _ in found.values()), "{:.0%}", detail, least=0.93)

        missed, unwarned = np.mean(each(skewed, 1000), axis=0)
        name = "Lognormal rewards: studies with an interval that missed, and no warning of skew"
        row(name, unwarned, "{:.1%}", f"{missed:.0%} missed in all", most=0.05)
    if not SHARED.exists():
        return skip("The expected shortfall on real items", "needs ../shared/data")
    loss_on_real_items("llm_configs", 0.1)
    return loss_on_real_items("wmt21_mqm", 0.1)


if __name__ == "__main__":
    main()
