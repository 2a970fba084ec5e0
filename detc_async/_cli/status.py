"""`detc status`."""

import time
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from .._errors import InputError
from .._ledger.location import Location
from . import options as o
from .guidance import advise, open_study
from .terminal import command_line, remark, shortened, show, show_json, show_table

if TYPE_CHECKING:
    from .. import Status, Study
    from .._report.status_tables import Table

_GUARD_ROWS_SHOWN = 90
_NOTES_SHOWN = 5
_WIDEST_NAME = 48
_NOT_SHOWN = 3
"""The exit code of a gate that is not passed."""


def status(
    ledger: o.Ledger,
    against: Annotated[
        str | None, o.option("--against", "ARM", "Compare each arm with this one, or the control.")
    ] = None,
    require: Annotated[
        str | None, o.option("--require", "ARM", "Exit with 3 unless this arm is shown to do.")
    ] = None,
    margin: o.Margin = None,
    as_json: o.AsJson = False,
) -> None:
    """Show where an experiment stands. This works while it runs.

    With --require, the arm must be shown to be better than --against, or else than all the others.
    With a margin, it is enough that it is no worse by more than that.

    \b
    Example:
      detc status eval.db --against old --require new --margin 0.02
    """
    if require is not None:
        return _gate(ledger, require, against, margin, as_json)
    with open_study(ledger) as study:
        _show(study.status(against=against, margin=margin), study.path, as_json)
        return None if as_json else advise(study, after_status=True)


def _gate(
    ledger: Location, arm: str, against: str | None, margin: str | None, as_json: bool
) -> None:
    from .._report.gate import gate_of
    from .._report.snapshot import snapshot_of
    from .._report.status import known_arm, status_of
    from .._study.opening import open_experiment

    experiment = open_experiment(ledger)
    with closing(experiment.store):
        snapshot = snapshot_of(experiment, margin)
    if known_arm(snapshot.spec, arm) == against:
        raise InputError("--require and --against name the same arm. Name two, or only one.")
    _show(found := status_of(snapshot, against), ledger, as_json)
    compared = status_of(snapshot, arm) if against is None else found
    gate = gate_of(compared, arm, snapshot.spec.margin, against)
    (remark if as_json else show)(f"{'Passed' if gate.passes else 'Failed'}: {gate.reason}")
    if not gate.passes:
        raise typer.Exit(_NOT_SHOWN)


def show_status(study: "Study", as_json: bool) -> None:
    _show(study.status(), study.path, as_json)


def _show(found: "Status", ledger: Location, as_json: bool) -> None:
    from .._report import wording
    from .._report.guards import guard_cells
    from .._report.names import short_names
    from .._report.status_tables import arms_table, differences_table
    from .._sets.status import sets_sentence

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
    short = short_names((arm.name for arm in found.arms), _WIDEST_NAME)
    _show_arms(arms_table(found), short)
    if differences := differences_table(found):
        show("")
        _show_arms(differences, short)
    if found.guards:
        show("")
        cells = map(guard_cells, found.guards[:_GUARD_ROWS_SHOWN])
        guards = [(limit, short[arm], *rest) for limit, arm, *rest in cells]
        show_table(("guard", "arm", "happened", "rate", "likely range", ""), guards, "<<>><<")
    show("")
    if found.minimize:
        show("Lower is better.")
    show(found.verdict, *wording.findings(found))
    if found.suggested_horizon:
        show(f"  {command_line('amend', ledger, '--horizon', found.suggested_horizon)}")
    show(*(f"Warning: {warning}" for warning in found.warnings))
    if found.failed:
        show("", wording.failures_sentence(found.failed, found.failures))
    if found.failed and not found.sets:
        show(f"To send them again: {command_line('amend', ledger, '--redo-failed')}")
    if found.set_aside:
        show("", "Set aside, the latest:")
        for note in found.set_aside[:_NOTES_SHOWN]:
            show(f"  {note['pull_id']} {shortened(note['reason'], 200)}")
    return None


def _show_arms(table: "Table", short: dict[str, str]) -> None:
    show_table(table.header, [(short[arm], *rest) for arm, *rest in table.rows], table.align)
    show(*filter(None, [table.note]))
