"""Deciding by a date: what `within` costs, and how it stands against a rival that never waits."""

import math
from statistics import geometric_mean

from detc_async.simulation import compare, gaussian

from auto_cases import grid
from harness import SHARED, row, skip

DELAYS = SHARED / "data" / "crowd_delays.csv"
PROBLEM = gaussian([0.2, 0])
# The latency, the workers, our rounds and time, and the regret to reach, over the rival's.
RIVALRIES = (
    ("lognormal:30m,1", 200, 8, "12h", 1.0),
    ("lognormal:30m,1", 1000, 16, "7h", 0.41),
    (DELAYS, 200, 16, "8d", 1.0),
    (DELAYS, 3000, 8, "15h", 0.25),
)


def main() -> None:
    if not DELAYS.exists():
        return skip("`within` on real delays", "needs the crowd's delays")

    cases = grid()
    for within, goal in (("7d", 0.83), ("2d", 0.98), ("1d", 1.10)):
        found = [
            compare(
                ["detc-auto"],
                c.problem,
                horizon=c.horizon,
                latency=DELAYS,
                within=within,
                runs=3000,
            )[0]
            for c in cases
        ]
        ratio = geometric_mean(f.regret_mean / c.ucb for f, c in zip(found, cases, strict=True))
        days = sum(f.decided_seconds_mean for f in found) / len(found) / 86_400
        name = f"`detc-auto --within {within}` on 42 problems, crowd delays: regret over `ucb`'s"
        error = ratio * math.hypot(*(f.regret_se / f.regret_mean for f in found)) / len(found)
        detail = f"± {error:.2f}; decides in {days:.1f} days on average"
        row(name, ratio, "{:.2f}", detail, most=goal + 2 * error)

    for latency, workers, rounds, within, goal in RIVALRIES:
        crowd = {"horizon": 10_000, "latency": latency, "workers": workers, "runs": 4000}
        (rival,) = compare([f"thompson:in_flight={workers}"], PROBLEM, **crowd)
        (ours,) = compare([f"detc-auto:rounds={rounds}"], PROBLEM, within=within, **crowd)
        days = [found.elapsed_seconds_mean / 86_400 for found in (ours, rival)]
        delays = "crowd delays" if latency == DELAYS else f"`{latency}`"
        regrets = f"{ours.regret_mean:.0f} ± {ours.regret_se:.0f} against {rival.regret_mean:.1f}"
        times = f"{days[0]:.2f} days against {days[1]:.2f} ({days[0] / days[1]:.2f}×)"
        detail = f"{rounds} rounds within {within}: {regrets}; {times}"
        name = f"Regret over a busy Thompson's: {delays}, {workers:,} workers"
        row(name, ours.regret_mean / rival.regret_mean, "{:.2f}", detail, most=goal)
    return None


if __name__ == "__main__":
    main()
