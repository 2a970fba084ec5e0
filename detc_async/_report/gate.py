"""A gate for CI: whether one arm is shown to be good enough."""

from typing import NamedTuple

from .._statistics.lead import Lead, is_shown
from .figures import Scale, named
from .records import Findings
from .wording import out_of_play, scale_of


class Gate(NamedTuple):
    passes: bool
    reason: str


def gate_of(status: Findings, arm: str, margin: float | None, against: str | None) -> Gate:
    """The status has its differences against `against`; or with none, against `arm` itself."""
    if why := out_of_play(status).get(arm):
        return Gate(False, f"{named(arm)} can't be used: it is {why}.")
    if against is not None:
        lead, others = next(one for one in status.differences if one.arm == arm), named(against)
    elif (found := _over_all(status, arm)) is None:
        return Gate(True, f"{named(arm)} is the only arm that is still in play.")
    else:
        lead = found
        others = "every other arm" if len(status.arms) > 2 else named(lead.over)
    scale, claim = scale_of(status), f"better than {others}"
    if margin and not is_shown(lead):
        claim = f"no worse than {others} by more than {scale.margin(margin)}"
    if is_shown(lead, margin or 0.0):
        return Gate(True, f"{named(arm)} is shown to be {claim}.")
    reason = f"{named(arm)} is not shown to be {claim}: {_shortcoming(lead, scale)}."
    if status.state != "finished":
        reason += " The study has not ended."
    return Gate(False, reason)


def _over_all(status: Findings, arm: str) -> Lead | None:
    """The leader has a test of its own. Any other arm is as good as its worst difference."""
    out = out_of_play(status)
    if not (others := [one for one in status.differences if one.arm not in out]):
        return None
    if status.lead and status.lead.arm == arm:
        return status.lead
    worst = max(others, key=lambda one: (one.high is None, one.high or 0.0))
    estimate, low, high = (n and -n for n in (worst.estimate, worst.high, worst.low))
    return Lead(arm=arm, over=worst.arm, estimate=estimate, low=low, high=high)


def _shortcoming(lead: Lead, scale: Scale) -> str:
    if lead.low is None or lead.estimate is None:
        return "too few answers are in to compare them"
    if lead.high is not None and lead.high < 0:
        return f"it is behind {named(lead.over)}, by up to {scale.difference(-lead.low)}"
    return f"it could be behind by up to {scale.small_difference(-lead.low)}"
