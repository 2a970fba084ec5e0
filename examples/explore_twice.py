"""Double explore-then-commit as a short coroutine: raced against UCB, and then run over Redis.

python examples/explore_twice.py [URL]    # By default, a Redis on this machine.
"""

import asyncio
import math
import random
import subprocess
import sys
from pathlib import Path

import detc_async
from detc_async.backends import RedisBackend
from detc_async.simulation import SimulatedBackend, gaussian

MEANS, HORIZON = {"old": 0.0, "new": 0.5}, 3000


async def explore_twice(bandit: detc_async.Bandit, *, step: int = 30) -> None:
    """For two arms, whose rewards have a standard deviation of about 1."""
    seen = await bandit.pull(dict.fromkeys(bandit.arms, step), why="Explore both.")
    challenger, leader = sorted(seen, key=lambda arm: seen[arm].mean)
    await bandit.pull({leader: bandit.horizon // 5}, why="Commit for a while.")
    while True:  # The leader's mean is now well known, so only the challenger is explored again.
        await bandit.pull({challenger: step}, why="Explore the other.", trim=True)
        theirs = bandit.totals[challenger]
        gap = bandit.totals[leader].mean - theirs.mean
        if gap**2 * theirs.count > 2 * math.log(bandit.horizon / theirs.count):
            break
        step *= 2
    await bandit.commit(leader if gap > 0 else challenger, why="Commit for good.")


async def score(pull: detc_async.Pull) -> float:
    return random.Random(pull.id).gauss(MEANS[pull.arm], 1)


async def race() -> None:
    problem = gaussian(MEANS)
    for name, policy in (("explore twice", explore_twice), ("ucb", "ucb")):
        backend = SimulatedBackend(problem, latency="1h")
        result = await detc_async.run(policy, backend, arms=[*MEANS], horizon=HORIZON, seed=1)
        hours, regret = result.elapsed_seconds / 3600, problem.regret(result.pulls)
        print(f"{name}: a regret of {regret:.0f}, in {hours:,.0f} hours")


def over_redis(url: str = "redis://localhost:6379", queue: str = "explore-twice") -> None:
    command = [sys.executable, "-m", "detc_async", "worker", url, "explore_twice:score"]
    with subprocess.Popen([*command, "--queue", queue], cwd=Path(__file__).parent) as worker:
        try:
            backend = RedisBackend(url, queue=queue)
            running = detc_async.run(explore_twice, backend, arms=[*MEANS], horizon=HORIZON)
            result = asyncio.run(running)
        except detc_async.BackendError as error:
            sys.exit(str(error))
        finally:
            worker.terminate()
    print(f"Over Redis, the same coroutine chose {result.winner} in {result.rounds} rounds.")


if __name__ == "__main__":
    asyncio.run(race())
    over_redis(*sys.argv[1:])
