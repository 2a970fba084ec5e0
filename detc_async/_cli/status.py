"""`detc status`."""

import time
from typing import TYPE_CHECKING

from . import options as o
from .guidance import advise, open_study
from .terminal import command_line, shortened, show, show_json, show_table

if TYPE_CHECKING:
    from .. import Study

_GUARD_ROWS_SHOWN = 90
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
            advise(study, after_status=True)


def show_status(study: "Study", as_json: bool) -> None:
    from .._report import wording
    from .._report.guards import guard_cells
    from .._sets.status import sets_sentence

    found = study.status()
    if as_json:
        return show_json(found)
    show(wording.state_sentence(found))
    if found.calls:
        show(wording.calls_sentence(found))
    if found.why and found.outstanding:
        show(found.why)
    show(*filter(None, [wording.time_sentence(found, time.time()), *found.changes]), "")
    if found.sets:
        show(sets_sentence(found.sets), "")
    rows, left_out = wording.arm_rows(found)
    show_table(wording.ARM_HEADER, [(shortened(arm), *rest) for arm, *rest in rows], "<>>>><>")
    show(*filter(None, [left_out]))
    if found.guards:
        show("")
        guards = map(guard_cells, found.guards[:_GUARD_ROWS_SHOWN])
        show_table(("guard", "arm", "happened", "rate", "likely range", ""), guards, "<<>><<")
    show("")
    if found.minimize:
        show("Lower is better.")
    show(found.verdict, *wording.findings(found))
    if found.suggested_horizon:
        show(f"  {command_line('amend', study.path, '--horizon', found.suggested_horizon)}")
    show(*(f"Warning: {warning}" for warning in found.warnings))
    if found.failed:
        show("", wording.failures_sentence(found.failed, found.failures))
    if found.failed and not found.sets:
        show(f"To send them again: {command_line('amend', study.path, '--redo-failed')}")
    if found.set_aside:
        show("", "Set aside, the latest:")
        for note in found.set_aside[:_NOTES_SHOWN]:
            show(f"  {note['pull_id']} {shortened(note['reason'], 200)}")
    return None
