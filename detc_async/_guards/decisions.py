"""What guards do to a decision: retire an arm, pass over one for the commit, or stop the study."""

import shlex
from collections.abc import Sequence

from .._bandit import Player, Request
from .._errors import DetcError, quoted
from .limits import Guard


def suspects(guards: Sequence[Guard], arms: Sequence[str]) -> dict[str, str]:
    """The arms that are probably over a limit, each with its figures. They can't win."""
    return {a: g.figures(a) for a in arms for g in reversed(guards) if g.is_probably_over(a)}


def harmful(guards: Sequence[Guard], arms: Sequence[str]) -> dict[str, str]:
    """The arms that are clearly over a limit, each with its figures. They are to be retired."""
    return {a: g.figures(a) for a in arms for g in guards if g.is_clearly_over(a)}


def reason_to_stop(guards: Sequence[Guard], arms: Sequence[str]) -> str | None:
    """None unless every one of these arms is a suspect."""
    if not guards or len(found := suspects(guards, arms)) < len(arms):
        return None
    name = next(guard.name for guard in guards if guard.is_probably_over(arms[0]))
    return (
        f"Every arm is probably over a guard's limit. For {quoted(arms[0])}, {found[arms[0]]}. "
        "To go on, add a safer arm with `detc amend`, or allow more with its option "
        f"--guard {shlex.quote(f'{name}<RATE')}."
    )


def safe_request(
    guards: Sequence[Guard], player: Player, request: Request | None
) -> Request | None:
    """If the policy would commit to a suspect, it decides again without the suspects."""
    arms = player.bandit.arms
    if request is None or request.committed not in (found := suspects(guards, arms)):
        return request
    if reason := reason_to_stop(guards, arms):
        if not request.batch:  # The budget is spent, so the study just ends, with no choice.
            return None
        raise DetcError(f"No arm was chosen for the rest. {reason}")
    passed_over = request.committed or ""
    player.rewind()
    player.bandit.arms = tuple(arm for arm in arms if arm not in found)
    if request := player.decide():
        why = f"{quoted(passed_over)} is passed over, as {found[passed_over]}."
        request.why = f"{why} {request.why}".strip()
    player.rewind()
    player.bandit.arms = arms
    return request
