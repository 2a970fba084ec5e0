"""Where a study stands: who leads, by how much, and how sure that is.

The report, visitors, newcomers to a list and `stop_early` all read it here.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from .._statistics.evidence import Data, Evidence, pooled_totals, weigh
from .._statistics.lead import Test, is_shown
from .._statistics.winner import winner_of
from .._values import Totals
from ..policies._policy import Configured
from .plan.spec import Spec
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

    @cached_property
    def test(self) -> Test:
        spec = self.spec
        plan = spec.first_plan if self.policy.only_measures else None
        return Test.of(spec.values, spec.minimize, len(spec.arms), plan)

    @cached_property
    def _choice(self) -> str | None:
        """None while a policy that commits is still comparing."""
        if not (self.is_decided or self.policy.only_measures):
            return None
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
        return self._choice or (self.evidence.lead.arm if self.evidence.lead else None)

    @cached_property
    def evidence(self) -> Evidence:
        evidence = weigh(self.data, self.test, self._choice, self.spec.seed)
        if is_shown(evidence.lead) and self._awaits_other_raters:
            return evidence._replace(shown_for_these_raters=True)
        return evidence

    @property
    def _awaits_other_raters(self) -> bool:
        ratings = self.data.ratings
        return self.winner is None and ratings is not None and ratings.are_by_one_rater

    @property
    def is_shown(self) -> bool:
        """Whether the leader is shown to be better than every other arm."""
        return is_shown(self.evidence.lead) and not self._awaits_other_raters

    def shows_better(self, arm: str) -> bool:
        data = self.data
        return is_shown(self.test.lead(arm, data.active, data.compared, data.loss))


def standing_of(view: ExperimentView, rounds: Sequence[Round] | None = None) -> Standing:
    chosen = view.chosen()
    return Standing(
        spec=view.spec,
        policy=view.policy,
        data=data_of(view, rounds or view.all_rounds()),
        chosen=chosen,
        is_decided=chosen is not None or view.is_finished(),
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
