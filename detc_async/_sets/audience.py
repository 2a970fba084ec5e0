"""What raters in sets mean for a study: a pull is made for each screen, and the horizon counts only
the ratings that stand."""

import sys
from collections.abc import Callable, Iterator, Mapping
from collections.abc import Set as Arms
from typing import ClassVar

from .._bandit import apportion
from .._experiment.rounds import Audience, DrawnRound, PolicyEnd, Round, RoundPlan, Use
from .._ledger.ledger import Ledger
from .checks import check_warning

MISSING_FILES = "samples that can't be shown"
"""The name under which a server keeps its warning of them, for the status."""
_ON_ITS_PAGE = "This study's samples are rated on its own page. Start `detc serve`, and open /rate."
_GOES_TO_OTHERS = "What a rater leaves unrated goes to others. Leave out --on-timeout."


class SetAudience(Audience):
    unit = "rating"
    refusals: ClassVar[Mapping[Use, str]] = {
        "list": _ON_ITS_PAGE,
        "send": _ON_ITS_PAGE,
        "lend": _ON_ITS_PAGE,
        "reissue": _GOES_TO_OTHERS,
        "zero": _GOES_TO_OTHERS,
        "redo": "On a rating page, a rating that failed is made up for by itself.",
    }
    round_type = DrawnRound
    may_resend = False
    is_owed_the_budget = True

    def __init__(self, ledger: Ledger | None = None) -> None:
        """Until the study has its ledger, this can only check settings."""
        if ledger is not None:
            self._ledger = ledger

    def lacking(self, round_: Round, retired: Arms[str]) -> int:
        return max(0, round_.asked_without(retired) - round_.tally.count(("answered",), retired))

    def last_at_work(self, round_: Round, budget_left: Callable[[], float]) -> int | None:
        """No round could follow such a one, and a rater who is at work may yet be screened out."""
        is_last = round_.kind == "finishing" or budget_left() <= 0
        return self._ledger.sets.open().raters if is_last else None

    def next_round(self, end: PolicyEnd) -> RoundPlan | None:
        """More of the last round's mix: for the budget that came back, or for those at work."""
        at_work = self._ledger.sets.open()
        is_decided = end.is_deliberate or not end.active  # One arm that is left makes no pair.
        if end.budget_left <= 0 or (is_decided and not at_work.raters):
            return None
        mix = {arm: count for arm, count in end.latest.asked.items() if arm in end.active}
        mix = mix or dict.fromkeys(end.active or end.latest.asked, 1)
        if is_decided:
            return RoundPlan(
                kind="finishing",
                batch=apportion(mix, max(len(mix), at_work.owed)),
                why="The study is decided. Those who have begun may finish their sets.",
                stage="finishing",
            )
        return RoundPlan(
            kind="top_up",
            batch=apportion(mix, end.budget_left),
            why="These take the place of ratings that were withdrawn, or never given.",
            stage="topping up",
            committed=end.chosen,
        )

    def items_shown(self) -> dict[int, int]:
        shown = self._ledger.sets.shown_with_pulls(0, sys.maxsize)
        return {pull: place for pull, place, _, _ in shown}

    def warnings(self, unsent_at_the_end: int) -> Iterator[str]:
        if warning := check_warning(self._ledger):
            yield warning
        if warning := self._ledger.kept().get(MISSING_FILES):
            yield warning
