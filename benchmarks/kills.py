"""1,000 SIGKILLs at random moments. Each study must end just as an unbroken copy of it does."""

import logging
import random
import sys
from itertools import count

from harness import ROOT, row, scratch_folder

sys.path.append(str(ROOT / "tests"))

from support import crashes

STUDIES = [("detc-auto", 3000), ("detc-k", 2000), ("thompson:batch=20", 1500), ("ucb", 200)]


def main() -> None:
    logging.disable(logging.WARNING)  # Each restart of detc-k would warn of its constants.
    rng, kills, differing, studies = random.Random(1), 0, 0, count()
    while kills < 1000:
        number = next(studies)
        path = f"{number}.db"
        crashes.create(path, *STUDIES[number % len(STUDIES)])
        rounds, _, answers = crashes.unbroken(path)
        kills += crashes.kill_until_finished(path, rng, 0.03)
        found_rounds, _, found_answers = crashes.contents(path)
        differing += (found_rounds, found_answers) != (rounds, answers)
    detail = f"{kills:,} kills in {next(studies)} studies"
    row("Killed studies with a pull lost, or counted twice", differing, "{}", detail, most=0)


if __name__ == "__main__":
    with scratch_folder():
        main()
