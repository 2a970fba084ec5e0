"""`detc-auto`, the default policy: this project's own, measured and not proven."""

import math

import numpy as np

from ..._bandit import Bandit
from .._policy import Count, Rounds, algorithm
from .._steps import horizon_of
from ._estimate import Estimates, estimate
from ._rule import FITTED, Plan, first_round, next_round

_NAMES_SHOWN = 3
_LONGEST_NAME = 24


@algorithm("detc-auto", from_history=True, constants=FITTED._asdict())
async def detc_auto(
    bandit: Bandit, *, rounds: Rounds = 8, min_batch: Count = 1, minimize: bool = False
) -> None:
    """The default: DETC's idea in at most `rounds` rounds, for any arms, with no gap or scale.

    It explores, measures the leader precisely, checks the challengers against it, and commits.
    No round has fewer than `min_batch` pulls. With `minimize`, lower rewards are better.
    """
    arms = bandit.arms
    if not bandit.history:
        each = max(first_round(len(arms), horizon_of(bandit), rounds), -(-min_batch // len(arms)))
        if 0 < bandit.remaining - each * len(arms) < min_batch:  # Too few left for another round.
            each = bandit.remaining
        why = f"No leader yet: all {len(arms):,} arms are open, and get a small, even look."
        await bandit.pull(dict.fromkeys(arms, each), stage="I", why=why, trim=True)

    while True:
        checks_left = rounds - 1 - len(bandit.history)
        luck = np.array([bandit.rng.random() for _ in arms])
        seen = _estimates(bandit, minimize)
        plan = next_round(seen, np.array(float(bandit.remaining)), checks_left, luck)
        leader = arms[plan.leader.item()]
        batch = {arm: int(n) for arm, n in zip(arms, plan.batch.tolist(), strict=True) if n}
        size = max(sum(batch.values()), min_batch)
        if not batch or bandit.remaining - size < min_batch:
            why = _why_commit(bandit, plan, checks_left, out_of_budget=bool(batch))
            return await bandit.commit(leader, stage="IV", why=why)
        batch[leader] += size - sum(batch.values())  # Its pulls are the cheapest filling.
        await bandit.pull(batch, stage="II+III", why=_why_check(bandit, plan, batch, checks_left))


def _estimates(bandit: Bandit, minimize: bool) -> Estimates:
    column = {arm: index for index, arm in enumerate(bandit.arms)}
    cells = np.zeros((len(bandit.history), len(column), 3))
    for row, seen in zip(cells, bandit.history, strict=True):
        if seen:
            row[[column[arm] for arm in seen]] = np.array(list(seen.values()))
    counts, sums, squares = np.moveaxis(cells, -1, 0)
    return estimate(counts, -sums if minimize else sums, squares)


def _short(arm: str) -> str:
    name = " ".join(arm.split())
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _why_check(bandit: Bandit, plan: Plan, batch: dict[str, int], checks_left: int) -> str:
    leader = plan.leader.item()
    rivals = [i for i in plan.z.argsort().tolist() if i != leader and plan.batch[i]]
    names = [_short(bandit.arms[i]) for i in rivals[:_NAMES_SHOWN]]
    names += [f"{len(rivals) - _NAMES_SHOWN:,} more"] * (len(rivals) > _NAMES_SHOWN)
    checks = "the last check" if checks_left == 1 else f"{checks_left} checks left"
    return (
        f"{_short(bandit.arms[leader])} leads by {plan.z[rivals[0]]:.1f} se; still open: "
        f"{', '.join(names)}; {sum(batch.values()):,} pulls suit that doubt and {checks}."
    )


def _why_commit(bandit: Bandit, plan: Plan, checks_left: int, out_of_budget: bool) -> str:
    leader = plan.leader.item()
    margin = min((z for i, z in enumerate(plan.z.tolist()) if i != leader), default=math.inf)
    reason = "no other arm is worth more pulls"
    if checks_left < 1:
        reason = "this is the last round"
    elif out_of_budget:
        reason = "too few pulls are left for another check"
    return (
        f"{_short(bandit.arms[leader])} leads by {margin:.1f} se, and {reason}: it gets the rest."
    )
