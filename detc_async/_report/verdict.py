"""The verdict in plain words."""

from collections.abc import Sequence

from .._errors import counted
from .._experiment import Standing
from .._experiment.plan import silence_warning
from .._experiment.pulls import SENT
from .caveats import missing_sentence
from .figures import named
from .snapshot import Snapshot

_TIES_NAMED = 3
_ARMS_NAMED = 10


def verdict_of(
    snapshot: Snapshot, standing: Standing, winner: str | None, tied: Sequence[str], shown: bool
) -> str:
    if standing.lead is None:
        return f"No rewards have come in{', so there is no winner' if snapshot.finished else ''}."
    arm = named(standing.lead.arm)
    committed = snapshot.chosen is not None and snapshot.rounds[-1].committed is not None
    choice = f"Committed to {arm}" if committed else f"{arm} {'did best' if winner else 'leads'}"
    others = "every other arm" if len(snapshot.spec.active) > 2 else named(standing.lead.over)
    if snapshot.spec.retired and len(snapshot.spec.active) > 2:
        others = "every other arm that is still in play"
    if snapshot.spec.eligible != snapshot.spec.active:
        others = "every other arm that is within the guards' limits"
    ratings, loss = snapshot.data.ratings, snapshot.data.loss
    if shown:
        verdict = f"{choice}, and it is shown to be better than {others}{_for_whom(snapshot)}."
    elif only := only_arm_left(snapshot):
        verdict = f"{choice}, {only}." if committed else f"{arm} is {only}."
    elif ratings and standing.is_shown_for_these_raters:
        raters = (
            "The one rater so far prefers"
            if ratings.raters == 1
            else f"These {ratings.raters:,} raters prefer"
        )
        verdict = (
            f"{choice}. {raters} it to {others} on average, but that is too few to speak for "
            "other people."
        )
    elif tied and _awaits_silence(snapshot):
        verdict = "It is too early to say: so far only those who answered are counted."
    elif tied:
        level = (
            f"{len(tied):,} other arms"
            if len(tied) > _TIES_NAMED
            else " and ".join(map(named, tied))
        )
        opening = f"{choice}, but it is" if committed else "It is"
        verdict = f"{opening} a tie: {arm} has the same mean as {level}."
    elif not (loss or standing.progress) and _stands_clear(standing, standing.lead.arm):
        verdict = (
            f"{choice}. It is better than {others} if rewards did not drift between rounds; "
            "comparisons within rounds are too few to show it alone."
        )
    else:
        verdict = f"{choice}, but it is not shown to be better than {others}."
    if untried := [arm for arm in snapshot.spec.active if not standing.totals[arm].count]:
        verdict += f" {_without_rewards(snapshot, untried)}"
    if loss:
        verdict += f" Warning: {missing_sentence(loss)}"
    if silence_warning(snapshot.spec, snapshot.rules):
        verdict += " Warning: silence counts as zero, which favours an arm that is not answered."
    return verdict


def only_arm_left(snapshot: Snapshot) -> str | None:
    if len(snapshot.spec.eligible) > 1:
        return None
    why = "within the guards' limits" if len(snapshot.spec.active) > 1 else "still in play"
    return f"the only arm that is {why}"


def _for_whom(snapshot: Snapshot) -> str:
    ratings = snapshot.data.ratings
    if ratings and ratings.are_by_one_rater:
        return ", in the view of this one rater"
    if ratings and snapshot.data.compared.raters:
        return f", for people like these {ratings.raters:,} raters"
    return ""


def _without_rewards(snapshot: Snapshot, arms: list[str]) -> str:
    went_out = {arm for round_ in snapshot.rounds for arm in round_.tally.by_arm(SENT)}
    never_tried = [arm for arm in arms if arm not in went_out]
    if not (snapshot.finished or snapshot.chosen):
        return f"Nothing is known yet of {_some_of(arms)}."
    if never_tried:
        return f"{_some_of(never_tried)} {'was' if len(never_tried) == 1 else 'were'} never tried."
    return f"No reward came for {_some_of(arms)}."


def _some_of(arms: Sequence[str]) -> str:
    names = [named(arm) for arm in arms[:_ARMS_NAMED]]
    if len(arms) > _ARMS_NAMED:
        names.append(counted(len(arms) - _ARMS_NAMED, "more arm"))
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def _awaits_silence(snapshot: Snapshot) -> bool:
    latest = snapshot.rounds[-1]
    has_silent = latest.closed_at is None and latest.silent > 0
    return snapshot.rules.on_timeout == "zero" and has_silent


def _stands_clear(standing: Standing, arm: str) -> bool:
    """Whether the arm's own interval lies wholly on the good side of all the others."""
    own, minimize = standing.means[arm][1:], standing.spec.minimize
    pairs = [(own, other[1:]) for name, other in standing.means.items() if name != arm]
    ends = [(other[0], own[1]) if minimize else (own[0], other[1]) for own, other in pairs]
    return all(upper is not None and lower is not None and upper > lower for upper, lower in ends)


def about_items(snapshot: Snapshot) -> str | None:
    spec, scores = snapshot.spec, snapshot.data.compared.scores
    if (items := snapshot.samples_of_an_arm) > 1:
        return f"The verdict is about these {items:,} items, and not about others like them."
    if scores is None:
        return None
    used = len({item for own in scores.values() for item in own})
    about = (
        f"The verdict is about other items like these, of which the {used:,} scored so far, of "
        f"{spec.items:,}, are taken as a sample. Arms are compared on the same items."
    )
    if any(round_.catches_up for round_ in snapshot.rounds):
        about += " Some arms met earlier scores, which assumes that the judge did not change."
    return about
