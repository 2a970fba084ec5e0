"""`detc-auto`, the default policy: this project's own, measured and not proven."""

import numpy as np

from ..._bandit import Bandit
from ..._statistics.estimates import Cells, estimate
from .._policy import Count, Rounds, algorithm
from .._steps import rounds_left, short_name, why_again
from ._rule import FITTED, Plan, filled, next_round, opening, with_newcomers


@algorithm(
    "detc-auto",
    from_history=True,
    constants=FITTED._asdict(),
    able=("within", "add", "replan", "raters", "holdout"),
    least_rounds=(3, 5),
)
async def detc_auto(
    bandit: Bandit, *, rounds: Rounds = 8, min_batch: Count = 1, minimize: bool = False
) -> None:
    """The default: DETC's idea in at most `rounds` rounds, for any arms, with no gap or scale.

    It explores, measures the leader precisely, checks the challengers against it, and commits.
    No round has fewer than `min_batch` pulls. With `minimize`, lower rewards are better.
    """
    arms = bandit.arms
    if not bandit.history:
        each = opening(len(arms), bandit.remaining, rounds, min_batch)
        why = f"Nothing was known yet, so each of the {len(arms):,} arms got a small, equal share."
        await bandit.pull(dict.fromkeys(arms, each), stage="I", why=why, trim=True)

    while True:
        checks_left = rounds_left(bandit, rounds - 1)
        luck = np.array([bandit.rng.random() for _ in arms])
        seen = estimate(*Cells.of(arms, bandit.history).turned(minimize))
        remaining = np.array(float(bandit.remaining))
        plan = next_round(seen, remaining, checks_left, luck)
        if checks_left > 0 and (new := np.array([not bandit.pulls[arm] for arm in arms])).any():
            plan = with_newcomers(plan, new, bandit.remaining, checks_left)
        leader, sizes = arms[plan.leader.item()], filled(plan, remaining, min_batch).tolist()
        if not (batch := {arm: int(n) for arm, n in zip(arms, sizes, strict=True) if n}):
            why = _why_commit(bandit, plan, checks_left, out_of_budget=bool(plan.batch.any()))
            return await bandit.commit(leader, stage="IV", why=why)
        why = _why_check(bandit, plan)
        await bandit.pull(batch, stage="II+III", why=why, trim=True)


def _why_check(bandit: Bandit, plan: Plan) -> str:
    leader = plan.leader.item()
    rivals = [i for i in plan.z.argsort().tolist() if i != leader and plan.batch[i]]
    return why_again(bandit.arms[leader], [bandit.arms[i] for i in rivals])


def _why_commit(bandit: Bandit, plan: Plan, checks_left: int, out_of_budget: bool) -> str:
    reason = "no other arm was worth trying again"
    if checks_left < 1:
        reason = "this is the last round"
    elif out_of_budget:
        reason = "too little budget was left for another comparison"
    leader = short_name(bandit.arms[plan.leader.item()])
    if len(bandit.arms) == 1:
        return f"{leader} is the only arm left, so it gets all the rest."
    return f"{leader} was ahead and {reason}, so it gets all the rest."
