"""The scheduler: its cost for each round, the waiting that it saves, and a huge horizon."""

import asyncio

import detc_async
from detc_async.simulation import SimulatedBackend, gaussian

from harness import DETC, best_of, row, seconds, usage
from peers import MEANS, mabwiser_rate


def run_seconds(policy: str, horizon: int, latency: str, speed: float | None = None) -> float:
    problem = gaussian(MEANS)
    backend = SimulatedBackend(problem, latency=latency, speed=speed)
    run = detc_async.run(policy, backend, arms=problem.arms, horizon=horizon, seed=1)
    return seconds(lambda: asyncio.run(run))


def main() -> None:
    ours, theirs = best_of(
        5, lambda: run_seconds("ucb", 50_000, "1h") / 50_000, lambda: 1 / mabwiser_rate()
    )
    detail = f"{1 / ours:,.0f} and {1 / theirs:,.0f} rounds/s"
    row("`ucb` through the scheduler, over mabwiser's", theirs / ours, "{:.1f}×", detail, least=2)

    auto, ucb = (run_seconds(policy, 2000, "5ms", speed=1) for policy in ("detc-auto", "ucb"))
    name = "Real clock, 5 ms a reward, T = 2,000: `ucb`'s time over `detc-auto`'s"
    row(name, ucb / auto, "{:.0f}×", f"{ucb:.1f} s and {auto:.2f} s", least=30)

    huge = usage(*DETC, "simulate", "--horizon", "1e9", "--policy", "detc-auto")
    row(
        "`detc simulate --horizon 1e9`",
        huge.megabytes,
        "{:.0f} MB",
        f"{huge.seconds:.1f} s",
        most=200,
    )


if __name__ == "__main__":
    main()
