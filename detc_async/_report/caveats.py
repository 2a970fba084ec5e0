"""What a reader must know before trusting the figures."""

import shlex
from collections.abc import Iterator, Sequence

from .._errors import counted
from .._experiment.plan import Spec, silence_warning
from .._experiment.rounds import Round, Rules
from .._statistics.checks import Cut, late_shift, skewness, slow_arm
from .._statistics.missing import Loss
from .._statistics.raters import MOST_ARMS, raters_matter
from .figures import Scale, named
from .guards import guard_warnings
from .snapshot import Snapshot

_ARMS_NAMED = 4
# Fewer late answers than this, or than this share of all, are the usual few stragglers.
_FEWEST_LATE, _LEAST_LATE_SHARE = 5, 0.005


def warnings_of(snapshot: Snapshot) -> Iterator[str]:
    standing = snapshot.standing
    yield from snapshot.audience_warnings
    if snapshot.spec.guards:
        yield from (*guard_warnings(snapshot.spec), *snapshot.reports_due)
    if loss := snapshot.data.loss:
        yield (
            f"{missing_sentence(loss)} A lead counts as shown only if it holds whatever the "
            "extra missing answers would have been. The means and the chances leave them out."
        )
    else:
        yield from _of_missing_comparisons(snapshot)
    ratings = snapshot.data.ratings
    if ratings and len(snapshot.spec.arms) > MOST_ARMS and raters_matter(ratings):
        yield (
            f"With over {MOST_ARMS:,} arms, each answer is taken as another person's, though some "
            "raters gave several. So the verdict may be too sure."
        )
    lent, turned_away = snapshot.visitors
    if turned_away > lent and not snapshot.finished:
        yield (
            f"Only {lent:,} of {lent + turned_away:,} visitors ({lent / (lent + turned_away):.0%}) "
            "were counted. The others came while a round was full, and saw the leader. To count "
            'them, use when_full="share" (--when-full share), or a shorter deadline.'
        )
    yield from _of_silence(snapshot)
    yield from _of_stragglers(snapshot)
    if warning := clickers_warning(snapshot.spec, snapshot.rules, snapshot.rounds, snapshot.name):
        yield warning
    if (skew := skewness(snapshot.sample)) is not None:
        yield (
            f"The rewards are skewed (skewness {skew:.1f}): a few {'high' if skew > 0 else 'low'} "
            "ones weigh heavily. So the intervals miss more often than 1 time in 20, and the "
            "chances are rough. For exact intervals, cap the rewards and declare their range."
        )
    if standing.drift:
        yield (
            "The rewards drifted from round to round, by more than chance. So each arm's mean is "
            "what it would have averaged over all the rounds, which may differ from the plain "
            "average of its answers. The verdict compares arms only within rounds."
        )
    if standing.evidence.odds and standing.evidence.assumes_no_drift:
        yield (
            "Few rounds had several arms, so the chances and the gain assume that rewards did not "
            "drift from round to round."
        )


def missing_sentence(loss: Loss) -> str:
    """With the counts of the arms that lost most, and of the one that lost least."""
    order = sorted(loss.sent, key=lambda arm: -loss.lost[arm] / loss.sent[arm])
    counts = "; ".join(
        f"{named(arm)} lacks {loss.lost[arm]:,} of {loss.sent[arm]:,}"
        for arm in (order if len(order) <= _ARMS_NAMED else [*order[: _ARMS_NAMED - 1], order[-1]])
    )
    where = "" if loss.is_in_every_round else " in some rounds"
    return f"The arms are missing answers unevenly{where}: {counts}."


def late_sentence(snapshot: Snapshot) -> str:
    """With the counts of the arms that have most, and of the leader."""
    counts = {arm: seen.count for arm, seen in snapshot.late.items()}
    most = sorted(counts, key=lambda arm: -counts[arm])[: _ARMS_NAMED - 1]
    arms = dict.fromkeys([*most, *filter(None, [snapshot.standing.leader])])
    told = "; ".join(f"{counts.get(arm, 0):,} for {named(arm)}" for arm in arms)
    return f"Some answers came late, after their window, and count as zero: {told}."


def clickers_warning(spec: Spec, rules: Rules, rounds: Sequence[Round], name: object) -> str | None:
    """A list of those who clicked, recorded where silence is dropped, gives every arm 100%."""
    if not spec.rewards.binary or rules.on_timeout == "zero":
        return None
    for round_ in rounds:
        silent = round_.silent
        all_ones = all(seen.sum == seen.count for seen in round_.totals.values())
        if silent > 0 and round_.rewarded > 1 and all_ones:
            return (
                f"Every answer in round {round_.number:,} is 1, and {counted(silent, 'pull')} have "
                "none, so the rates are 100%. If only those who clicked are listed, count the rest "
                f"as 0 once all are in: detc close-round {shlex.quote(str(name))} --zero"
            )
    return None


def _of_missing_comparisons(snapshot: Snapshot) -> Iterator[str]:
    """A comparison is lost to both arms, so hiding one arm's defeats may leave no trace."""
    standing, duels = snapshot.standing, snapshot.data.compared.duels
    if not duels or duels.missing is None or not standing.leader or not standing.is_shown:
        return
    if standing.is_finished and duels.rests_on_the_missing(standing.leader):
        yield (
            f"{counted(round(duels.missing.sum()), 'comparison')} got no answer, which is enough "
            "to overturn the lead. The verdict assumes that they went missing whichever side "
            "would have won. If you can, find out why they failed."
        )


def _of_stragglers(snapshot: Snapshot) -> Iterator[str]:
    cuts = [
        Cut(round_.totals_at_close, round_.totals)
        for round_ in snapshot.rounds
        if round_.totals_at_close
    ]
    if found := slow_arm(cuts):
        arm, own, others = found
        yield (
            f"{named(arm)} is answered more slowly: {own:.0%} of its answers were back when "
            f"their round closed, against {others:.0%} of the others'. If slow answers differ from "
            "fast ones, the comparison is unfair. Wait for the late answers, or allow more time."
        )
    if (shift := late_shift(cuts)) is not None:
        size = Scale(snapshot.spec.rewards.binary, abs(shift)).difference(abs(shift))
        yield (
            f"Late answers were {'higher' if shift > 0 else 'lower'} than timely ones, by {size}. "
            "So means that lack the stragglers are off, and a slower arm is judged unfairly. Wait "
            "for the late answers, or allow more time."
        )


def _of_silence(snapshot: Snapshot) -> Iterator[str]:
    rules = snapshot.rules
    if warning := silence_warning(snapshot.spec, rules):
        yield warning
    answered = sum(seen.count for seen in snapshot.standing.totals.values())
    late = sum(seen.count for seen in snapshot.late.values())
    if late >= max(_FEWEST_LATE, _LEAST_LATE_SHARE * answered) or snapshot.late_favourite:
        yield f"{late_sentence(snapshot)} An arm that works slowly needs a longer deadline."
    if unseen := sum(snapshot.zeros_never_shown.values()):
        yield (
            f"An older version counted {counted(unseen, 'pull')} that nobody was shown as zero, so "
            "the means are too near zero. `detc export` gives them no handed_out_at."
        )
    latest = snapshot.rounds[-1] if snapshot.rounds else None
    if rules.on_timeout != "zero" or latest is None or latest.closed_at is not None:
        return
    if latest.answered and latest.silent and not snapshot.standing.counts_only_answerers:
        yield (
            f"The means leave out {counted(latest.silent, snapshot.unit)} with no answer so far. "
            "They will move towards zero as that silence is counted."
        )
    if snapshot.leased and rules.deadline is None:
        yield (
            "With no deadline, silence never counts, so the round waits for every visitor. "
            "Give --deadline, or go on with `detc close-round`."
        )
