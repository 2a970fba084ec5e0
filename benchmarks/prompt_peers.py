"""Choosing a prompt: best-arm beside banditeval's UCB-E, on real matrices of scores.

banditeval needs PyTorch, which is large, so it is not installed with the others:
pip install banditeval
"""

import logging

import numpy as np

from detc_async.simulation import compare, from_table

from harness import SHARED, row, skip

RUNS, OUR_RUNS = 200, 1000
BATCHES = (32, 4)
"""Its own default, and a smaller one that adapts more, and waits more."""


def ucb_e(scores: np.ndarray, budget: int, batch: int, seed: int) -> tuple[int, int]:
    """The arm that it chooses, and how often it waited. The scores are from 0 to 1."""
    import torch
    from banditeval.bandits import upper_confidence_bound_exploration as next_batch

    torch.manual_seed(seed)
    order = np.random.default_rng(seed).permutation(len(scores))  # It breaks ties by place.
    truth, waits = torch.tensor(scores[order], dtype=torch.float32), 0
    seen = torch.full_like(truth, torch.nan)
    while budget > 0:
        arms, items = next_batch(seen, batch_size=min(batch, budget))
        seen[arms, items] = truth[arms, items]
        budget, waits = budget - len(arms), waits + 1
    return int(order[seen.nanmean(dim=1).nan_to_num(-1).argmax()]), waits


def main() -> None:
    for file in ("llm_configs", "wmt21_mqm"):
        path = SHARED / "data" / f"{file}.csv"
        problem = from_table(path, arm_column="arm", reward_column="score", item_column="item")
        scores = np.array([[problem.scores[a][i] for i in problem.items] for a in problem.arms])
        budget, behind = scores.size // 5, scores.mean(axis=1).max() - scores.mean(axis=1)
        (ours,) = compare(["best-arm"], problem, horizon=budget, runs=OUR_RUNS)
        detail = f"± {ours.shortfall_se:.4f}, in {ours.rounds_mean:.0f} waits"
        row(f"`best-arm` on 20% of {file}: mean shortfall", ours.shortfall_mean, "{:.4f}", detail)
        scaled = (scores - scores.min()) / np.ptp(scores)
        for batch in BATCHES:
            chosen, waits = zip(
                *(ucb_e(scaled, budget, batch, n) for n in range(RUNS)), strict=True
            )
            lost = behind[list(chosen)]
            detail = f"± {lost.std(ddof=1) / RUNS**0.5:.4f}, in {np.mean(waits):.0f} waits"
            row(f"UCB-E with batches of {batch}, on the same", lost.mean(), "{:.4f}", detail)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    try:
        import banditeval  # noqa: F401
    except ImportError:
        skip("UCB-E", "needs `pip install banditeval`")
    else:
        main() if SHARED.exists() else skip("UCB-E", "needs ../shared/data")
