"""The sentences that the terminal and the page share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice

from .._errors import counted, quoted
from .._statistics.lead import Lead
from .._values import RewardRange
from ..policies._policy import ALGORITHMS
from .figures import Scale, chance, chance_agrees, moment, named, number
from .records import ArmStatus, Findings

_REASONS_SHOWN = 3
# A range that takes up more of the scale than this says nothing.
_WIDEST_RANGE = 0.8
# A range that is more lopsided than this is set by another arm than the estimate is.
_MOST_LOPSIDED = 1.5


def scale_for(arms: Sequence[ArmStatus], rewards: str) -> Scale:
    widths = [a.high - a.low for a in arms if a.high is not None and a.low is not None]
    means = [arm.mean for arm in arms if arm.mean is not None]
    apart = max(means, default=0.0) - min(means, default=0.0)
    return Scale(rewards == "binary", min(filter(None, widths), default=apart or None))


def scale_of(status: Findings) -> Scale:
    return scale_for(status.arms, status.rewards)


def as_shown(status: Findings) -> Findings:
    """The same, without the means and ranges that would only mislead a reader."""
    rewards = RewardRange.parse(status.rewards)
    widest = _WIDEST_RANGE * (rewards.high - rewards.low)

    def shown(arm: ArmStatus) -> ArmStatus:
        if arm.low is None or arm.high is None or arm.high - arm.low < widest:
            return arm
        is_a_sum = arm.low < rewards.low or arm.high > rewards.high
        return arm if is_a_sum else replace(arm, low=None, high=None)

    if _has_only_clickers(status):
        blank = [replace(arm, mean=None, low=None, high=None) for arm in status.arms]
        return replace(status, arms=blank)
    return replace(status, arms=list(map(shown, status.arms)))


def _has_only_clickers(status: Findings) -> bool:
    """In an open first round, those who did not click have yet to be counted."""
    is_open = status.round == 1 and status.outstanding > 0 and status.rewards == "binary"
    has_silent = any(arm.answered < arm.handed_out for arm in status.arms)
    return is_open and has_silent and all(arm.mean in (None, 1) for arm in status.arms)


def findings(status: Findings) -> list[str]:
    """The sentences that follow the verdict."""
    sentences = (sureness_sentence(status), lead_sentence(status), gain_sentence(status))
    return list(filter(None, [*sentences, status.about, status.advice]))


def failures_sentence(total: int, failures: Mapping[str, int]) -> str:
    """How many pulls were given up on, and the commonest reasons."""
    commonest = list(islice(failures.items(), _REASONS_SHOWN))
    parts = [f"{count:,} for {quoted(reason, 200)}" for reason, count in commonest]
    if rest := total - sum(count for _, count in commonest):
        parts.append(f"{rest:,} for other reasons")
    return f"Gave up on {counted(total, 'pull')}: {'; '.join(parts)}."


def out_of_play(status: Findings) -> dict[str, str]:
    """The arms that can't win, and why."""
    retired = {arm.name for arm in status.arms if arm.retired}
    over = {one.arm for one in status.guards if one.over} - retired
    if len(over) + len(retired) == len(status.arms):
        over = set()
    return dict.fromkeys(retired, "retired") | dict.fromkeys(over, "over a limit")


def chance_cells(status: Findings) -> dict[str, str]:
    """Each arm's chance of being best. Empty if it has none, or the verdict has the last word."""
    out, are_told = out_of_play(status), _leaders_chance(status) is not None
    return {
        arm.name: chance(arm.chance_best)
        if are_told and arm.name not in out and arm.chance_best is not None
        else ""
        for arm in status.arms
    }


def _leaders_chance(status: Findings) -> float | None:
    """None where it would seem to contradict the verdict, which rests on fewer assumptions."""
    if status.lead is None or len(status.arms) - len(out_of_play(status)) < 2:
        return None
    if (share := _arm(status, status.lead.arm).chance_best) is None:
        return None
    highest = max(arm.chance_best or 0.0 for arm in status.arms)
    is_alone = sum(arm.chance_best is not None and not arm.retired for arm in status.arms) < 2
    return share if chance_agrees(share, highest, status.shown_better) and not is_alone else None


def _named(status: Findings, arm: str) -> str:
    return named(arm, among=(one.name for one in status.arms))


def _arm(status: Findings, name: str) -> ArmStatus:
    return next(arm for arm in status.arms if arm.name == name)


def sureness_sentence(status: Findings) -> str:
    out = out_of_play(status)
    if status.lead is None or len(status.arms) - len(out) < 2:
        return ""
    if status.shown_better:
        return "A finding like this is wrong in at most 1 study in 20."
    leader, best = _arm(status, status.lead.arm), f"the best{' of those in play' if out else ''}"
    if (share := _leaders_chance(status)) is not None:
        return f"The chance that {_named(status, leader.name)} is {best} is {chance(share)}."
    # The model alone can be sure on a handful of equal rewards, so the range must come close too.
    lead = status.lead
    is_close = lead.low is not None and -lead.low < (lead.estimate or 0.0)
    is_likely = is_close and (leader.chance_best or 0.0) > 0.5
    return f"{_named(status, leader.name)} is probably {best}." if is_likely else ""


def lead_sentence(status: Findings) -> str:
    lead, scale = status.lead, scale_of(status)
    if lead is None or lead.estimate is None or _has_only_clickers(status):
        return ""
    arm, over = _named(status, lead.arm), _named(status, lead.over)
    if any({one.arm, one.over} == {lead.arm, lead.over} for one in status.differences):
        return _why_not_the_means(status, lead)  # That difference has been given, with its range.
    doubt = 0.0 if lead.high is None else lead.high - lead.estimate
    if scale.is_nothing(lead.estimate) or -doubt / 4 < lead.estimate < 0:
        told = f"{arm} and {over} are about level"
    else:
        side = "ahead of" if lead.estimate > 0 else "behind"
        told = f"On average, {arm} is {scale.difference(abs(lead.estimate))} {side} {over}"
    if lead.low is not None and lead.high is not None and _range_belongs(status, lead):
        if lead.low > 0:
            told += f", and its true lead is likely {scale.between(lead.low, lead.high)}"
        elif lead.high < 0:
            told += f", and the true gap is likely {scale.between(-lead.high, -lead.low)}"
        else:
            ends = f"{scale.end(-lead.low)} behind to {scale.end(lead.high)} ahead"
            told += f". In truth {arm} could be anywhere from {ends}"
    return f"{told}. {_why_not_the_means(status, lead)}".strip()


def _range_belongs(status: Findings, lead: Lead) -> bool:
    """Whether it says something, and says it of the two arms that the estimate is of."""
    if lead.low is None or lead.high is None or lead.estimate is None:
        return False
    rewards = RewardRange.parse(status.rewards)
    below, above = lead.estimate - lead.low, lead.high - lead.estimate
    is_even = len(status.arms) == 2 or below <= _MOST_LOPSIDED * above
    return status.shown_better or (is_even and below + above < rewards.high - rewards.low)


def _why_not_the_means(status: Findings, lead: Lead) -> str:
    """Where a reader who compares the table's means would come to another answer."""
    scale, sign, out = scale_of(status), -1 if status.minimize else 1, out_of_play(status)
    means = {arm.name: sign * arm.mean for arm in status.arms if arm.mean is not None}
    if lead.estimate is None or not {lead.arm, lead.over} <= means.keys():
        return ""
    top = max((arm for arm in means if arm not in out), key=means.__getitem__, default=lead.arm)
    off = abs(means[lead.arm] - means[lead.over] - lead.estimate)
    seems_behind = not scale.is_nothing(means[top] - means[lead.arm])
    has_fewer = _arm(status, top).answered < _arm(status, lead.arm).answered
    if lead.estimate < 0:
        luck = f"{_named(status, top)} has fewer answers, so more of its mean may be luck."
        return luck if seems_behind and has_fewer else ""
    if scale.is_nothing(off) or not (off > lead.estimate / 5 or seems_behind):
        return ""
    shared = "items" if status.about else "rounds"
    shared = f"raters and {shared}" if status.raters > 1 else shared
    return f"The arms had different {shared}, so the verdict is fairer than their plain means."


def gain_sentence(status: Findings) -> str:
    gain, low, high = status.gain, status.gain_low, status.gain_high
    if low is None or high is None or not (width := high - low):
        return ""
    algorithm = ALGORITHMS.get(status.policy.partition(":")[0])
    if status.sets or (algorithm and not algorithm.commits):  # Nobody earns what they pay for.
        return ""
    between = f"between {number(low, width, '+')} and {number(high, width, '+')}"
    if gain is None:
        return "No gain over an even split is shown."
    kind = "saving" if status.minimize else "reward"
    return (
        f"Against an even split, the total {kind} is about {number(gain, width, '+')}, {between}."
    )


def _in_all(status: Findings, by_arm: Iterable[int]) -> int:
    """A comparison counts for both of its arms."""
    return sum(by_arm) // (2 if status.unit == "comparison" else 1)


def state_sentence(status: Findings) -> str:
    issued, unit = _in_all(status, (arm.issued for arm in status.arms)), status.unit
    if status.state == "finished":
        left = f", with {status.unspent:,} of the budget left" if status.unspent else ""
        told = f"Finished after {counted(status.round, 'round')} and {counted(issued, unit)}"
        if (answered := _in_all(status, (arm.answered for arm in status.arms))) < issued:
            told += f", of which {answered:,} {'counts' if answered == 1 else 'count'}"
        return f"{told}{left}."
    if not status.round:
        return "The study has not started."
    if unit == "visitor":
        return _visitors_sentence(status)
    budget = (
        f"{issued:,} of {counted(status.horizon, unit)}"
        if status.horizon
        else counted(issued, unit)
    )
    now = (
        f"is waiting for {counted(status.outstanding, 'answer')}"
        if status.outstanding
        else "is closed"
    )
    if status.sets:
        return f"Round {status.round:,} {now}. So far, raters have been asked for {budget}."
    kind = ", which gives the chosen arm all the rest," if status.state == "committed" else ""
    return f"Round {status.round:,}{kind} {now}. The rounds so far take {budget}."


def _visitors_sentence(status: Findings) -> str:
    """Most of a round's pulls are for people who have not come yet, and owe no answer."""
    come = sum(arm.handed_out for arm in status.arms)
    so_far = f"{come:,} of {status.horizon:,}" if status.horizon else f"{come:,}"
    state = "is under way" if status.outstanding else "is closed"
    if status.state == "committed":
        state = "gives newcomers the chosen arm"
    last = " It ends when their time is up." if status.horizon and come >= status.horizon else ""
    return f"Round {status.round:,} {state}. Visitors enrolled so far: {so_far}.{last}"


def calls_sentence(status: Findings) -> str:
    answers = counted(_in_all(status, (arm.answered for arm in status.arms)), "answer")
    return f"Counted {counted(status.calls, 'call')}, for {answers} stored." if status.calls else ""


def time_sentence(status: Findings, now: float) -> str:
    parts = []
    if (at := status.come_back_at) is not None:
        parts.append(
            f"Come back at {moment(at)}, when this round's time is up."
            if now < at
            else f"This round's time was up at {moment(at)}."
        )
    if status.decide_by is not None and status.state == "waiting":
        verb = "is" if now < status.decide_by else "was"
        parts.append(f"The decision {verb} due by {moment(status.decide_by)}.")
    return " ".join(parts)
