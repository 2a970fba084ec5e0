"""Judges of pairs whose true tastes are known, and studies of pairs that are played in memory."""

import math
import random

from detc_async import RewardRange
from detc_async._experiment import Experiment, MemoryStore
from detc_async._experiment.plan import Spec, with_limits, with_pairs
from detc_async._experiment.rounds import Rules
from detc_async.backends import Failure, Rating
from detc_async.policies._policy import as_policy


class Judge:
    """`strengths` are in log-odds. Each rater, and each item, has its own `taste` for each arm."""

    def __init__(self, strengths, seed=0, first=0.0, raters=0, taste=0.0, ties=0.0, circle=0.0):
        self.strengths = dict(zip("abcdefghijklmnopqrstuvwxyz", strengths, strict=False))
        self.rng, self.tastes = random.Random(f"judge {seed}"), {}
        self.first, self.raters, self.taste = first, raters, taste
        self.ties, self.circle = ties, circle

    def worth(self, arm, whose):
        if (arm, whose) not in self.tastes:
            self.tastes[arm, whose] = self.rng.gauss(0, self.taste)
        return self.strengths[arm] + self.tastes[arm, whose]

    def reply(self, pull):
        rater = f"r{self.rng.randrange(self.raters)}" if self.raters else None
        whose = rater or pull.item
        odds = self.worth(pull.arm, whose) - self.worth(pull.rival, whose) + self.first
        shown = pull.arm + pull.rival
        odds += self.circle * ((shown in ("ab", "bc", "ca")) - (shown in ("ba", "cb", "ac")))
        wins = self.rng.random() < 1 / (1 + math.exp(-odds))
        return Rating(pull.id, 0.5 if self.rng.random() < self.ties else float(wins), rater=rater)

    def __call__(self, pull):
        return self.reply(pull).value


class HidesLosses(Judge):
    """It gives no answer, half the time, where the arm `a` would lose."""

    def reply(self, pull):
        reply = super().reply(pull)
        loser = pull.rival if reply.value else pull.arm
        return Failure(pull.id, "refused") if loser == "a" and self.rng.random() < 0.5 else reply


def played(judge, policy="best-arm", horizon=600, seed=0, items=0, after_each_round=None):
    """The standing at the end."""
    spec = with_pairs(Spec.new(list(judge.strengths), horizon, RewardRange(), seed))
    store = MemoryStore(False, [{"item": f"q{n}"} for n in range(items)])
    experiment = Experiment(with_limits(spec, items, 0), Rules(), store, as_policy(policy))
    while rounds := experiment.advance(0.0):
        pulls = experiment.pulls(rounds[-1], range(rounds[-1].first, rounds[-1].end))
        experiment.record([*map(judge.reply, pulls)], 0.0)
        if after_each_round:
            after_each_round(experiment.standing())
    return experiment.standing()
