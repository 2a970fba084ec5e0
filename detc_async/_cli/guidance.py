"""What a ledger's commands say beside their result: what happened, and what to do next."""

import time
from typing import TYPE_CHECKING

from .._errors import counted
from .._ledger.location import Location
from .._report.figures import moment, named
from ..events import Event, Notice, RoundClosed
from .terminal import command_line, note, remark

if TYPE_CHECKING:
    from .. import Study
    from .._bandit import PolicyFunction
    from .._ledger.experiment import LedgerExperiment

PER_RATER = 20


def open_study(ledger: Location, policy: "PolicyFunction | None" = None) -> "Study":
    from .. import Study

    return Study.open(ledger, policy, on_event=mention)


def mention(event: Event) -> None:
    if isinstance(event, Notice):
        note(event.message)
    elif isinstance(event, RoundClosed) and event.reason == "deadline":
        answered = f"{event.answered:,} of {event.size:,} answered"
        remark(f"Round {event.round:,} closed at its deadline, with {answered}.")


def policy_again(study: "Study") -> list[str]:
    """What a command that decides must be given, if the policy is the user's own."""
    return ["--policy", study.policy_name] if ":" in study.policy_name else []


def advise(study: "Study", *, handed_out: bool = False, after_status: bool = False) -> None:
    path, round_ = study.path, study.current_round()
    again, serve = policy_again(study), command_line("serve", study.path, *policy_again(study))
    get, record = command_line("next", path, *again), command_line("record", path, "results.csv")
    report = command_line("report", path, "-o", "report.html")

    for warning in round_.warnings if round_ and not after_status else ():
        remark(f"Warning: {warning}")
    if round_ and round_.stopped:  # The warning says how to go on.
        return None
    if study.finished:
        return remark(f"The study is finished. Next: write its report with {report}")
    if study.has_samples:
        return remark(
            f"Next: if the raters' page is not up, start it with {serve} "
            "and any options that you gave it before."
        )
    if round_ and round_.unit == "visitor" and not handed_out:
        by_file = "" if study.on_timeout == "zero" else f" If they answer in a survey, use {record}"
        return remark(
            "Visitors take this study's pulls, and each round opens by itself while your "
            f"app or server runs.{by_file}"
        )
    if round_ and not (round_.outstanding or round_.listable):
        return remark(
            f"Round {round_.number:,} is closed. Visitors take this study's pulls, so the next "
            "round opens by itself while your server runs."
        )
    if round_ is None or not round_.outstanding:
        closed = f"Round {round_.number:,} is closed. " if round_ else ""
        return remark(f"{closed}Next: get a batch with {get} > batch.csv")
    if round_.committed is not None:
        remark(f"The study has chosen {named(round_.committed)}. You may stop here, and use it.")
        remark(f"For the evidence: {report}")
    ends_at = round_.ends_at
    if ends_at is not None and time.time() < ends_at and not after_status:
        remark(f"Come back at {moment(ends_at)}, when this round's time is up.")
    if handed_out:
        return remark(f"Next: hand these out, and record their answers with {record}")
    if ends_at is not None and time.time() >= ends_at:
        return remark(
            f"The deadline has passed. Next: record what you have, then {get} > batch.csv"
        )
    of_size = f" of its {round_.size:,}" if round_.outstanding <= round_.size else ""
    close = command_line("close-round", path)
    go_on = f"go on without them with {close}"
    if study.on_timeout == "zero":
        go_on = f"count the silent as zero with {close}"
    elif study.rewards.binary:
        go_on = f"count them as a no with {close} --zero (without --zero, they are left out)"
    list_them = f"list them with {get}, " if round_.listable else ""
    return remark(
        f"Round {round_.number:,} still waits for {round_.outstanding:,}{of_size} answers. "
        f"Next: {list_them}record more with {record}, or {go_on}"
    )


def people_sentence(experiment: "LedgerExperiment", per_rater: int = PER_RATER) -> str:
    """How many raters a study of samples takes."""
    from .._sets.desk import Desk

    size = Desk(experiment, per_rater, lease=0).largest_set()
    people = counted(-(-(experiment.spec.horizon or 0) // size), "person")
    unit, shown = ("comparison", "pair") if experiment.spec.pairs else ("rating", "sample")
    why = f"as nobody is shown a {shown} twice" if size < per_rater else "which --per-rater sets"
    return (
        f"Each person gives at most {counted(size, unit)}, {why}. So the whole study needs at "
        f"least {people}."
    )
