"""How often "shown to be better" is false, and how often a rank or a difference is wrong.

Each kind is tried with all arms equal, and with two tied at the top and the rest behind.
"""

import numpy as np
from many_studies import Owner, Studies

from detc_async._statistics.lead import claims_of_ranks
from detc_async.simulation import Problem, bernoulli, gaussian, resampled

from harness import row

RUNS = 20_000
POLICIES = ("uniform", "best-arm", "detc-auto")
SHAPES = ([0, 0], [0] * 6, [0, 0, -1], [0, 0, -1, -1, -1, -1])
STARS = np.array([1, 2, 3, 3, 4, 4, 4, 5, 5, 5, 5, 5])
# Evenly spaced quantiles of a lognormal with a sigma of 1.5.
SKEWED = np.exp(1.5 * np.sort(np.random.default_rng(0).standard_normal(40_000))[200::400])
NOISE = np.linspace(-1.7, 1.7, 12)


def drawn(values, shape: list[int]) -> Problem:
    return resampled({str(n): values(n, behind) for n, behind in enumerate(shape)})


def plain(shape: list[int]) -> Problem:
    return gaussian([0.6 * behind for behind in shape])


REWARDS = {
    "Gaussian rewards": (plain, 100),
    "1% clicks": (lambda shape: bernoulli([0.01 + 0.006 * n for n in shape]), 3000),
    "ratings from 1 to 5": (lambda s: drawn(lambda _, n: np.maximum(STARS + n, 1), s), 60),
    "skewed rewards": (lambda shape: drawn(lambda _, n: SKEWED * 3.0**n, shape), 100),
    "one arm three times as noisy": (
        lambda s: drawn(lambda a, n: NOISE * (1 + 2 * (not a)) + n, s),
        60,
    ),
    "tiny studies": (lambda shape: gaussian([3 * n for n in shape]), 8),
    "tiny studies of clicks": (lambda shape: bernoulli([0.5 + 0.45 * n for n in shape]), 16),
    "drift": (lambda shape: gaussian([0.6 * n for n in shape], drift=1), 100),
}
MEASURING = ("uniform", "best-arm")
OWNERS = {
    "100 looks": (Owner(looks=100), ("uniform",)),
    "10 looks in each round": (Owner(looks=10), ("best-arm", "detc-auto")),
    "closing the rounds at the best of 100 looks": (Owner(looks=100, cuts=True), ("uniform",)),
    "the same, at 10 looks a round": (Owner(looks=10, cuts=True), ("best-arm",)),
    "a deadline that loses 20%": (Owner(dropout=0.2), POLICIES),
    "twelve doublings": (Owner(looks=3, extensions=12), MEASURING),
    "twelve raises of 2%": (Owner(looks=3, extensions=12, growth=1.02), MEASURING),
    "three raises of the likeliest size": (Owner(looks=5, extensions=3, growth=None), MEASURING),
    "`stop_early`, and three doublings": (
        Owner(looks=3, extensions=3, stops_early=True),
        ("best-arm", "best-arm:rounds=12"),
    ),
    "a user's own greedy policy": (Owner(), ("greedy",)),
}


def false_share(policy: str, problem: Problem, horizon: int, owner: Owner, runs: int) -> float:
    """No arm is better than all the others, so any claim is false."""
    return np.any(list(Studies(problem, runs).looks(policy, horizon, owner)), axis=0).mean()


def report(kind: str, found: dict[str, float], runs: int) -> None:
    hardest = max(found, key=found.get)
    error = (found[hardest] * (1 - found[hardest]) / runs) ** 0.5
    detail = f"± {error:.1%}; {hardest}"
    row(f"False claims, at worst: {kind}", found[hardest], "{:.1%}", detail, most=0.05)


def of_a_kind(kind: str, make, each: int, owner: Owner, policies: tuple[str, ...]) -> None:
    runs = RUNS if owner == Owner() and policies == POLICIES else RUNS // 2
    found = {
        f"{policy} on {shape}": false_share(
            policy, make(shape), each * len(shape) * (10 if "auto" in policy else 1), owner, runs
        )
        for policy in policies
        for shape in SHAPES
    }
    report(kind, found, runs)


def wrong_ranks(policy: str, problem: Problem, horizon: int) -> tuple[float, float]:
    """At the end: whether any rank is too low, and whether any difference from one arm is off."""
    studies, means = Studies(problem, RUNS // 2), np.array([*problem.means.values()])
    *_, shown = studies.looks(policy, horizon, Owner())
    arms, better = len(means), np.zeros((studies.runs, len(means)))
    for first in range(arms):
        found = studies.ahead(np.full(studies.runs, first))
        beats = found.estimate > studies.bar.reach(found, claims_of_ranks(arms))
        better += (beats | (shown & (studies.leader == first))[:, None]) & (
            np.arange(arms) != first
        )
    missed = abs(found.estimate - (means[-1] - means)) > studies.bar.reach(found, 2 * (arms - 1))
    return (better > (means[:, None] > means).sum(axis=0)).any(axis=1).mean(), missed.any(
        axis=1
    ).mean()


def wrongly_close(policy: str, arms: int, margin: float) -> float:
    """All arms but the first are just past the margin, so it is false to say that one will do."""
    studies, said = Studies(gaussian([0] + [-margin] * (arms - 1)), RUNS // 2), False
    for shown in studies.looks(policy, 100 * arms, Owner(stops_early=policy != "uniform")):
        found = studies.ahead(studies.leader)
        low = studies.least(found.estimate - studies.bar.reach(found, max(2, arms - 1)))
        said = said | ((shown | (low > -margin)) & (studies.leader > 0))
    return said.mean()


def of_detc_auto() -> None:
    found = {
        f"{rounds} rounds and {horizon:,} pulls": false_share(
            f"detc-auto:rounds={rounds}", gaussian([0, 0]), horizon, Owner(), RUNS
        )
        for rounds in (3, 5, 8, 20)
        for horizon in (400, 10**4, 10**5, 10**6, 10**8)
    }
    report("`detc-auto` at any size", found, RUNS)


def of_other_claims() -> None:
    wrong = {
        f"{policy} on {len(shape)} arms, {shape.count(0)} at the top": wrong_ranks(
            policy, plain(shape), len(shape) * (1000 if "auto" in policy else 100)
        )
        for policy in POLICIES
        for shape in (*SHAPES[1:], [0, 0] + [-2] * 18)
    }
    for place, kind in enumerate(("a rank at the end", "a difference at the end")):
        report(kind, {case: both[place] for case, both in wrong.items()}, RUNS // 2)
    close = {
        f"{policy} on {arms} arms, margin {margin}": wrongly_close(policy, arms, margin)
        for policy in MEASURING
        for arms in (2, 6)
        for margin in (0.15, 0.3)
    }
    report("an arm is within the margin", close, RUNS // 2)


def main() -> None:
    for kind, (make, each) in REWARDS.items():
        of_a_kind(kind, make, each, Owner(), POLICIES)
    for kind, (owner, policies) in OWNERS.items():
        of_a_kind(kind, plain, 200, owner, policies)
    of_detc_auto()
    of_other_claims()


if __name__ == "__main__":
    main()
