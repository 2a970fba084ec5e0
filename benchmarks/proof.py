"""Whole studies with ledgers: how often a winner is shown, truly or falsely, and at what price.

The false claims are those that only a ledger can show. `--false` and `--true` each run one half.
"""

import csv
import random
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from many_studies import Owner, Studies

from detc_async import Pull, Study
from detc_async.backends import Failure, Rating
from detc_async.simulation import compare, from_table, gaussian

from harness import SHARED, row, skip
from studies import Played

SIX, TWENTY = [0.4, 0, 0, 0, -0.2, -0.4], [0.35] + [0] * 4 + [-0.3] * 15
TIED = ([0, 0], [0, 0, -0.6, -0.6, -0.6, -0.6], [0] * 6)
KINDS = ("items", "few raters", "missing answers", "`within`", "an added arm", "retired arms")
KINDS += ("tiny raises",)
LISTENERS = SHARED / "data" / "vcc2020_naturalness.csv"
Answer = Callable[[Pull], object]


@contextmanager
def study_of(policy: str, arms: int, horizon: int, seed: int, **more: object) -> Iterator[Study]:
    memory = Path("/dev/shm")
    with TemporaryDirectory(dir=memory if memory.exists() else None) as folder:
        names, ledger = list(map(str, range(arms))), Path(folder, "study.db")
        settings = {"arms": names, "horizon": horizon, "seed": seed, "on_event": lambda _: None}
        with Study.create(ledger, policy, **settings | more) as study:
            yield study


def world(means: list[float], seed: int, each: int = 0, taste: float = 0.35) -> Answer:
    """Items differ in ease. If there are raters, each gives `each` ratings."""
    rng, turns = random.Random(seed), count()
    luck = defaultdict(lambda: rng.gauss(0, 1))

    def answer(pull: Pull) -> Rating:
        mean = means[int(pull.arm)] + (luck[pull.item] if pull.item is not None else 0)
        if not each:
            return Rating(pull.id, rng.gauss(mean, 1))
        rater = f"r{next(turns) // each}"
        mean += 0.6 * luck[rater] + taste * luck[rater, pull.arm]
        return Rating(pull.id, rng.gauss(mean, 0.7), rater=rater)

    return answer


def play(study: Study, answer: Answer) -> None:
    while pulls := study.next():
        study.record(list(map(answer, pulls)))


def ended(policy: str, means: list[float], horizon: int, seed: int, each: int = 0, **more: object):
    with study_of(policy, len(means), horizon, seed, **more) as study:
        play(study, world(means, seed, each))
        return study.status()


def power(name: str, studies: int, *case: object, **more: object) -> None:
    found = [ended(*case, seed, **more) for seed in range(studies)]
    shown = np.mean([status.shown_better and status.winner == "0" for status in found])
    pulls = np.mean([sum(arm.issued for arm in status.arms) for status in found])
    detail = f"± {(shown * (1 - shown) / studies) ** 0.5:.2f}; {pulls:,.0f} pulls"
    row(f"Shown to be better: {name}", shown, "{:.2f}", detail)


def headline(name: str, goal: float, policy: str, means: list[float], horizon: int) -> None:
    *_, shown = (studies := Studies(gaussian(means), 20_000)).looks(policy, horizon, Owner())
    row(f"Shown to be better: {name}", (shown & (studies.leader == 0)).mean(), "{:.3f}", least=goal)


def ranges(policy: str, means: list[float], horizon: int, studies: int = 1000) -> None:
    widths, held, winners = [], [], []
    for seed in range(studies):
        standing = Played(policy, gaussian(means), horizon, seed).finish().standing()
        for (arm, (_, low, high)), mean in zip(standing.means.items(), means, strict=True):
            count, _, squares = standing.totals[arm]
            widths.append((high - low) / (2 * 1.96 * (squares / (count - 1) / count) ** 0.5))
            held.append(low <= mean <= high)
            winners += held[-1:] if arm == standing.winner else []
    detail = f"it held in {np.mean(held):.1%}, and for the winner in {np.mean(winners):.1%}"
    name = f"An arm's range over the usual one: `{policy}`, {len(means)} arms, ahead by {means[0]}"
    row(name, np.mean(widths), "{:.2f}", detail, most=1.25)


def stopping_early() -> None:
    for means, horizon in (([0.15, 0], 1200), ([0.3, 0], 1200), (SIX, 2400), (TWENTY, 6000)):
        policies = ["best-arm:stop_early=true", "best-arm:rounds=8,stop_early=true"]
        four, eight = compare(policies, gaussian(means), horizon=horizon, runs=400, processes=1)
        name = f"The share of {horizon:,} that `stop_early` spends: {len(means)} arms, {means[0]}"
        detail = f"{eight.pulls_mean / horizon:.2f} in 8 rounds"
        row(name, four.pulls_mean / horizon, "{:.2f}", detail)


def voices(policy: str, horizons: tuple[int, ...]) -> None:
    """Each rating is drawn from all of a voice's real ones, as if by a new listener."""
    problem = from_table(LISTENERS, arm_column="system", reward_column="score")
    for horizon in horizons:
        *_, shown = (studies := Studies(problem, 1000)).looks(policy, horizon, Owner())
        share = (shown & (studies.leader == problem.arms.index("T10"))).mean()
        row(f"The best of 31 real voices is shown: `{policy}`, {horizon:,}", share, "{:.2f}")


def listeners(policy: str, horizon: int, studies: int = 50) -> None:
    """Listeners are drawn at random, and each gives 20 ratings from among their real ones."""
    ratings = defaultdict(lambda: defaultdict(list))
    with LISTENERS.open() as file:
        for line in csv.DictReader(file):
            ratings[line["rater"]][line["system"]].append(float(line["score"]))
    people = list(ratings.values())
    systems, shown = sorted({system for own in people for system in own}), 0
    people = [own for own in people if len(own) == len(systems)]
    for seed in range(studies):
        rng, turns = random.Random(seed), count()
        drawn = defaultdict(lambda rng=rng: rng.choice(people))

        def answer(pull: Pull, rng=rng, turns=turns, drawn=drawn) -> Rating:
            own = drawn[rater := next(turns) // 20][systems[int(pull.arm)]]
            return Rating(pull.id, rng.choice(own), rater=f"r{rater}")

        with study_of(policy, len(systems), horizon, seed, rewards="1:5") as study:
            play(study, answer)
            status = study.status()
        shown += status.shown_better and systems[int(status.winner)] == "T10"
    row(f"The same, in sets of 20 by one listener: {horizon:,}", shown / studies, "{:.2f}")


def prying(kind: str, means: list[float], seed: int) -> bool:
    """Whether an owner who looks after every batch ever sees a claim. All are false."""
    answer, rng, horizon = world([*means, 0], seed), random.Random(seed), 50 * len(means)
    if kind == "few raters":
        answer = world(means, seed, horizon // (3 + seed % 4))
    settings = {"items": {"items": list(range(100))}, "`within`": {"within": "4h"}}.get(kind, {})
    policy, now = "uniform" if seed % 2 and kind != "items" else "best-arm", [1.8e9]
    with (
        patch.object(time, "time", lambda: now[0]),
        study_of(policy, len(means), horizon, seed, **settings) as study,
    ):
        for turn in count():
            pulls = study.next(limit=horizon // 5 if kind == "`within`" else None)
            if pulls:
                lost = {"missing answers": 0.1, "`within`": 0.1}.get(kind, 0)
                kept = {pull.id: pull for pull in pulls if rng.random() >= lost}
                failed = [Failure(p.id, "no") for p in pulls if p.id not in kept and seed % 4 < 2]
                study.record([*map(answer, kept.values()), *failed])
                now[0] += rng.uniform(1800, 3600)
                if kind == "missing answers" and not study.current_round().closed:
                    study.close_round()
            # The status has the same, but its odds and advice take most of the time.
            if (standing := study._experiment.standing()).is_shown:
                # With the other top arm retired, the claim is true.
                return sum([*means, 0][int(arm)] == 0 for arm in standing.spec.active) > 1
            if kind == "an added arm" and turn == 0:
                more = 50 * (policy == "uniform")
                study.amend(add_arms=[str(len(means))], horizon=horizon + more)
            elif kind == "retired arms" and turn == 0 and len(means) > 2:
                in_order = sorted(standing.totals, key=lambda arm: standing.totals[arm].mean)
                study.amend(retire_arms=in_order[1:-1])
            elif kind == "tiny raises" and study.finished and turn < 12:
                study.amend(horizon=standing.spec.horizon + 4)
            elif not pulls and (study.finished or turn > 50):
                return False
    return False


def false_claims(studies: int, kinds: tuple[str, ...] = KINDS) -> None:
    for kind in kinds:
        sizes = (studies, studies, studies if kind == "retired arms" else studies // 4)
        shares = [
            np.mean([prying(kind, means, seed) for seed in range(size)])
            for means, size in zip(TIED, sizes, strict=True)
        ]
        detail = ", ".join(f"{share:.1%}" for share in shares)
        row(f"False claims, at worst: {kind}", max(shares), "{:.1%}", detail, most=0.05)


def main() -> None:
    if "--true" not in sys.argv:
        false_claims(2000)
    if "--false" in sys.argv:
        return None
    headline("`uniform`, two arms", 0.79, "uniform", [0.3, 0], 400)
    headline("`uniform`, six arms", 0.52, "uniform", SIX, 600)
    headline("`best-arm`, six arms", 0.68, "best-arm", SIX, 600)
    headline("`best-arm`, twenty arms", 0.70, "best-arm", TWENTY, 2000)
    headline("`detc-auto`, two arms", 0.20, "detc-auto", [0.3, 0], 4000)
    for policy in ("uniform", "best-arm"):
        power(f"`{policy}`, six arms on items", 200, policy, SIX, 600, items=[*range(200)])
        power(f"`{policy}`, six arms and 30 raters", 200, policy, SIX, 600, each=20)
    stopping_early()
    ranges("best-arm", [0] * 6, 600)
    ranges("best-arm", TWENTY, 2000, 300)
    ranges("uniform", [0] * 20, 600)
    ranges("detc-auto", [0.3, 0], 4000)
    if not LISTENERS.exists():
        return skip("Real listeners", "needs ../shared/data")
    voices("uniform", (20_000, 35_000))
    voices("best-arm", (2000, 3000, 4000, 6000))
    for horizon in (6000, 10_000):
        listeners("best-arm", horizon)
    return None


if __name__ == "__main__":
    main()
