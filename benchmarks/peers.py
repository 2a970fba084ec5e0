"""Other libraries' UCB, pull by pull on two arms. Each function returns pulls a second."""

import random

from harness import seconds

MEANS = [0.2, 0.0]


def mabwiser_rate(pulls: int = 20_000) -> float:
    from mabwiser.mab import MAB, LearningPolicy

    rng, bandit = random.Random(1), MAB([0, 1], LearningPolicy.UCB1(), seed=1)
    bandit.fit([0, 1], MEANS)

    def loop() -> None:
        for _ in range(pulls):
            arm = bandit.predict()
            bandit.partial_fit([arm], [rng.gauss(MEANS[arm])])

    return pulls / seconds(loop)


def river_rate(pulls: int = 200_000) -> float:
    from river.bandit import UCB

    rng, bandit, arms = random.Random(1), UCB(delta=1, seed=1), [0, 1]

    def loop() -> None:
        for _ in range(pulls):
            arm = bandit.pull(arms)
            bandit.update(arm, rng.gauss(MEANS[arm]))

    return pulls / seconds(loop)
