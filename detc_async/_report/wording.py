"""The sentences that the terminal and the page share."""

from collections.abc import Mapping
from itertools import islice

from .._errors import counted, quoted
from .figures import Scale, chance, moment, named, number
from .records import ArmStatus, Findings, ranked

_REASONS_SHOWN = 3
_ARMS_SHOWN = 30
ARM_HEADER = ("arm", "planned", "handed out", "answered", "mean", "likely range", "chance best")


def scale_of(status: Findings) -> Scale:
    widths = [a.high - a.low for a in status.arms if a.high is not None and a.low is not None]
    return Scale(status.rewards == "binary", min(filter(None, widths), default=None))


def arm_rows(status: Findings) -> tuple[list[tuple[str, ...]], str]:
    """The cells under `ARM_HEADER`, and a sentence on any arms that are left out."""
    arms, scale, chances = status.arms, scale_of(status), chance_cells(status)
    if len(arms) > _ARMS_SHOWN:
        arms = ranked(arms, status.lead.arm if status.lead else None)[:_ARMS_SHOWN]
    rows: list[tuple[str, ...]] = [
        (
            *(arm.name, f"{arm.issued:,}", f"{arm.handed_out:,}", f"{arm.answered:,}"),
            *(scale.mean(arm.mean), scale.interval(arm.low, arm.high)),
            chances[arm.name],
        )
        for arm in arms
    ]
    more = len(status.arms) - len(arms)
    return rows, f"… and {more:,} more arms, which --json lists." if more else ""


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


def _barred(status: Findings) -> set[str]:
    """The arms that a guard keeps from winning."""
    active = {arm.name for arm in status.arms if not arm.retired}
    over = {one.arm for one in status.guards if one.over} & active
    return set() if over == active else over


def _in_play(status: Findings) -> set[str]:
    return {arm.name for arm in status.arms if not arm.retired} - _barred(status)


def chance_cells(status: Findings) -> dict[str, str]:
    """Each arm's chance of being best, or why it has none."""
    cells = {a.name: "retired" if a.retired else chance(a.chance_best) for a in status.arms}
    return cells | dict.fromkeys(_barred(status), "over a limit")


def _arm(status: Findings, name: str) -> ArmStatus:
    return next(arm for arm in status.arms if arm.name == name)


def sureness_sentence(status: Findings) -> str:
    if status.lead is None or status.shortfall is None or len(_in_play(status)) < 2:
        return ""
    among = " of those within the guards' limits" if _barred(status) else ""
    leader = _arm(status, status.lead.arm)
    loss = scale_of(status).small_difference(status.shortfall)
    return (
        f"The chance that {named(leader.name)} is the best{among} is "
        f"{chance(leader.chance_best)}. On average, choosing it would lose {loss} against the "
        "true best."
    )


def lead_sentence(status: Findings) -> str:
    lead, scale = status.lead, scale_of(status)
    if lead is None or lead.estimate is None:
        return ""
    side = "ahead of" if lead.estimate >= 0 else "behind"
    told = f"{named(lead.arm)} is {scale.difference(abs(lead.estimate))} {side} {named(lead.over)}"
    if lead.low is not None and lead.high is not None:
        over = " over all the others" if len(status.arms) > 2 else ""
        if over and any(arm.retired for arm in status.arms):
            over = " over the others in play" if len(_in_play(status)) > 2 else ""
        ends = f"{scale.figure(lead.low)} and {scale.figure(lead.high)}"
        told += f", and its true lead{over} is between {ends}"
    own, rival = _arm(status, lead.arm).mean or 0.0, _arm(status, lead.over).mean or 0.0
    apart = rival - own if status.minimize else own - rival
    if scale.figure(apart) == scale.figure(lead.estimate):
        return f"{told}."
    shared = "items" if status.about else "rounds"
    if status.raters > 1:
        shared = f"raters and the {shared}"
    return (
        f"{told}. Their means differ by {scale.figure(apart)}, but the lead is fairer, as it "
        f"allows for the {shared} that each had."
    )


def gain_sentence(status: Findings) -> str:
    gain, low, high = status.gain, status.gain_low, status.gain_high
    if low is None or high is None or not (width := high - low):
        return ""
    if status.sets:  # Nobody earns the ratings that they buy.
        return ""
    between = f"between {number(low, width, '+')} and {number(high, width, '+')}"
    if gain is None:
        return f"No gain over an even split is shown: the total differs by {between}."
    kind = "saving" if status.minimize else "reward"
    return (
        f"Against an even split, the total {kind} is about {number(gain, width, '+')}, {between}."
    )


def state_sentence(status: Findings) -> str:
    issued, unit = sum(arm.issued for arm in status.arms), status.unit
    if status.state == "finished":
        left = f", with {status.unspent:,} of the budget left" if status.unspent else ""
        told = f"Finished after {counted(status.round, 'round')} and {counted(issued, unit)}"
        if (answered := sum(arm.answered for arm in status.arms)) < issued:
            told += f", of which {answered:,} {'counts' if answered == 1 else 'count'}"
        return f"{told}{left}."
    if not status.round:
        return "The study has not started."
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


def calls_sentence(status: Findings) -> str:
    answers = counted(sum(arm.answered for arm in status.arms), "answer")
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
