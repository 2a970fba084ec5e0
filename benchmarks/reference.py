"""The paper's algorithms and the baselines, against an independent simulation.

A figure agrees if it is within 5% plus four standard errors.
"""

import math
import sys

from detc_async.simulation import Comparison, compare, gaussian

from harness import reference, row

# The regret at a gap of 0.2 and a horizon of 10,000.
BASELINES = {
    **{"uniform": 1000, "ucb": 61, "ucb-star": 39, "thompson": 41},
    **{"delta-ucb": 27, "fb-etc": 73, "sprt-etc": 34, "bai-etc": 55},
}
ROUNDS_A_CASE = 2_000_000


def agrees(found: Comparison, regret: float, regret_se: float = 0.0) -> bool:
    allowed = 0.05 * regret + 4 * math.hypot(found.regret_se, regret_se)
    if abs(found.regret_mean - regret) > allowed:
        print(f"Expected a regret of {regret}: {found}", file=sys.stderr)
    return abs(found.regret_mean - regret) <= allowed


def main() -> None:
    agreed, ratios = [], []
    for case in reference("paper.csv"):
        problem = gaussian([float(mean) for mean in case["means"].split()])
        runs = min(10_000, max(500, round(ROUNDS_A_CASE / float(case["rounds"]))))
        (found,) = compare([case["policy"]], problem, horizon=int(case["horizon"]), runs=runs)
        agreed.append(agrees(found, float(case["regret"]), float(case["regret_se"])))
        ratios.append(found.rounds_mean / float(case["rounds"]))
    name = "The paper's algorithms: regrets that differ from the reference"
    detail = f"of {len(agreed)}; rounds are {min(ratios):.2f} to {max(ratios):.2f} times its"
    row(name, agreed.count(False), "{}", detail, most=0)

    results = compare(list(BASELINES), gaussian([0.2, 0]), horizon=10_000, runs=2000)
    differing = sum(not agrees(found, BASELINES[found.policy]) for found in results)
    detail = ", ".join(f"`{found.policy}` {found.regret_mean:.0f}" for found in results)
    row("Baselines: regrets that differ from the reference", differing, "{}", detail, most=0)


if __name__ == "__main__":
    main()
