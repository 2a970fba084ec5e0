"""With items, an arm that was dropped early may have too few scores to be shown to be worse."""

from collections.abc import Callable, Container, Mapping, Sequence
from typing import NamedTuple

# Each step is one more look at the data, so they are few and large.
_FEWEST_ITEMS, _GROWTH = 40, 3


class OldItems(NamedTuple):
    """A batch on items that earlier rounds have used, from `first_item` on."""

    batch: dict[str, int]
    first_item: int


def on_old_items(
    lacking: Mapping[str, Sequence[int]], size: Callable[[int], int], budget: int
) -> OldItems | None:
    """For the arms that lack most. `size` gives each one's pulls, from how many items it lacks."""
    if not (most := max(lacking.values(), key=len, default=[])):
        return None
    arms = [arm for arm in lacking if lacking[arm] == most][:budget]
    in_a_row = sum(item == most[0] + place for place, item in enumerate(most))
    each = min(size(len(most)), in_a_row, budget // len(arms))
    return OldItems(dict.fromkeys(arms, each), most[0])


def for_blockers(
    given: Mapping[str, Container[int]], leaders_items: Sequence[int], budget: int
) -> OldItems | None:
    """`given` has the items of each arm that keeps the leader from being shown to be better.

    None if one of them has all the leader's items: that one would stay in the way.
    """
    lacking = {arm: [item for item in leaders_items if item not in given[arm]] for arm in given}
    if budget < len(lacking) or not all(lacking.values()):
        return None

    def size(lacks: int) -> int:
        return max(_FEWEST_ITEMS, _GROWTH * (len(leaders_items) - lacks))

    return on_old_items(lacking, size, budget)
