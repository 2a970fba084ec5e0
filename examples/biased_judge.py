"""Compares prompts side by side, with a judge that likes whichever answer it reads first.

Two of the prompts are equal. Shown in one order, they would seem far apart.
"""

import math
import random
import tempfile
from pathlib import Path

from detc_async import Pull, Study

QUALITY = {"terse": 0.0, "polite": 0.0, "step by step": 0.9, "rhyming": -0.8}
LIKING_FOR_THE_FIRST = (
    0.85  # In log-odds: of two equal answers, it picks the first 70% of the time.
)
rng = random.Random(1)


def judge(pull: Pull) -> float:
    """Put your model's call here: 1 if the first is better, 0 if the second is, 0.5 for a tie."""
    odds = QUALITY[pull.arm] - QUALITY[pull.rival] + LIKING_FOR_THE_FIRST
    return float(rng.random() < 1 / (1 + math.exp(-odds)))


with tempfile.TemporaryDirectory() as folder:
    ledger, cases = Path(folder, "prompts.db"), [f"case {number}" for number in range(200)]
    with Study.create(
        ledger, arms=[*QUALITY], items=cases, pairs=True, horizon=600, seed=1
    ) as study:
        while pulls := study.next():
            study.record({pull.id: judge(pull) for pull in pulls})
        status = study.status()

print(status.verdict)
print(f"The judge chose the first side in {status.first_chosen:.0%} of the comparisons.")
for arm in sorted(status.arms, key=lambda arm: -arm.mean):
    print(f"{arm.name:>12}: wins {arm.mean:.0%} against the others")
