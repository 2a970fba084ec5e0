"""The stages and tests that several of the paper's algorithms share."""

import math
from collections.abc import Iterable, Mapping
from itertools import count

from ..._bandit import Bandit
from ..._values import Totals
from .._policy import Parameters
from .._steps import best, distance, horizon_of, log_plus, means, other, pull_each, tied_best


def log_squared(horizon: int) -> int:
    """⌈log² T⌉."""
    return math.ceil(math.log(horizon) ** 2)


async def explore_until_apart(
    bandit: Bandit, t1: float, sd: float, looks: Iterable[int] | None = None
) -> None:
    """Stage I: pull both arms until |Δ̂| ≥ √(16/t · log⁺(T₁/t)), t being both arms' rewards.

    It looks when each arm has as many pulls as `looks` says: by default, after every pair.
    """
    done = 0
    for look in looks or count(1):
        if look > done:
            await pull_each(bandit, look - done, "I")
            done = look
            first, second = bandit.totals.values()
            t = first.count + second.count
            if t and distance(first, second, sd) >= math.sqrt(16 / t * log_plus(t1 / t)):
                return


async def measure_leader(bandit: Bandit, t1: float, sd: float) -> tuple[str, str]:
    """Stage II: bring the leader to T₁ pulls in all. Returns the leader and the challenger."""
    leader = best(bandit, means(bandit.totals, sd))
    if (missing := math.ceil(t1) - bandit.pulls[leader]) > 0:
        await bandit.pull({leader: missing}, stage="II", trim=True)
    return leader, other(bandit, leader)


def separated(
    leader: Totals, challenger: Totals, sd: float, horizon: float, slack: float = 1.0
) -> bool:
    """Stage III's test: |μ′ − θ| ≥ √(2/n · log(slack · T/n · (log²(T/n) + 1)))."""
    if not (n := challenger.count):
        return False
    ratio = horizon / n
    width = math.sqrt(2 / n * log_plus(slack * ratio * (math.log(ratio) ** 2 + 1)))
    return distance(leader, challenger, sd) >= width


def first_best(totals: Mapping[str, Totals], sd: float) -> str:
    """The arm with the highest mean. A tie goes to the one listed first, as in the paper."""
    return tied_best(means(totals, sd))[0]


async def commit_to_better(
    bandit: Bandit, leader: str, challenger: str, fresh: Mapping[str, Totals], sd: float
) -> None:
    """Stage IV: the leader's mean against the challenger's in stage III alone."""
    rivals = {leader: bandit.totals[leader], challenger: fresh[challenger]}
    await bandit.commit(first_best(rivals, sd), stage="IV")


def default_t1(bandit: Bandit, t1: int | None) -> float:
    return t1 or math.log(horizon_of(bandit)) ** 2


def leader_too_coarse(horizon: int, gap: float | None, parameters: Parameters) -> str | None:
    """The caveat of Algorithms 2, 4 and 7: T₁ pulls resolve gaps of about 4/√T₁, no smaller."""
    t1 = parameters.get("t1") or log_squared(horizon)
    finest = 4 / math.sqrt(t1)
    if gap is not None and not 0 < gap < finest:
        return None
    case = f"The gap here is {gap:.2g} sd, so it" if gap else "If your gap is smaller, it"
    return (
        f"fixes the leader's mean after {t1:,} pulls, too few to resolve a gap under "
        f"{finest:.2g} sd. {case} will often commit to a worse arm"
    )
