"""Advice while nothing is shown. It tells a good choice from proof, which costs far more."""

import math
from dataclasses import replace
from typing import NamedTuple

from .._errors import counted, plural
from .._statistics.bar import Progress, z_at_the_end
from .._statistics.lead import Lead, is_shown
from .figures import MOST_BEHIND, chance, chance_agrees, rounded_up
from .foresight import Foresight, pulls_to_prove
from .snapshot import Snapshot

# No advice buys more than this many times what the study has, unless it is still tiny.
_MOST_GROWTH = 10
_MOST_FOR_A_TINY_STUDY = 200
"""For each arm."""
_GOOD_CHANCE, _CHANCE_WORTH_HAVING, _LEAST_RISE = 0.8, 0.85, 0.05
# A wrong choice costs little if that is under this part of the rewards' deviation, or of a rate.
_SMALL_COST = 0.1
# The range of the lead allows for more than the model does, but must not speak against it.
_ROOM_IN_THE_RANGE = 2.5
# Pulls that would just reach the bar fail half of the time, and each extension raises it.
_HIGHEST_BAR, _TO_SPARE = 3.5, 0.5


class Advice(NamedTuple):
    text: str
    pulls_to_settle: int | None = None
    horizon: int | None = None
    """The one to amend to, if that is the advice."""


class Prospects:
    def __init__(self, snapshot: Snapshot, lead: Lead) -> None:
        self._snapshot, self._standing, self._lead = snapshot, snapshot.standing, lead
        self._odds, self._arm = snapshot.standing.evidence.odds, snapshot.named(lead.arm)
        self._rival = snapshot.named(lead.over)
        self._units, self._evenly = plural(snapshot.unit), snapshot.policy.name == "uniform"
        if self._odds and not all(map(math.isfinite, self._odds.draws.seen.variance)):
            self._odds = None  # In pairs, a lone tie gives chances but no variance.
        self._now = self._odds.chance_best.get(lead.arm, 0.0) if self._odds else 0.0
        self._answered = sum(round_.rewarded for round_ in snapshot.rounds)
        self._arms_a_pull = 2 if snapshot.spec.pairs else 1
        in_play = set(snapshot.data.active)
        self._active = [place for place, arm in enumerate(snapshot.spec.arms) if arm in in_play]
        self._least = max(self._answered / 4, 2 * len(in_play))
        self._most = max(_MOST_GROWTH * self._answered, _MOST_FOR_A_TINY_STUDY * len(in_play))

    def under_way(self) -> Advice:
        snapshot = self._snapshot
        test = " A stronger test comes at the planned end." if self._standing.progress else ""
        if self._odds is None:
            return Advice(f"Keep going: the rewards are too few, or too alike, to say more.{test}")
        if self._are_close():
            return Advice(f"Keep going, though so far a wrong choice would lose little.{test}")
        failed = 0 if snapshot.sets else sum(round_.failed for round_ in snapshot.rounds)
        left, text = (snapshot.spec.horizon or 0) - self._answered - failed, "Keep going."
        if snapshot.spec.shares_items:  # The items may run out before the budget does.
            left = min(left, self._room())
        is_told = chance_agrees(self._now, max(self._odds.chance_best.values()), is_shown=False)
        if left > 0 and snapshot.policy.only_measures and is_told:
            then = self._chance_after(left)
            if min(0.95, round(20 * then) / 20) >= self._now + _LEAST_RISE:
                text += (
                    f" With the {counted(left, snapshot.unit)} still to come, the chance of "
                    f"choosing the best goes from {chance(self._now)} to {_about(then)}."
                )
        return Advice(text + test, self._to_prove())

    def at_the_end(self, unspent: int) -> Advice:
        if self._are_close():
            return Advice(
                f"Either {self._arm} or {self._rival} will do, so choose on other "
                f"grounds. They are too close to be worth more {self._units}."
            )
        if self._odds is None:
            return Advice("The rewards do not tell the arms apart. Choose on other grounds.")
        chances = self._odds.chance_best
        if chances[likeliest := max(chances, key=chances.__getitem__)] > self._now + MOST_BEHIND:
            better = self._snapshot.named(likeliest)
            return Advice(f"By now {better} looks better, so use that if you must.")
        opening = f"Use {self._arm} if you must choose now."
        if self._now >= _CHANCE_WORTH_HAVING:
            opening = f"Use {self._arm} if a good choice is all that you need."
        elif self._now < min(0.5, 2 / len(self._active)) + _LEAST_RISE:
            opening = f"The study is too small to have told the arms apart. {opening}"
        if without_more := self._without_more_pulls():
            return Advice(f"{opening} {without_more}")
        advice = self._with_more_pulls(unspent)
        return advice._replace(text=f"{opening} {advice.text}")

    def _without_more_pulls(self) -> str | None:
        snapshot, standing = self._snapshot, self._standing
        progress, is_shared = standing.progress, len(snapshot.rounds[-1].asked) > 1
        if progress and not snapshot.finished and snapshot.has_committed and is_shared:
            return "A stronger test comes once this round's answers are in."
        if progress and progress.settled < 1 and not snapshot.sets:
            complete = Progress(replans=progress.replans, leeway=progress.leeway)
            with_all_in = replace(standing.comparisons, bar=complete.bar)
            if is_shown(with_all_in.lead(self._lead.arm, standing.rivals)):
                return (
                    "The test is stricter for a study that was cut short. Record the answers that "
                    "are still out, and it may well be shown to be better."
                )
        if not snapshot.policy.only_measures:
            return (
                f"The policy {snapshot.policy.name} spends its budget on reward, not on proof. To "
                "be surer, run a study with best-arm."
            )
        return None

    def _with_more_pulls(self, unspent: int) -> Advice:
        spec, room, proof = self._snapshot.spec, self._room(), self._to_prove()
        more, text = None, ""
        if self._now < _CHANCE_WORTH_HAVING and room >= self._least:
            more, then = self._enough_to_choose(room)
            proof = proof and max(proof, more)  # Proof includes a good choice.
            text = (
                f"With about {more:,} more {self._units}, the chance of choosing the best rises "
                f"from {chance(self._now)} to {_about(then)}. "
            )
            if round(20 * then) / 20 < self._now + _LEAST_RISE:
                more, text = None, ""
        if proof and proof <= room:
            text += f"To show that one arm is better would take about {proof:,} more {self._units}."
        elif room < self._most:
            lacks = "items" if spec.items else "recipients"
            text += f"To show that one arm is better would take a new study, with more {lacks}."
            proof = None
        elif more:
            text += "To show that one arm is better would take more still."
        else:
            most = f"{rounded_up(self._most):,}"
            text += f"To show that one arm is better would take over {most} more {self._units}."
        if (more := more or proof) is None:
            return Advice(text)
        if unspent >= more:
            text += f" Any higher horizon opens the study again, with the {unspent:,} it has left."
        if self._snapshot.data.compared.raters:
            text += " They must come from new raters."
        return Advice(text, proof, (spec.horizon or 0) + max(1, more - unspent))

    def _room(self) -> int:
        """The most pulls that a higher horizon could bring."""
        snapshot, spec, room = self._snapshot, self._snapshot.spec, self._most
        # Only a higher horizon opens a study again, and none may pass the list or the matrix.
        spent = sum(sum(round_.spent.values()) for round_ in snapshot.rounds)
        for limit in filter(None, (spec.audience_size, spec.most_on_items)):
            is_shut = snapshot.is_over and spec.horizon == limit
            room = 0 if is_shut else min(room, limit - spent)
        if spec.shares_items:
            arms = len(self._active) if self._evenly else 2
            room = min(room, arms * (spec.items - snapshot.rounds[-1].items_used))
        return room

    def _are_close(self) -> bool:
        """Whether the data show that a wrong choice costs little."""
        totals, spec, low = self._standing.totals, self._snapshot.spec, self._lead.low
        if low is None or self._now >= _CHANCE_WORTH_HAVING or not totals[self._lead.arm].count:
            return False
        squares = sum(seen.squares for seen in totals.values())
        unit = math.sqrt(squares / max(1, sum(max(0, seen.count - 1) for seen in totals.values())))
        mean, values = totals[self._lead.arm].mean, spec.values
        if spec.rewards.binary:  # A point matters more to a rate of 1% than to one of 99%.
            good = 1 - mean if spec.minimize else mean
            unit = min(good, max(1 - good, _SMALL_COST))
        elif self._odds:  # The model's noise is less where items or raters were taken out.
            unit = min(unit, math.sqrt(self._odds.draws.seen.variance.min()))
        if mean == (values.low if spec.minimize else values.high):  # Nothing can do better.
            return -low <= _SMALL_COST / 2 * (values.high - values.low)
        small = _SMALL_COST * unit
        is_cheap = self._odds is not None and self._odds.worst_shortfall <= small
        return is_cheap and -low <= _ROOM_IN_THE_RANGE * small

    def _to_prove(self) -> int | None:
        """The further pulls that would probably show a winner, at the next end to come."""
        assert self._odds is not None
        z = _HIGHEST_BAR
        if progress := self._standing.progress:
            z = min(z, z_at_the_end(progress.replans + progress.has_ended) + progress.leeway)
        needed = pulls_to_prove(self._odds.draws, self._active, self._evenly, z + _TO_SPARE)
        needed /= self._arms_a_pull
        return rounded_up(max(needed, self._least)) if needed <= self._most else None

    def _chance_after(self, more: int) -> float:
        assert self._odds is not None
        foresight = Foresight(self._odds.draws, self._active, self._evenly)
        return foresight.chance_after(more * self._arms_a_pull)

    def _enough_to_choose(self, room: int) -> tuple[int, float]:
        """The fewest more pulls, of those tried, that give a good chance; or else the most."""
        wanted = max(_GOOD_CHANCE, (1 + self._now) / 2)
        more = min(room, rounded_up(2 * self._least))
        while (then := self._chance_after(more)) < wanted - 0.025 and more < room:
            more = min(room, rounded_up(2 * more))
        return more, then


def _about(share: float) -> str:
    return "over 95%" if share > 0.95 else f"about {round(20 * share) / 20:.0%}"
