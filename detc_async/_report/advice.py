"""What to do next. Choosing well costs far fewer pulls than proof, so the two are told apart."""

import math
from typing import NamedTuple

from .._errors import counted, plural
from .._experiment import Standing
from .._statistics.bar import z_at_the_end
from .._statistics.evidence import Odds
from .figures import Scale, chance, named, rounded_up
from .foresight import Foresight, pulls_to_prove
from .snapshot import Snapshot
from .verdict import only_arm_left

# No advice buys more than this many times what the study has, unless it is still tiny.
_MOST_GROWTH = 10
_MOST_FOR_A_TINY_STUDY = 200
"""For each arm."""
_GOOD_CHANCE, _CHANCE_WORTH_HAVING, _LEAST_RISE = 0.8, 0.85, 0.05
# A wrong choice costs little if that is under this part of the rewards' deviation, or of a rate.
_SMALL_COST = 0.1
_Z_AT_ANY_TIME = 3.5


class Advice(NamedTuple):
    text: str
    pulls_to_settle: int | None = None
    horizon: int | None = None
    """The one to amend to, if that is the advice."""
    chance_then: float | None = None
    """The chance of choosing the best that the advice promises."""


def advice_of(snapshot: Snapshot, standing: Standing, shown: bool, unspent: int) -> Advice:
    unit, units = snapshot.unit, plural(snapshot.unit)
    if standing.lead is None:
        if snapshot.finished:
            return Advice("It ended with no rewards. Record any that have come in since.")
        if snapshot.sets:
            return Advice("Too few ratings are in to compare the arms.")
        if any(round_.sent for round_ in snapshot.rounds):
            return Advice("Record the rewards as they come in.")
        return Advice("Hand out the first round, and record its answers.")
    if snapshot.spec.reason_to_stop:
        return Advice("Choose none of these arms as things stand, because of the guards' limits.")
    arm = named(standing.lead.arm)
    if shown and snapshot.finished:
        left = (
            f" The rest of the budget, {counted(unspent, unit)}, was not needed." if unspent else ""
        )
        return Advice(f"Use {arm}.{left}", 0)
    if shown:
        return Advice(f"You may stop here and use {arm}: more {units} would only sharpen this.", 0)
    if snapshot.data.loss and snapshot.sets:
        return Advice(
            "Before you choose, find out why some arms' ratings are missing: their samples may not "
            "load, or may make raters leave. More ratings would not make up for them."
        )
    if snapshot.data.loss:
        return Advice(
            "Get the missing answers before you choose, or record the reward that they deserve. "
            f"More {units} would not make up for them."
        )
    if standing.is_shown_for_these_raters:
        return Advice(
            f"Use {arm} if only these raters matter. Otherwise find more raters: more ratings "
            "from the same people would not show what others think."
        )
    is_over = snapshot.finished or snapshot.chosen is not None or snapshot.is_finishing
    if only := only_arm_left(snapshot):
        opening = "Use" if is_over else "Keep going. For now it would be"
        return Advice(f"{opening} {arm}, {only}.")
    if snapshot.finished and (advice := _about_untried(snapshot, standing, unspent)):
        return advice
    if standing.evidence.odds is None:
        if not is_over:
            return Advice("Keep going: the rewards are too few, or too alike, to say more.")
        return Advice("The rewards do not tell the arms apart. Choose on other grounds.")
    prospects = _Prospects(snapshot, standing, standing.evidence.odds, standing.lead.arm)
    advice = prospects.at_the_end(unspent) if is_over else prospects.under_way()
    if advice.horizon and snapshot.data.compared.raters:
        return advice._replace(text=f"{advice.text} They must come from new raters.")
    return advice


def _about_untried(snapshot: Snapshot, standing: Standing, unspent: int) -> Advice | None:
    """For arms that were added when no budget was left."""
    spec, asked = snapshot.spec, {arm for round_ in snapshot.rounds for arm in round_.asked}
    untried = [arm for arm in spec.active if arm not in asked]
    if not untried or len(spec.arms) == spec.first_plan[0] or unspent > 0 or spec.audience_size:
        return None
    counts = [seen.count for seen in standing.totals.values() if seen.count]
    # On items they meet the leader's scores. Otherwise the leader is tried again beside them.
    more = len(untried) * max(counts)
    if not spec.items:
        more = (len(untried) + 1) * math.ceil(sum(counts) / len(counts))
    return Advice(
        f"To try what was added would take about {counted(more, snapshot.unit)} more.",
        horizon=(spec.horizon or 0) + more,
    )


class _Prospects:
    def __init__(self, snapshot: Snapshot, standing: Standing, odds: Odds, leader: str) -> None:
        self._snapshot, self._odds, self._arm = snapshot, odds, named(leader)
        self._own, self._now = standing.totals[leader], odds.chance_best[leader]
        self._units = plural(snapshot.unit)
        squares = sum(seen.squares for seen in standing.totals.values())
        freedom = sum(max(0, seen.count - 1) for seen in standing.totals.values())
        # The model's noise also holds the doubt about raters, which is no part of the rewards'.
        self._deviation = math.sqrt(min(odds.draws.seen.variance.min(), squares / max(1, freedom)))
        spec, evenly = snapshot.spec, snapshot.policy.name == "uniform"
        self._answered = answered = sum(seen.count for seen in standing.totals.values())
        active = [place for place, arm in enumerate(spec.arms) if arm in snapshot.data.active]
        self._foresight = Foresight(odds.draws, active, evenly) if len(active) > 1 else None
        self._least = max(answered / 4, 2 * len(active))
        self._most = max(_MOST_GROWTH * answered, _MOST_FOR_A_TINY_STUDY * len(active))
        needed = pulls_to_prove(odds.draws, active, evenly, _z_to_aim_at(standing))
        self._proof = rounded_up(max(needed, self._least)) if needed <= self._most else None

    def _chance_after(self, more: int) -> float:
        return self._foresight.chance_after(more) if self._foresight else 1.0

    def _small_cost(self) -> str | None:
        """What a wrong choice costs at most, if the data show that to be little."""
        cost, rates = self._odds.worst_shortfall, self._snapshot.spec.rewards.binary
        unit = min(self._own.mean, 1 - self._own.mean) if rates else self._deviation
        if cost > _SMALL_COST * unit or self._now >= _CHANCE_WORTH_HAVING:
            return None
        return Scale(rates, cost).difference(cost) + ("" if rates else " from the mean")

    def _about_proof(self) -> str:
        more = f"about {self._proof:,}" if self._proof else f"over {rounded_up(self._most):,}"
        return f"To show that one arm is better would take {more} more {self._units}."

    def under_way(self) -> Advice:
        if cost := self._small_cost():
            return Advice(f"Keep going, though so far a wrong choice would lose at most {cost}.")
        failed = 0 if self._snapshot.sets else sum(r.failed for r in self._snapshot.rounds)
        left = (self._snapshot.spec.horizon or 0) - self._answered - failed
        if left <= 0 or not self._snapshot.policy.only_measures:
            return Advice(f"Keep going. {self._about_proof()}", self._proof)
        then = max(self._now, self._chance_after(left))
        is_higher = min(0.95, round(20 * then) / 20) > self._now + 0.005  # As it will be said.
        change = f"goes from {chance(self._now)} to" if is_higher else "stays at"
        return Advice(
            f"Keep going. With the {counted(left, self._snapshot.unit)} still to come, the chance "
            f"of choosing the best {change} {_about(then)}. {self._about_proof()}",
            self._proof,
        )

    def at_the_end(self, unspent: int) -> Advice:
        if cost := self._small_cost():
            return Advice(
                f"Use {self._arm}, or choose among the leaders on other grounds. They are too "
                f"close to be worth more {self._units}: a wrong choice loses at most {cost}."
            )
        more, then = self._proof, None
        if self._now >= _CHANCE_WORTH_HAVING:
            text = f"Use {self._arm} if a good choice is all that you need. "
            text += self._about_proof()
        else:
            more, then = self._enough_to_choose()
            self._proof = self._proof and max(self._proof, more)  # Proof includes a good choice.
            opening = f"Use {self._arm} if you must choose now."
            if self._now < min(0.5, 2 / len(self._snapshot.spec.active)) + _LEAST_RISE:
                opening = "The study is too small to have told the arms apart."
            text = (
                f"{opening} With about {more:,} more {self._units}, the chance of choosing the "
                f"best rises from {chance(self._now)} to {_about(then)}. {self._about_proof()}"
            )
        if more is None:
            return Advice(text)
        if obstacle := _obstacle(self._snapshot, more, unspent):
            return Advice(f"{text} But {obstacle}.", self._proof)
        horizon = (self._snapshot.spec.horizon or 0) + max(1, more - unspent)
        if unspent >= more:
            text += f" Any higher horizon opens the study again, with the {unspent:,} it has left."
        return Advice(text, self._proof, horizon, then)

    def _enough_to_choose(self) -> tuple[int, float]:
        """The fewest more pulls, of those tried, that give a good chance; or else the most."""
        wanted, more = max(_GOOD_CHANCE, (1 + self._now) / 2), rounded_up(2 * self._least)
        while (then := self._chance_after(more)) < wanted - 0.025 and more < self._most:
            more = rounded_up(min(2 * more, self._most))
        return more, max(then, self._now)


def _z_to_aim_at(standing: Standing) -> float:
    """That of the next end to come."""
    if (progress := standing.progress) is None:
        return _Z_AT_ANY_TIME
    return min(
        _Z_AT_ANY_TIME, z_at_the_end(progress.replans + progress.has_ended) + progress.leeway
    )


def _about(share: float) -> str:
    return "over 95%" if share > 0.95 else f"about {round(20 * share) / 20:.0%}"


def _obstacle(snapshot: Snapshot, more: int, unspent: int) -> str | None:
    spec, policy = snapshot.spec, snapshot.policy
    if not policy.only_measures:
        return f"{policy.name} spends its budget on reward, not on proof: that is best-arm's job"
    horizon = (spec.horizon or 0) + max(1, more - unspent)
    if 0 < spec.audience_size < horizon:
        return "the list has too few recipients left"
    items_left = spec.items - snapshot.rounds[-1].items_used
    if spec.items and (more > 2 * items_left or horizon > spec.items * len(spec.arms)):
        return "too few items are left, and no arm is scored twice on one"
    return None
