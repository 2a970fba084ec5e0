"""A policy of your own: successive halving, run once and then compared with the default."""

import asyncio

import detc_async
from detc_async.simulation import SimulatedBackend, compare, gaussian


async def halving(bandit: detc_async.Bandit) -> None:
    """Drop the worse half of the arms each round, and double the pulls of the rest."""
    arms, each = list(bandit.arms), 40
    while len(arms) > 1:
        await bandit.pull(dict.fromkeys(arms, each), why=f"{len(arms)} arms are left", trim=True)
        arms.sort(key=lambda arm: bandit.totals[arm].mean, reverse=True)
        arms, each = arms[: len(arms) // 2], 2 * each
    await bandit.commit(arms[0])


def main() -> None:
    problem = gaussian([0.5, 0.3, 0.2, 0.1, 0, 0, 0, 0])
    backend = SimulatedBackend(problem, latency="lognormal:30m,1")
    result = asyncio.run(
        detc_async.run(halving, backend, arms=problem.arms, horizon=20_000, seed=1)
    )
    print(f"One run chose {result.winner} in {result.decided_seconds / 3600:.0f} hours.")

    for found in compare([halving, "detc-auto"], problem, horizon=20_000, runs=300):
        print(f"{found.policy}: regret {found.regret_mean:.0f} in {found.rounds_mean:.1f} rounds")


if __name__ == "__main__":
    main()
