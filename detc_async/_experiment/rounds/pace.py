"""How `within` is shared among the rounds. It needs no knowledge of the delays."""

from typing import NamedTuple

from .rules import Rules

# Under `zero` a round needs time to go out, besides its window.
_WINDOWS_A_ROUND = 1.25
# A wait of less than this part of an even share would teach too little to be worth a round.
_LEAST_SHARE = 0.1


class Pace(NamedTuple):
    waits: int
    """How many more rounds there is time for."""
    seconds: float
    """The next one's share of it."""


def next_pace(rules: Rules, planned: int, done: int, time_left: float) -> Pace:
    """`done` of the policy's `planned` waits are over. Unused time goes to later ones."""
    if rules.window:
        fit = max(time_left >= rules.window, time_left // (_WINDOWS_A_ROUND * rules.window))
    else:
        fit = time_left // (_LEAST_SHARE * (rules.within or 0.0) / planned)
    waits = int(max(0, min(planned - done, fit)))
    if not waits:
        return Pace(0, 0.0)
    return Pace(waits, time_left / waits)


def last_call(rules: Rules, ends_at: float) -> float:
    """The last moment at which a pull may go out, and still have its whole window."""
    return ends_at - rules.window
