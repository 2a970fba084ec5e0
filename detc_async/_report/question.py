"""The scale that answers were given on, in words."""

from .._experiment.plan import CHOICE, Spec
from .._ledger.samples import Page
from .._sets.samples.sampling import choices_of


def is_graded(spec: Spec) -> bool:
    """Of pairs: whether an answer says by how much one side is better."""
    return spec.rewards != CHOICE


def measure_of(spec: Spec, unit: str) -> str:
    """What an arm's mean is."""
    if spec.pairs:
        return "mean grade" if is_graded(spec) else "share of wins"
    if spec.rewards.binary:
        return "rate"
    return f"mean {unit if unit in ('rating', 'score') else 'reward'}"


def scale_phrase(page: Page, spec: Spec) -> str:
    """It follows "answered"."""
    if spec.pairs and not is_graded(spec):
        return "by choosing one of the two, or a tie"
    rewards = spec.rewards
    labels = "; ".join(f"{value:g} = {label}" for value, label in sorted(page.labels))
    if rewards.binary:
        return f"with one of two choices ({labels or '0 = No; 1 = Yes'})"
    choices = choices_of(rewards, spec.pairs)
    kind = f"{len(choices)}-point scale" if choices else "slider"
    article = "an" if choices and len(choices) in (8, 11) else "a"
    told = f"on {article} {kind} from {rewards.low:g} to {rewards.high:g}"
    return f"{told} ({labels})" if labels else told
