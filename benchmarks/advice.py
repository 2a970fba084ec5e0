"""Follows the advice of small studies, and sees whether the chance that it states comes true."""

import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import anyio
import numpy as np

import detc_async
from detc_async.simulation import SimulatedBackend

from harness import row, scratch_folder
from verdict import FAMILIES, drawn_problem

STUDIES = 600
SMALL = [family for family in FAMILIES if family not in ("100 arms", "clicks")]


def followed(policy: str, seed: int) -> tuple[float, bool] | None:
    """The chance that was stated, and whether the best arm was then chosen."""
    rng, ledger = np.random.default_rng([seed, 2]), Path(f"{policy}-{seed}.db")
    problem, horizon, _ = drawn_problem(SMALL[seed % len(SMALL)], rng)
    settings = {"arms": problem.arms, "horizon": horizon // int(rng.choice([2, 5])), "seed": seed}
    anyio.run(lambda: detc_async.run(policy, SimulatedBackend(problem), ledger=ledger, **settings))
    with detc_async.Study.open(ledger) as study:
        status = study.status()
        if not (stated := re.search(r"to (?:about|over) (\d+)%", status.advice)):
            return None
        study.amend(horizon=status.suggested_horizon)
    winner = anyio.run(detc_async.resume, ledger, SimulatedBackend(problem)).winner
    return int(stated[1]) / 100, problem.means[winner] == max(problem.means.values())


def proved(policy: str, seed: int) -> bool | None:
    """Whether a winner is shown, after an extension that was advised for the sake of proof."""
    problem, horizon, _ = drawn_problem(SMALL[seed % len(SMALL)], np.random.default_rng([seed, 3]))
    settings = {"arms": problem.arms, "horizon": horizon, "seed": seed}
    ledger, backend = Path(f"proof-{policy}-{seed}.db"), SimulatedBackend(problem)
    status = anyio.run(lambda: detc_async.run(policy, backend, ledger=ledger, **settings)).status
    if not status.suggested_horizon or "With about" in status.advice:
        return None
    with detc_async.Study.open(ledger) as study:
        study.amend(horizon=status.suggested_horizon)
    return anyio.run(detc_async.resume, ledger, SimulatedBackend(problem)).status.shown_better


def main() -> None:
    with ProcessPoolExecutor() as pool:
        for policy in ("best-arm", "uniform"):
            results = list(pool.map(partial(followed, policy), range(STUDIES), chunksize=10))
            stated, reached = np.mean([found for found in results if found], axis=0)
            by_family = [
                np.diff(np.mean(list(filter(None, results[n :: len(SMALL)])), axis=0)).item()
                for n in range(len(SMALL))
            ]
            families = ", ".join(f"{f} {off:+.2f}" for f, off in zip(SMALL, by_family, strict=True))
            detail = f"{stated:.0%} stated, {reached:.0%} reached; {families}"
            name = f"`{policy}`: the chance reached by following the advice, less that stated"
            row(name, reached - stated, "{:+.2f}", detail, least=-0.1, most=0.1)
            results = pool.map(partial(proved, policy), range(STUDIES), chunksize=10)
            shown = [found for found in results if found is not None]
            name = f"`{policy}`: a winner is shown after the extension that was advised for that"
            row(name, np.mean(shown), "{:.0%}", f"{len(shown)} studies", least=0.5)


if __name__ == "__main__":
    with scratch_folder():
        main()
