"""With pairs: who beat whom, and how the side that was shown first did."""

from typing import NamedTuple

from .._errors import counted
from .._experiment.plan import Spec
from .._statistics.duels import Duels
from .arm_rows import by_estimate
from .figures import number
from .question import is_graded
from .records import Findings

# The table grows with the square of this.
MOST_ARMS = 12
_GRADE_PRECISION = 0.1


class Cell(NamedTuple):
    figure: str
    met: int
    share: float
    """Of the wins, or of the scale of grades, that went to the row's arm."""


class HeadToHead(NamedTuple):
    arms: list[str]
    cells: list[list[Cell | None]]
    """None where the two never met."""
    caption: str


def head_to_head(duels: Duels | None, spec: Spec, status: Findings) -> HeadToHead | None:
    if duels is None or not duels.met.any():
        return None
    arms = [arm.name for arm in by_estimate(status, MOST_ARMS) if arm.answered]
    places = [duels.arms.index(arm) for arm in arms]

    def cell(row: int, column: int) -> Cell | None:
        if not (met := round(duels.met[row, column])):
            return None
        share = float(duels.direct_share[row, column])
        return Cell(figure=_figure(share, spec), met=met, share=share)

    what = "mean grade" if is_graded(spec) else "share of wins, with a tie as half,"
    caption = (
        f"Each cell has the {what} of its row’s arm against its column’s, and how often they met. "
        "These are plain counts, and those of few comparisons owe much to luck."
    )
    if (tried := sum(arm.answered > 0 for arm in status.arms)) > len(arms):
        caption += (
            f" It has the best {len(arms)} of {tried:,} arms. An export has every comparison."
        )
    return HeadToHead(arms, [[cell(row, column) for column in places] for row in places], caption)


def first_side_sentence(duels: Duels | None, spec: Spec) -> str:
    if duels is None or (share := duels.first_chosen) is None:
        return ""
    comparisons = counted(round(duels.record.met.sum()), "comparison")
    if is_graded(spec):
        return (
            f"In {comparisons}, the side shown first had a mean grade of {_figure(share, spec)}, "
            f"where {(spec.rewards.low + spec.rewards.high) / 2:g} is even."
        )
    return f"The side shown first won {_figure(share, spec)} of {comparisons}, with a tie as half."


def _figure(share: float, spec: Spec) -> str:
    if not is_graded(spec):
        return f"{share:.0%}"
    span = spec.rewards.high - spec.rewards.low
    return number(spec.rewards.low + span * share, _GRADE_PRECISION * span)
