"""`detc status`."""

from typing import TYPE_CHECKING

from . import options as o
from .guidance import advise, open_study
from .terminal import command_line, shortened, show, show_json, show_table

if TYPE_CHECKING:
    from .. import Study

_ARMS_SHOWN = 30
_NOTES_SHOWN = 5


def status(ledger: o.Ledger, as_json: o.AsJson = False) -> None:
    """Show where an experiment stands. This works while it runs.

    \b
    Example:
      detc status study.db
    """
    with open_study(ledger) as study:
        show_status(study, as_json)
        if not as_json:
            advise(study)


def show_status(study: "Study", as_json: bool) -> None:
    from .._report import wording
    from .._report.status import ranked

    found = study.status()
    if as_json:
        return show_json(found)
    show(wording.state_sentence(found), *[found.why] * bool(found.why and found.outstanding), "")
    arms = found.arms
    if len(arms) > _ARMS_SHOWN:
        arms = ranked(arms, found.lead.arm if found.lead else None)[:_ARMS_SHOWN]
    rows = [
        (
            *(shortened(arm.name), f"{arm.issued:,}", f"{arm.handed_out:,}", f"{arm.answered:,}"),
            *wording.mean_and_interval(arm.mean, arm.low, arm.high),
        )
        for arm in arms
    ]
    show_table(("arm", "issued", "handed out", "answered", "mean", "95% interval"), rows, "<>>>><")
    if len(found.arms) > len(arms):
        show(f"… and {len(found.arms) - len(arms):,} more arms, which --json lists.")
    show("", *["Lower is better."] * found.minimize, found.verdict)
    show(*filter(None, [wording.lead_sentence(found)]))
    show(*(f"Warning: {warning}" for warning in found.warnings))
    if found.failed:
        show("", wording.failures_sentence(found.failed, found.failures))
        show(f"To send them again: {command_line('amend', study.path, '--redo-failed')}")
    if found.set_aside:
        show("", "Set aside, the latest:")
        for note in found.set_aside[:_NOTES_SHOWN]:
            show(f"  {note['pull_id']} {shortened(note['reason'], 200)}")
    return None
