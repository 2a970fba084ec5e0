"""Brings the rounds into line with rules that were changed in mid-study."""

from ...policies._policy import Configured
from ..pulls.life import STEP_OF_REPLY, state_by_answers
from ..rounds.round import Round
from ..rounds.rules import Rules
from ..rounds.waiting import answered_enough
from ..view import ExperimentView
from .closing import close
from .deciding import share_of_time
from .hand_outs import deadline_of


def follow_new_rules(view: ExperimentView, before: Rules, policy: Configured) -> None:
    store, rules = view.store, view.rules
    if (latest := store.latest()) is None:
        return
    if rules.raters != before.raters:
        for number in range(1, latest.number + 1):
            _recount_raters(view, store.round(number), before.raters)
    for round_ in store.open_rounds():
        round_.deadline_at = deadline_of(view, round_)
        if rules.within and rules.within != before.within and not round_.committed:
            since = round_.opened_at if round_.started_at is None else round_.started_at
            share = share_of_time(view, policy, round_.number - 1, since)
            round_.allow_time(share.seconds, None if view.decide_by() is None else since)
        store.save_round(round_)
        # `advance` looks at the latest, and knows the time.
        if round_ is not latest and (reason := answered_enough(round_, rules, view.spec.barred)):
            close(view, round_, reason, latest.opened_at)


def _recount_raters(view: ExperimentView, round_: Round, raters_before: int) -> None:
    changed = False
    for pull, answers in view.store.answers_between(round_.first, round_.end):
        was, now = (state_by_answers(answers, n) for n in (raters_before, view.rules.raters))
        if was and now and was != now:
            round_.tally.apply(STEP_OF_REPLY[now], was, round_.arm_of(pull, view.spec.seed))
            changed = True
    if changed:
        view.store.save_round(round_)
