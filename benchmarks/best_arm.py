"""How much budget best-arm saves over an even split, for the same mean shortfall.

`--plot FILE` also draws the saving against the rounds allowed.
"""

import math
import sys
import time
from functools import partial
from statistics import geometric_mean

import numpy as np

from detc_async._bandit import Player
from detc_async._values import RewardRange, Totals
from detc_async.policies import best_arm
from detc_async.simulation import Problem, bernoulli, compare, from_table, gaussian, resampled

from harness import SHARED, reference, row, skip

RUNS = 10_000
FLUENCY = ["Not fluent at all", "Not fluent", "Somewhat fluent", "Fluent", "Very fluent"]


def shortfall(policy: str, problem: Problem, horizon: int, runs: int) -> float:
    return compare([policy], problem, horizon=horizon, runs=runs)[0].shortfall_mean


class Case:
    """An even split's shortfall is simulated at many budgets, and read off between them."""

    def __init__(self, problem: Problem, horizon: int, runs: int = RUNS) -> None:
        self.problem, self.horizon, self.runs = problem, horizon, runs
        self.factors = [0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8, 11, 16, 23, 32]
        budgets = [round(horizon * factor) for factor in self.factors]
        even = compare(["uniform"], problem, horizon=budgets, runs=runs)
        self.even = [-math.log(max(found.shortfall_mean, 1e-12)) for found in even]

    def saving(self, rounds: int = 4, problem: Problem | None = None) -> float:
        policy = f"best-arm:rounds={rounds}"
        own = shortfall(policy, problem or self.problem, self.horizon, self.runs)
        return math.exp(np.interp(-math.log(max(own, 1e-12)), self.even, np.log(self.factors)))


def awkward() -> dict[str, Case]:
    normal = np.random.default_rng(1).standard_normal(200)
    normal = (normal - normal.mean()) / normal.std()
    stars = {"a": [1, 3, 4, 4, 5, 5, 5, 5], "b": [1, 3, 3, 4, 4, 5, 5, 5], "c": [2, 3, 3, 4, 4, 5]}
    case = partial(Case, runs=10 * RUNS)
    return {
        "two arms": case(gaussian([0.2, 0]), 200),
        "1% clicks, two arms": case(bernoulli([0.013, 0.01]), 10_000),
        "1% clicks, four arms": case(bernoulli([0.014, 0.01, 0.01, 0.008]), 12_000),
        "ratings": case(resampled(stars), 300),
        "a noisy best arm": Case(resampled({"a": 3 * normal + 0.4, "b": normal}), 200, 4 * RUNS),
        "a noisy worse arm": Case(resampled({"a": normal + 0.4, "b": 3 * normal}), 200, 4 * RUNS),
    }


def real() -> dict[str, Case]:
    data, counts = SHARED / "data", {"funny": 3, "somewhat_funny": 2, "unfunny": 1}
    captions = from_table(data / "captions_508.csv", arm_column="caption", count_columns=counts)
    fluency = from_table(
        data / "mturk_fluency.csv",
        arm_column="Input.model",
        reward_column="Answer.fluency",
        labels={label: worth for worth, label in enumerate(FLUENCY, 1)},
    )
    return {
        "captions, 2,900": Case(captions, 2900),
        "MTurk fluency, 300": Case(fluency, 300, 4 * RUNS),
    }


def decision_seconds(arms: int) -> float:
    names, rng = [str(n) for n in range(arms)], np.random.default_rng(0)
    player = Player(best_arm(), names, 40 * arms, RewardRange(), 1)
    for number in range(1, 5):
        began = time.perf_counter()
        batch = player.decide().batch
        took = time.perf_counter() - began
        player.issue(batch)
        seen = {arm: Totals(n, rng.normal(0, n**0.5), n - 1.0) for arm, n in batch.items()}
        player.observe([(number, seen)])
    return took


def on_items() -> None:
    for file, goals in (("llm_configs", (0.0155, 0.0072)), ("wmt21_mqm", (0.144, 0.076))):
        path = SHARED / "data" / f"{file}.csv"
        problem = from_table(path, arm_column="arm", reward_column="score", item_column="item")
        for share, goal in zip((0.1, 0.2), goals, strict=True):
            horizon = round(share * len(problem.arms) * len(problem.items))
            ours, even = compare(["best-arm", "uniform"], problem, horizon=horizon, runs=2000)
            detail = f"± {ours.shortfall_se:.4f}; an even split {even.shortfall_mean:.4f}"
            name = f"`best-arm` on {share:.0%} of {file}: mean shortfall"
            row(name, ours.shortfall_mean, "{:.4f}", detail, most=goal)


def plot(cases: dict[str, Case], path: str) -> None:
    from matplotlib.figure import Figure

    rounds = [2, 3, 4, 6, 8, 12, 16]
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    groups = {"all ten problems": list(cases.values())}
    for case in cases.values():
        case.runs = RUNS // 2
        groups.setdefault(f"{len(case.problem.arms)} arms", []).append(case)
    savings = {(case, n): case.saving(n) for case in cases.values() for n in rounds}
    for name, group in groups.items():
        means = [geometric_mean(savings[case, n] for case in group) for n in rounds]
        style = {"color": "black", "linewidth": 2.5} if name.startswith("all") else {}
        axes.plot(rounds, means, marker="o", label=name, **style)
    axes.set(xlabel="rounds allowed", ylabel="saving over an even split (×)", xticks=rounds)
    axes.set_ylim(bottom=1)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    row("`best-arm`: one decision for 10,000 arms", decision_seconds(10_000), "{:.2f} s", most=1)
    cases = {
        r["name"]: Case(gaussian([*map(float, r["means"].split())]), int(r["horizon"]))
        for r in reference("best.csv")
    }
    savings = {name: case.saving() for name, case in cases.items()}
    name = "`best-arm`'s saving on ten problems, geometric mean"
    row(f"{name}, 4 rounds", geometric_mean(savings.values()), "{:.2f}×", least=2.65)
    row(
        f"{name}, 8 rounds",
        geometric_mean(c.saving(8) for c in cases.values()),
        "{:.2f}×",
        least=2.95,
    )
    drifting = (c.saving(4, gaussian(c.problem.means, drift=0.3)) for c in cases.values())
    ratio = geometric_mean(drifting) / geometric_mean(savings.values())
    row("The same with `--drift 0.3`, over no drift", ratio, "{:.2f}")
    odd = {name: case.saving() for name, case in awkward().items()}
    detail = "; ".join(f"{name} {saving:.2f}" for name, saving in odd.items())
    least = min(*savings.values(), *odd.values())
    row("Its least saving, of those and six awkward ones", least, "{:.2f}×", detail, least=0.97)
    if "--plot" in sys.argv:
        plot(cases, sys.argv[-1])
    if not SHARED.exists():
        return skip("`best-arm` on real ratings and items", "needs ../shared/data")
    for name, case in real().items():
        row(f"Its saving on real ratings: {name} pulls", case.saving(), "{:.2f}×")
    return on_items()


if __name__ == "__main__":
    main()
