"""Three policies race on the real clock, with rewards that take about 5 ms each."""

import asyncio
import time

import detc_async
from detc_async.simulation import SimulatedBackend, gaussian

PROBLEM = gaussian({"short": 0.5, "long": 0.8})


async def race(policy: str) -> None:
    backend = SimulatedBackend(PROBLEM, latency="exp:5ms", speed=1)
    began = time.monotonic()
    result = await detc_async.run(policy, backend, arms=PROBLEM.arms, horizon=1000, seed=2)
    print(
        f"{policy:<18} finished in {time.monotonic() - began:4.1f} s and {result.rounds:3} rounds, "
        f"with a regret of {PROBLEM.regret(result.pulls):.0f}"
    )


async def main() -> None:
    await asyncio.gather(race("detc-auto"), race("thompson:batch=10"), race("ucb"))


if __name__ == "__main__":
    asyncio.run(main())
