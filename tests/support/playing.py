"""Plays a policy against scripted rewards, with no scheduler."""

import random
from collections import Counter

from detc_async._bandit import Player
from detc_async._values import RewardRange, totals_of
from detc_async.policies._policy import as_policy, fitted


def play(policy, reward, horizon, arms="ab", seed=1, sd=1.0, gap=0.5):
    """The policy's requests. `reward(arm, n)` is an arm's n-th reward, or None if it is missing."""
    policy = fitted(as_policy(policy), len(arms), horizon, sd, gap)
    player = Player(policy, list(arms), horizon, RewardRange(), seed)
    requests, pulled = [], Counter()
    while request := player.decide():
        requests += [request] if request.batch else []
        player.issue(request.batch)
        if request.committed:
            break
        seen = {}
        for arm, count in request.batch.items():
            values = [reward(arm, pulled[arm] + n) for n in range(count)]
            if values := [value for value in values if value is not None]:
                seen[arm] = totals_of(values)
        pulled.update(request.batch)
        player.observe([(len(requests), seen)])
    player.rewind()
    return requests


def pulls_of(requests):
    return sum((Counter(request.batch) for request in requests), Counter())


def batches(requests):
    return [request.batch for request in requests]


def constant(**values):
    return lambda arm, _: values[arm]


def noisy(means, seed=0, sd=1.0):
    return lambda arm, n: random.Random(f"{seed}{arm}{n}").gauss(means[arm], sd)
