"""The verdict in plain words."""

from collections.abc import Iterator, Sequence

from .._errors import counted
from .._experiment.plan import silence_warning
from .._experiment.pulls import SENT
from .._statistics.lead import Lead, is_shown
from .caveats import late_sentence, missing_sentence
from .figures import Scale
from .snapshot import Snapshot

_TIES_NAMED = 3
_ARMS_NAMED = 10


def verdict_of(snapshot: Snapshot, tied: Sequence[str], scale: Scale) -> str:
    standing = snapshot.standing
    if (lead := standing.lead) is None:
        return f"No rewards have come in{', so there is no winner' if snapshot.finished else ''}."
    if standing.counts_only_answerers:
        return "It is too early to say: so far only those who answered are counted."
    ruled_out = _ruled_out(snapshot, lead.arm)
    sentences = [ruled_out, _finding(snapshot, lead, tied, scale, is_second_best=bool(ruled_out))]
    sentences.append(_over_the_control(snapshot, lead.arm, scale))
    if untried := [arm for arm in snapshot.spec.active if not standing.totals[arm].count]:
        sentences.append(_without_rewards(snapshot, untried))
    return " ".join(filter(None, [*sentences, *_warnings(snapshot)]))


def _ruled_out(snapshot: Snapshot, leader: str) -> str:
    """Why the arm that a reader would expect to win does not."""
    spec, standing = snapshot.spec, snapshot.standing
    reasons = {one.new: one.old for one in snapshot.changes if one.kind == "retire"}
    out = {arm: why for arm, why in (reasons | spec.suspects).items() if arm not in spec.eligible}
    if not out:
        return ""
    commits = [round_.committed for round_ in snapshot.rounds if round_.committed in out]
    ahead = [one for one in standing.differences(leader) if one.arm in out and one.estimate]
    best = max(ahead, key=lambda one: one.estimate or 0.0, default=None)
    if commits and (arm := commits[-1]):
        opening = f"The study had committed to {snapshot.named(arm)}"
    elif best and (best.estimate or 0.0) > 0:
        arm, opening = best.arm, f"{snapshot.named(best.arm)} was ahead of the rest"
    else:
        return ""
    if out[arm] is None:
        return f"{opening}, but it was retired."
    return f"{opening}, but a guard rules it out: {out[arm]}."


def _finding(
    snapshot: Snapshot, lead: Lead, tied: Sequence[str], scale: Scale, is_second_best: bool
) -> str:
    standing, arm = snapshot.standing, snapshot.named(lead.arm)
    choice, others = _choice(snapshot, lead, scale, is_second_best), _others(snapshot, lead)
    if only := only_arm_left(snapshot):
        return f"{choice}, {only}." if snapshot.has_committed else f"{arm} is {only}."
    if standing.is_shown:
        return f"{choice}, and it is shown to be better than {others}{_for_whom(snapshot)}."
    if (margin := snapshot.spec.margin) and standing.is_within(margin):
        size = f"the margin, {scale.margin(margin)}"
        if second := as_good(snapshot):
            both = f"{arm} or {snapshot.named(second)}"
            return f"Either {both} will do: both are within {size}, of the best."
        return f"{arm} will do: either it is the best, or it is behind by less than {size}."
    if (ratings := snapshot.data.ratings) and standing.is_shown_for_these_raters:
        raters = f"These {ratings.raters:,} raters prefer"
        return (
            f"{choice}. {'The one rater so far prefers' if ratings.raters == 1 else raters} it to "
            f"{others} on average, but that is too few to speak for other people."
        )
    if tied:
        level = " and ".join(map(snapshot.named, tied))
        level = f"{len(tied):,} other arms" if len(tied) > _TIES_NAMED else level
        opening = f"{choice}, but it is" if snapshot.has_committed else "It is"
        return f"{opening} a tie: {arm} has the same mean as {level}."
    if stands_clear(snapshot, lead.arm):
        return (
            f"{choice}. It is better than {others} if rewards did not drift between rounds; "
            "comparisons within rounds are too few to show it alone."
        )
    return f"{choice}, but it is not shown to be better than {others}{_blocker(snapshot, lead)}."


def _choice(snapshot: Snapshot, lead: Lead, scale: Scale, is_second_best: bool) -> str:
    """An arm only "did best" where the reader can see that it did."""
    standing, arm = snapshot.standing, snapshot.named(lead.arm)
    if snapshot.has_committed:
        return f"Committed to {arm}"
    sign = -1 if snapshot.spec.minimize else 1
    means = [standing.means[one].value for one in snapshot.spec.eligible]
    own, top = standing.means[lead.arm].value, max(sign * m for m in means if m is not None)
    is_ahead = lead.estimate is None or (lead.estimate > 0 and not scale.is_nothing(lead.estimate))
    if is_ahead and own is not None and sign * own >= top:
        choice = f"{arm} {'did best' if standing.winner else 'leads'}"
    else:
        choice = f"{arm} is the study's choice{'' if standing.winner else ' so far'}"
    return f"Of the rest, {choice}" if is_second_best else choice


def _others(snapshot: Snapshot, lead: Lead) -> str:
    spec = snapshot.spec
    if len(spec.eligible) <= 2:
        return snapshot.named(lead.over)
    if spec.eligible != spec.active:
        return "every other arm that is within the guards' limits"
    return "every other arm that is still in play" if spec.retired else "every other arm"


def _blocker(snapshot: Snapshot, lead: Lead) -> str:
    """Where the closest rival is beaten, another arm is in the way."""
    standing = snapshot.standing
    blockers = standing.comparisons.not_beaten(lead.arm, standing.rivals)
    if lead.over in blockers or not blockers or snapshot.data.loss:
        return ""
    if not (count := standing.totals[blockers[0]].count):
        return ""
    return (
        f": {snapshot.named(blockers[0])} can't be ruled out on its {counted(count, snapshot.unit)}"
    )


def as_good(snapshot: Snapshot) -> str | None:
    """The closest rival, if it too is shown to be within the margin of the best."""
    standing, margin = snapshot.standing, snapshot.spec.margin
    if standing.lead is None or not margin:
        return None
    others = [one for one in standing.differences(standing.lead.over) if one.arm in standing.rivals]
    is_within = all(one.high is not None and one.high < margin for one in others)
    return standing.lead.over if is_within else None


def _over_the_control(snapshot: Snapshot, leader: str, scale: Scale) -> str:
    standing, control = snapshot.standing, snapshot.spec.control
    if control is None:
        return ""
    if control == leader:
        return f"No arm is shown to improve on the control, {snapshot.named(control)}."
    over = next(one for one in standing.differences(control) if one.arm == leader)
    if over.estimate is None or over.low is None or over.high is None:
        return ""
    against, arm = f"Against the control, {snapshot.named(control)},", snapshot.named(leader)
    adds, loses = ("saves", "adds") if snapshot.spec.minimize else ("adds", "loses")
    size, ends = scale.difference(abs(over.estimate)), scale.between(over.low, over.high)
    if is_shown(over):
        return f"{against} {arm} {adds} {size}, likely {ends}."
    if over.high < 0:
        return f"{against} {arm} {loses} {size}, likely {scale.between(-over.high, -over.low)}."
    return f"{against} no gain is shown: what {arm} {adds} is likely {ends}{scale.unit}."


def _warnings(snapshot: Snapshot) -> Iterator[str]:
    """Those that could overturn the verdict."""
    if loss := snapshot.data.loss:
        yield f"Warning: {missing_sentence(loss)}"
    if snapshot.late_favourite:
        yield f"Warning: {late_sentence(snapshot)}"
    if silence_warning(snapshot.spec, snapshot.rules):
        yield "Warning: silence counts as zero, which favours an arm that is not answered."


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
        return f"Nothing is known yet of {_some_of(snapshot, arms)}."
    if never_tried:
        verb = "was" if len(never_tried) == 1 else "were"
        return f"{_some_of(snapshot, never_tried)} {verb} never tried."
    return f"No reward came for {_some_of(snapshot, arms)}."


def _some_of(snapshot: Snapshot, arms: Sequence[str]) -> str:
    names = [snapshot.named(arm) for arm in arms[:_ARMS_NAMED]]
    if len(arms) > _ARMS_NAMED:
        names.append(counted(len(arms) - _ARMS_NAMED, "more arm"))
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def stands_clear(snapshot: Snapshot, arm: str) -> bool:
    """Whether the arm's own range, which holds at any look, is wholly better than all others'."""
    standing = snapshot.standing
    if standing.progress or standing.drift or snapshot.data.loss:
        return False
    own, minimize = standing.means[arm], snapshot.spec.minimize
    others = [mean for name, mean in standing.means.items() if name != arm]
    ends = [(other.low, own.high) if minimize else (own.low, other.high) for other in others]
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
