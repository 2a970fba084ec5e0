"""How often the ranges hold at every look before the end, in 1,000 studies under detc-auto."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from detc_async.simulation import bernoulli, gaussian, resampled

from harness import row
from studies import Played

STUDIES = 1000
LOOKS_A_ROUND = 4
STARS = {"a": [1, 2, 3, 4, 4, 5, 5, 5], "b": [1, 3, 3, 4, 4, 4, 4, 5], "c": [1] + [4] * 7}
CASES = {
    "Gaussian": (gaussian([0.2, 0.1, 0]), "real", 10_000),
    "1% clicks": (bernoulli([0.012, 0.01]), "binary", 50_000),
    "ratings": (resampled(STARS), "1:5", 3000),
    "equal arms": (gaussian([0, 0]), "real", 10_000),
}


def covers(study: Played) -> tuple[bool, bool]:
    """Whether every arm's interval holds its mean, and whether the lead's holds the true lead."""

    def inside(low: float | None, truth: float, high: float | None) -> bool:
        return (low is None or low <= truth) and (high is None or truth <= high)

    means, standing = study.problem.means, study.standing()
    arms = all(inside(low, means[arm], high) for arm, (_, low, high) in standing.means.items())
    lead = standing.lead
    truth = means[lead.arm] - max(mean for arm, mean in means.items() if arm != lead.arm)
    return arms, inside(lead.low, truth, lead.high)


def study(case: str, seed: int) -> list[tuple[bool, bool]]:
    problem, rewards, horizon = CASES[case]
    played = Played("detc-auto", problem, horizon, seed, rewards)
    return [covers(played) for _ in played.looks(LOOKS_A_ROUND) if not played.has_ended]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        for case in CASES:
            studies = list(pool.map(partial(study, case), range(STUDIES), chunksize=50))
            held = np.array([np.all(looks, axis=0) for looks in studies])
            arms, lead = held.mean(axis=0)
            detail = (
                f"arms {arms:.1%}, lead {lead:.1%}; {np.mean([*map(len, studies)]):.0f} looks each"
            )
            name = f"Studies whose intervals all held at every look: {case}"
            row(name, held.all(axis=1).mean(), "{:.1%}", detail, least=0.95)


if __name__ == "__main__":
    main()
