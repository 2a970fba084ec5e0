"""The arm that is shown to a visitor for whom there is no pull."""

from .._experiment import Experiment
from .._statistics.winner import highest

# Working out the standing reads every reward. Up to this many, that is done at each piece of news.
_FEW_REWARDS = 2000
# Beyond that it waits so long for each reward, which keeps it to a small share of a server's time.
_SECONDS_A_REWARD = 50e-6
_REWARDS_A_ROUND = 20


class Leader:
    """The standing's leader, remembered until there is news. Use it in a transaction."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._arm, self._stays_until = "", 0.0
        self._plan: object = None
        self._news: object = None

    def at(self, now: float) -> str:
        experiment, store = self._experiment, self._experiment.store
        if chosen := experiment.chosen():
            return chosen
        spec, latest = experiment.spec, store.latest()
        plan = (spec, experiment.is_finished())
        if plan == self._plan and now < self._stays_until:
            return self._arm
        news = (latest and latest.number, [(one.number, one.totals) for one in store.unseen()])
        if (plan, news) != (self._plan, self._news):
            standing = experiment.standing()
            self._arm = standing.leader or highest(dict.fromkeys(spec.eligible, 0.0), spec.seed)
            self._plan, self._news = plan, news
            rounds = standing.data.rounds
            work = sum(seen.count for totals in rounds for seen in totals.values())
            work += _REWARDS_A_ROUND * len(rounds)
            self._stays_until = now + _SECONDS_A_REWARD * work if work > _FEW_REWARDS else 0.0
        return self._arm
