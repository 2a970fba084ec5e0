"""What a round waits for, what may go out of it, and when its wait is over.

Each is worked out from the round's tally, the rules and the retired arms. Nothing here changes
anything.
"""

import math
from collections.abc import Set as Arms

from ..._bandit import apportion
from ..pulls.life import LIFE, REDONE, State
from . import pace
from .round import CloseReason, Round
from .rules import Rules

_UNFINISHED: frozenset[State] = REDONE | {"issued", "handed_out", "part_answered"}
_UNFINISHED_OR_WITHDRAWN: frozenset[State] = _UNFINISHED | {"withdrawn"}
_NOT_OUT_YET: frozenset[State] = frozenset({"issued", "requeued"})
_DONE: frozenset[State] = frozenset({"answered", "zeroed"})


def awaited_states(round_: Round, rules: Rules) -> frozenset[State]:
    """A closed round waits only for the pulls that its owner asked to have redone."""
    return _states_while_open(rules) if round_.closed_at is None else REDONE


def _states_while_open(rules: Rules) -> frozenset[State]:
    """Withdrawn work leaves a place to fill, unless no pull may go to a second person."""
    return _UNFINISHED if rules.hands_out_once else _UNFINISHED_OR_WITHDRAWN


def awaited_by_arm(round_: Round, rules: Rules, retired: Arms[str]) -> dict[str, int]:
    """`outstanding`, shared among the arms that it may come from."""
    counts = round_.tally.by_arm(awaited_states(round_, rules))
    active = {arm: count for arm, count in counts.items() if arm not in retired}
    return apportion(active, outstanding(round_, rules, retired))


def outstanding(round_: Round, rules: Rules, retired: Arms[str]) -> int:
    """How many more answers a round waits for."""
    if round_.closed_at is None:
        return _lacking(round_, rules, retired)
    return round_.tally.count(REDONE, without=retired)


def _lacking(round_: Round, rules: Rules, retired: Arms[str]) -> int:
    """Extra pulls don't lengthen the wait: as many answers as were asked for will do."""
    if (lacking := rules.audience.lacking(round_, retired)) is not None:
        return lacking
    awaited = round_.tally.count(_states_while_open(rules), retired)
    if round_.size == round_.asked_size:
        return awaited
    asked = round_.asked_without(retired)
    if _has_only_quick_answers(round_, rules):
        return min(awaited, asked)
    return max(0, awaited - (round_.tally.count(LIFE, retired) - asked))


def _has_only_quick_answers(round_: Round, rules: Rules) -> bool:
    """Until a window ends, extra pulls must not fill a round: slower clicks would become zeros."""
    return round_.size > round_.asked_size and bool(rules.window) and "zeroed" not in round_.tally


def states_to_send(round_: Round, rules: Rules, now: float) -> frozenset[State]:
    """A pull in one of these may go out now, unless its arm is retired."""
    if now > last_call(round_, rules):
        return frozenset()
    awaited = awaited_states(round_, rules)
    return awaited & _NOT_OUT_YET if rules.hands_out_once else awaited - {"part_answered"}


def last_call(round_: Round, rules: Rules) -> float:
    """After this, none of the round's pulls goes out."""
    return pace.last_call(rules, round_.ends_at) if round_.closed_at is None else math.inf


def answered_enough(round_: Round, rules: Rules, retired: Arms[str]) -> CloseReason | None:
    if not _lacking(round_, rules, retired):
        return "complete"
    if rules.quorum == 1 or _has_only_quick_answers(round_, rules):
        return None
    size = round_.asked_without(retired) - round_.tally.count(("removed",), retired)
    needed = quorum_of(size, rules)
    return "quorum" if round_.tally.count(_DONE, retired) >= needed else None


def quorum_of(size: int, rules: Rules) -> int:
    # The factor forgives rounding: 0.07 of 100 pulls is 7, not 7.000000000000001.
    return math.ceil(rules.quorum * size * (1 - 1e-12))


def time_up_at(round_: Round, rules: Rules, retired: Arms[str], now: float) -> float | None:
    """When an open round's time ran out, if it has."""
    deadline = round_.deadline_at if rules.on_timeout == "drop" else None
    if now >= (end := min(round_.ends_at, math.inf if deadline is None else deadline)):
        return end
    if not rules.window or round_.started_at is None:
        return None
    # Under `zero` each pull has its own window. The round's time is up when the last is over.
    tally = round_.tally
    if now > last_call(round_, rules):
        return None if tally.count(("handed_out", "resent"), retired) else now
    has_windows = round_.deadline_at is not None or tally.count(("issued", "handed_out"), retired)
    return None if has_windows else now


def next_moment(round_: Round, rules: Rules, now: float) -> float:
    """When time alone may next change what the round waits for."""
    end = round_.ends_at if round_.closed_at is None else round_.redo_until
    if round_.time_share is not None and now <= (last := last_call(round_, rules)) < end:
        end = math.nextafter(last, math.inf)
    return end if round_.deadline_at is None else min(end, round_.deadline_at)
