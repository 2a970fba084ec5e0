"""`compare`, on one core: index policies in lockstep, and batched ones at a huge horizon."""

from functools import partial

from detc_async.simulation import compare, gaussian

from harness import DETC, best_of, row, seconds, usage
from peers import MEANS, mabwiser_rate, river_rate


def compare_seconds(policy: str, horizon: int, runs: int) -> float:
    return seconds(
        lambda: compare([policy], gaussian(MEANS), horizon=horizon, runs=runs, processes=1)
    )


def main() -> None:
    ours, river, mabwiser = best_of(
        3,
        lambda: compare_seconds("ucb", 10_000, 2000) / (10_000 * 2000),
        lambda: 1 / river_rate(),
        lambda: 1 / mabwiser_rate(),
    )
    detail = f"{1 / ours:,.0f} pulls/s; river {1 / river:,.0f}, mabwiser {1 / mabwiser:,.0f}"
    row("Lockstep `ucb`, 2,000 runs, over river's", river / ours, "{:.0f}×", detail, least=50)

    for policy in ("detc-auto", "best-arm"):
        (took,) = best_of(3, partial(compare_seconds, policy, 10_000, 10_000))
        row(f"`compare`: runs of `{policy}` a second", 10_000 / took, "{:,.0f}", least=6000)

    options = ["--means=1,.9,.8,.7,.6,.5,.4,.3,.2,.1", "--chance=0.9", "--latency=exp:2h"]
    plain, dated = (
        usage(*DETC, "plan", *options, *more).seconds
        for more in ([], ["--within=2d", "--workers=200"])
    )
    detail = f"{dated:.1f} s with `--within` and `--workers`"
    row("`detc plan --chance 0.9` for 10 arms, on all cores", plain, "{:.1f} s", detail, most=10)

    for policy in ("detc-auto", "detc-known-batched", "detc-unknown-batched"):
        huge, small = best_of(
            3, *(partial(compare_seconds, policy, t, 1000) for t in (10**9, 10**4))
        )
        name = f"1,000 runs of `{policy}`: time at T = 10⁹ over T = 10⁴"
        few, many = compare([policy], gaussian(MEANS), horizon=[10**4, 10**9], processes=1)
        detail = f"{huge:.2f} s and {small:.2f} s; {many.rounds_mean:.0f} and {few.rounds_mean:.0f}"
        row(name, huge / small, "{:.2f}×", f"{detail} rounds a run", most=2)


if __name__ == "__main__":
    main()
