"""What guards do to a decision: retire an arm, pass over one for the commit, or stop the study."""

import shlex
from collections.abc import Iterator, Sequence

from ..._bandit import Player, Request
from ..._errors import DetcError, quoted
from ..plan.spec import Spec
from ..rounds.round import Round
from ..view import ExperimentView


def clearly_over(spec: Spec) -> dict[str, str]:
    """The arms to retire, each with why. If that would be all of them, it raises."""
    reasons = {a: g.figures(a) for a in spec.active for g in spec.guards if g.is_clearly_over(a)}
    if len(reasons) == len(spec.active):
        raise DetcError(f"Nothing more was handed out. {all_over_sentence(spec)}")
    return reasons


def require_safe_commit(spec: Spec, rounds: Sequence[Round]) -> None:
    """A report may put every arm over a limit while the rest are being sent the chosen one."""
    is_sending = any(r.committed and r.tally.count(("issued",), spec.retired) for r in rounds)
    if is_sending and spec.are_all_suspects:
        raise DetcError(f"Nothing more was handed out. {all_over_sentence(spec)}")


def why_suspect(spec: Spec, arm: str) -> str:
    return next(guard.figures(arm) for guard in spec.guards if guard.is_probably_over(arm))


def all_over_sentence(spec: Spec) -> str:
    arm = spec.active[0]
    name = next(guard.name for guard in spec.guards if guard.is_probably_over(arm))
    return (
        f"Every arm is probably over a guard's limit. For {quoted(arm)}, {why_suspect(spec, arm)}. "
        "To go on, add a safer arm with `detc amend`, or allow more with its option "
        f"--guard {shlex.quote(f'{name}<RATE')}."
    )


def safe_request(spec: Spec, player: Player, request: Request | None) -> Request | None:
    """If the policy would commit to a suspect, it decides again without the suspects."""
    if request is None or request.committed not in spec.suspects:
        return request
    if spec.are_all_suspects:
        raise DetcError(f"No arm was chosen for the rest. {all_over_sentence(spec)}")
    passed_over, arms = request.committed or "", player.bandit.arms
    player.rewind()
    player.bandit.arms = tuple(spec.eligible)
    if request := player.decide():
        why = f"{quoted(passed_over)} is passed over, as {why_suspect(spec, passed_over)}."
        request.why = f"{why} {request.why}".strip()
    player.rewind()
    player.bandit.arms = arms
    return request


def lacking_reports(view: ExperimentView, before_round: int) -> Iterator[str]:
    """A warning for each guard that has not heard of the last round before this one."""
    for guard in view.spec.guards if before_round > 1 else ():
        last = view.store.round(before_round - 1)
        if last.sent and guard.reported_to < last.untouched_from:
            yield (
                f"The guard {quoted(guard.name)} has no report on round {last.number:,}, so a "
                "harmful arm could get everyone who is left. Record one, even an empty list, with "
                f"`detc record` and --guard {shlex.quote(guard.name)}."
            )


def commit_warnings(view: ExperimentView, round_: Round) -> Iterator[str]:
    """Of what the guards have not seen."""
    lacking = list(lacking_reports(view, round_.number))
    yield from lacking
    if not lacking and any(not g.people.get(round_.committed or "") for g in view.spec.guards):
        yield (
            "No guard's report covers that arm yet. Send it in parts, as with `detc next --limit`, "
            "and record a report after each."
        )


def reports_due(view: ExperimentView) -> tuple[str, ...]:
    """Between two rounds, as the next may be the commit."""
    if not view.spec.guards or (latest := view.store.latest()) is None or not view.must_decide():
        return ()
    return tuple(lacking_reports(view, latest.number + 1))
