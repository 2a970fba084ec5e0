"""Where a study stands: who leads, by how much, and how sure that is.

The report, visitors, newcomers to a list and `stop_early` all read it here.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from .._statistics.bar import UNPLANNED, Progress
from .._statistics.differences import Differences
from .._statistics.evidence import Data, Evidence, drift_of, pooled_totals, weigh
from .._statistics.lead import Comparisons, Lead, is_shown
from .._statistics.means import Mean, means_in_pairs, means_of
from .._statistics.winner import winner_of
from .._values import Totals
from ..policies._policy import Configured
from .pair_scores import pair_data_of
from .plan.spec import Spec
from .progress import progress_of
from .rounds.round import Round
from .scores import data_of
from .view import ExperimentView


@dataclass(frozen=True, kw_only=True)
class Standing:
    """It holds all that it needs, so its figures can be worked out later, outside a transaction."""

    spec: Spec
    policy: Configured
    data: Data
    chosen: str | None
    """The arm that the policy has settled on, if any."""
    is_decided: bool
    is_finished: bool
    progress: Progress | None
    """None for a policy that has no planned end."""
    awaits_silence: frozenset[int] = frozenset()
    """The open rounds, by place, whose means are too high until their silence is counted."""
    has_counted_silence: bool = False

    @cached_property
    def comparisons(self) -> Comparisons:
        spec, data = self.spec, self.data
        return Comparisons(
            arms=data.arms,
            source=data.compared.source(data.arms, spec.values),
            bar=self.progress.bar if self.progress else UNPLANNED,
            rewards=spec.values,
            minimize=spec.minimize,
            loss=data.loss,
        )

    @cached_property
    def totals(self) -> dict[str, Totals]:
        return pooled_totals(self.data.arms, self.data.rounds)

    @cached_property
    def _choice(self) -> str | None:
        """None while a policy that commits is still comparing."""
        if not (self.is_decided or self.policy.only_measures):
            return None
        if self.spec.pairs:
            return weigh(self.data, False, None, self.spec.seed).leader
        allows_for_raters = "raters" in self.policy.algorithm.able
        rounds = self.data.compared.rounds if allows_for_raters else self.data.rounds
        totals = pooled_totals(self.spec.arms, rounds)
        return choice_among(self.spec, self.policy, totals, rounds, self.chosen)

    @property
    def winner(self) -> str | None:
        return self._choice if self.is_decided else None

    @property
    def leader(self) -> str | None:
        """The winner, or else the arm that looks best. None with no rewards."""
        return self._choice or self.evidence.leader

    @cached_property
    def evidence(self) -> Evidence:
        return weigh(self.data, self.spec.minimize, self._choice, self.spec.seed)

    @property
    def rivals(self) -> Sequence[str]:
        """Those that a lead is over. The last arm in play is compared with the retired ones."""
        return self.data.active if len(self.data.active) > 1 else self.data.arms

    @cached_property
    def lead(self) -> Lead | None:
        leader = self.leader
        return None if leader is None else self.comparisons.lead(leader, self.rivals)

    @cached_property
    def counts_only_answerers(self) -> bool:
        """Whether silence is to count as zero, and none has been counted yet."""
        waiting, rounds = self.awaits_silence, enumerate(self.data.rounds)
        if not waiting or self.has_counted_silence:
            return False
        return not any(seen for place, seen in rounds if place not in waiting)

    @cached_property
    def awaits_other_raters(self) -> bool:
        ratings = self.data.ratings
        return self.winner is None and ratings is not None and ratings.are_by_one_rater

    @property
    def may_claim(self) -> bool:
        return not (self.awaits_other_raters or self.counts_only_answerers)

    @property
    def is_shown(self) -> bool:
        """Whether the leader is shown to be better than every other arm."""
        return self.is_within(0.0)

    def is_within(self, margin: float) -> bool:
        """Whether no other arm can be better than the leader by more than `margin`."""
        return self.may_claim and is_shown(self.lead, margin)

    @cached_property
    def is_shown_for_these_raters(self) -> bool:
        if self.lead and (duels := self.data.compared.duels) and duels.allows_for_raters:
            alone = replace(self.comparisons, source=duels.source(these_raters_only=True))
            return is_shown(alone.lead(self.lead.arm, self.rivals))
        if self.lead is None or (raters := self.data.compared.raters) is None:
            return self.awaits_other_raters and is_shown(self.lead)
        source = raters.source(self.spec.values, these_raters_only=True)
        return is_shown(replace(self.comparisons, source=source).lead(self.lead.arm, self.rivals))

    def settles_on(self, arm: str) -> bool:
        """Whether `stop_early` may end the study with this arm."""
        return is_shown(self.comparisons.lead(arm, self.rivals), self.spec.margin or 0.0)

    def differences(self, against: str) -> list[Lead]:
        return self.comparisons.against(against, self.lead if self.is_shown else None)

    @cached_property
    def ranks(self) -> dict[str, int]:
        if self.lead is None or not self.may_claim:
            return dict.fromkeys(self.data.arms, 1)
        sign, leader = 1 if self.spec.minimize else -1, self.lead.arm
        best_first = sorted(
            (arm for arm, seen in self.totals.items() if seen.count),
            key=lambda arm: (arm != leader, sign * self.totals[arm].mean),
        )
        return self.comparisons.ranks(best_first, self.lead if self.is_shown else None)

    @cached_property
    def drift(self) -> Differences | None:
        """The arms' means with drift taken out. None if there is no sign of any."""
        if (odds := self.evidence.odds) is None or self.evidence.assumes_no_drift:
            return None
        rounds = [seen for n, seen in enumerate(self.data.rounds) if n not in self.awaits_silence]
        return drift_of(self.data, rounds, odds.draws.effects * (-1 if self.spec.minimize else 1))

    @cached_property
    def means(self) -> dict[str, Mean]:
        data = self.data
        if duels := data.compared.duels:
            in_pairs = means_in_pairs(duels.doubt_of_means(), self.spec.values, self.is_finished)
            return dict(zip(data.arms, in_pairs, strict=True))
        raters, ratings = data.compared.raters, data.ratings
        found = means_of(
            [*self.totals.values()],
            self.spec.values,
            is_final=self.is_finished and self.progress is not None,
            for_other_raters=raters.doubt_of_means(ratings) if raters and ratings else None,
            without_drift=self.drift,
        )
        if self.counts_only_answerers:
            found = [Mean(mean.value) for mean in found]
        return dict(zip(data.arms, found, strict=True))


def standing_of(
    view: ExperimentView, rounds: Sequence[Round] | None = None, is_finished: bool = False
) -> Standing:
    """With `is_finished`, as it would be if the study ended here."""
    rounds, chosen = rounds or view.all_rounds(), view.chosen()
    is_finished = is_finished or view.is_finished()
    is_decided = chosen is not None or is_finished
    waiting = (r for r in rounds if r.closed_at is None and r.silent)
    return Standing(
        spec=view.spec,
        policy=view.policy,
        data=(pair_data_of if view.spec.pairs else data_of)(view, rounds),
        chosen=chosen,
        is_decided=is_decided,
        is_finished=is_finished,
        progress=progress_of(view, rounds, has_ended=is_decided),
        awaits_silence=frozenset(
            round_.number - 1 for round_ in waiting if view.rules.on_timeout == "zero"
        ),
        has_counted_silence=any("zeroed" in round_.tally for round_ in rounds),
    )


def choice_among(
    spec: Spec,
    policy: Configured,
    totals: Mapping[str, Totals],
    rounds: Iterable[Mapping[str, Totals]],
    chosen: str | None,
) -> str | None:
    """The winner, if the study ended here."""
    eligible = {arm: totals[arm] for arm in spec.eligible}
    return winner_of(eligible, rounds, policy.only_measures, chosen, spec.minimize, spec.seed)
