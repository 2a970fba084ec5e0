"""The scale that raters were given, in words."""

from .._ledger.samples import Page
from .._sets.samples.sampling import choices_of
from .._values import RewardRange


def scale_phrase(page: Page, rewards: RewardRange) -> str:
    """It follows "answered"."""
    labels = "; ".join(f"{value:g} = {label}" for value, label in sorted(page.labels))
    if rewards.binary:
        return f"with one of two choices ({labels or '0 = No; 1 = Yes'})"
    choices = choices_of(rewards)
    kind = f"{len(choices)}-point scale" if choices else "slider"
    article = "an" if choices and len(choices) in (8, 11) else "a"
    told = f"on {article} {kind} from {rewards.low:g} to {rewards.high:g}"
    return f"{told} ({labels})" if labels else told
