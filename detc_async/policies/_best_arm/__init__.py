"""`best-arm`, for those who only want the winner: this project's own, measured and not proven."""

import numpy as np

from ..._bandit import Bandit, PlanningBandit, apportion
from ..._statistics.bar import Progress
from ..._statistics.beliefs import Beliefs, beliefs_of, expected_means
from ..._statistics.differences import within_rounds
from ..._statistics.estimates import Cells, Floats
from ..._statistics.lead import Comparisons, is_shown
from ..._statistics.winner import winner_of
from .._policy import Count, Rounds, algorithm
from .._steps import horizon_of, limits_of, rounds_left, why_again
from ._rule import FITTED, even_share, on_items, round_size, shares, whole_pulls


@algorithm(
    "best-arm",
    from_history=True,
    constants=FITTED._asdict(),
    able=("within", "items", "add", "replan", "raters", "holdout"),
    commits=False,
    least_rounds=(2, 2),
)
async def best_arm(
    bandit: Bandit, *, rounds: Rounds = 4, min_batch: Count = 1, stop_early: bool = False
) -> None:
    """For when only the winner matters: it spends `rounds` rounds on the arms that may be best.

    No round has fewer than `min_batch` pulls. With `stop_early`, it ends once the winner is shown
    to be better than every other arm.
    """
    arms = bandit.arms
    while bandit.remaining and (left := rounds_left(bandit, rounds)) > 0 and len(arms) > 1:
        items = limits_of(bandit).items
        if items == 0 or (stop_early and _is_settled(bandit)):
            return
        size = round_size(bandit.remaining, left, min_batch)
        if not bandit.history:
            each = even_share(len(arms), bandit.remaining, size, min_batch, items, left)
            why = f"Nothing was known yet, so each of the {len(arms):,} arms got an equal share."
            await bandit.pull(dict.fromkeys(arms, each), why=why, trim=True)
            continue
        beliefs = beliefs_of(Cells.of(arms, bandit.history))
        luck = np.array([bandit.rng.random() for _ in arms])
        share = shares(beliefs, np.array(float(bandit.remaining)))
        leader = int(expected_means(beliefs, luck).argmax())
        if (new := np.array([not bandit.pulls[arm] for arm in arms])).any():
            new[leader] = True  # An added arm must meet it in a shared round.
            share = np.maximum(share, new * share.max())
        if items is None:
            sizes = whole_pulls(share, np.array(float(size)), luck)
            batch = apportion(_named(arms, sizes), size)
        else:
            batch = _named(
                arms, on_items(beliefs, share + 1e-9 * luck, size, min_batch, items, left)
            )
        if not batch:
            return
        await bandit.pull(batch, why=_why(arms, beliefs, leader, batch), trim=True)


def _named(arms: tuple[str, ...], sizes: Floats) -> dict[str, int]:
    return {arm: int(size) for arm, size in zip(arms, sizes.tolist(), strict=True) if size}


def _is_settled(bandit: Bandit) -> bool:
    assert isinstance(bandit, PlanningBandit)
    totals = {arm: bandit.totals[arm] for arm in bandit.arms}
    if (leader := winner_of(totals, bandit.history, True, None, False, 0)) is None:
        return False
    if bandit.limits.is_shown is not None:
        return bandit.limits.is_shown(leader)
    source = within_rounds([*bandit.totals], bandit.history, bandit.rewards)
    progress = Progress(issued=bandit.spent / horizon_of(bandit), has_ended=False, may_stop=True)
    comparisons = Comparisons(
        arms=[*bandit.totals], source=source, bar=progress.bar, rewards=bandit.rewards
    )
    return is_shown(comparisons.lead(leader, bandit.arms))


def _why(arms: tuple[str, ...], beliefs: Beliefs, leader: int, batch: dict[str, int]) -> str:
    if not beliefs.mean.any():
        return "No difference had shown yet, so the arms got equal shares again."
    rivals = sorted((arm for arm in batch if arm != arms[leader]), key=lambda arm: -batch[arm])
    # A clear loser may get many pulls, as it takes them to show that it is one.
    return why_again(arms[leader], rivals, "it takes more to be sure that {} is not better")
