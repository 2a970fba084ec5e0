"""What follows when a rater says that a sample does not load."""

from collections.abc import Sequence
from itertools import takewhile

from .._ledger.sets import Screen, Seen

SKIPS_TO_STALL = 3
"""So many in a row are taken for a browser that can't show the samples."""
# Each skip is stored, so there must be an end to them.
_MOST_SKIPS = 99
_RATINGS_FOR_A_PARDON = 10


def skips_in_a_row(screens: Sequence[Screen]) -> int:
    outcomes = (s.outcome for s in reversed(screens) if s.outcome not in (None, "replaced"))
    return len(list(takewhile("broken".__eq__, outcomes)))


def has_skipped_too_many(screens: Sequence[Screen]) -> bool:
    return sum(screen.outcome == "broken" for screen in screens) >= _MOST_SKIPS


def must_stall(screens: Sequence[Screen]) -> bool:
    """After a skip. Whoever has tried again gets as many tries as before."""
    return skips_in_a_row(screens) % SKIPS_TO_STALL == 0 or has_skipped_too_many(screens)


def are_pardoned(seen: Sequence[Seen], ratings_left: int) -> bool:
    """Whether a set is whole without the skipped samples, when no others can take their place.

    One bad file must not strand every rater, but nobody may skip their way to the code.
    """
    rated = {one.shown for one in seen if one.arm and not one.is_skipped}
    skipped = {one.shown for one in seen if one.arm} - rated
    allowed = max(1, len(rated) // _RATINGS_FOR_A_PARDON) if rated else 0
    return min(ratings_left, len(skipped)) <= allowed
