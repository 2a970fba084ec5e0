"""`detc list`, `detc delete` and `detc forget`."""

import sys
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from .._errors import DetcError, InputError, counted
from . import options as o
from .guidance import open_study
from .terminal import remark, show, show_table

if TYPE_CHECKING:
    from .. import Status

_HEADER = ("study", "state", "round", "counted", "horizon", "leader")


def list_studies(
    place: Annotated[
        o.Location, o.ledger_argument("FOLDER_OR_URL", "A folder, or postgresql://host/database")
    ],
) -> None:
    """Show the studies in a folder or a database, and who leads in each.

    \b
    Example:
      detc list .
    """
    from .._ledger.upkeep import ledgers_in

    rows, faults = [], []
    for ledger in ledgers_in(place):
        try:
            with open_study(ledger) as study:
                rows.append((ledger.name, *_cells(study.status())))
        except DetcError as error:
            if ledger == place:
                raise
            rows.append((ledger.name, "unreadable", "", "", "", ""))
            faults.append(str(error))
    if not rows:
        return remark(f"There is no study in {place}. To make one, use: detc new")
    show_table(_HEADER, rows, "<<>>><")
    for fault in faults:
        remark(f"Warning: {fault}")
    return None


def _cells(status: "Status") -> tuple[str, ...]:
    state = "not started" if not status.round else status.state
    leader = status.winner or (status.lead.arm if status.lead else "")
    return (
        "running" if state == "waiting" else state,
        f"{status.round:,}",
        f"{_counted(status):,}",
        f"{status.horizon:,}" if status.horizon else "",
        f"{leader} (shown to be better)" if status.shown_better else leader,
    )


def _counted(status: "Status") -> int:
    return sum(arm.answered for arm in status.arms)


def delete(
    ledger: o.Ledger,
    yes: Annotated[bool, o.option("--yes", None, "Don't ask first.")] = False,
) -> None:
    """Delete a study for good. It refuses while the study is in use.

    \b
    Example:
      detc delete 'postgresql://db.example/shop?study=banner'
    """
    from .._ledger.upkeep import delete_ledger

    with open_study(ledger) as study:  # Nothing else is ever deleted.
        rewards = None if yes else counted(_counted(study.status()), "reward")
    if not yes:
        remark(f"This deletes {ledger} and its {rewards} for good. Go on? [y/N]")
        if (sys.stdin.readline() if sys.stdin else "").strip().lower() not in ("y", "yes"):
            raise InputError("Nothing was deleted. To delete it, answer yes, or give --yes.")
    delete_ledger(ledger)
    show(f"Deleted {ledger}.")


def forget(
    ledger: o.Ledger,
    ids: Annotated[
        list[str], typer.Argument(metavar="ID", help="A visitor, a rater or a recipient's key.")
    ],
) -> None:
    """Erase people from a study. Their rewards stay, with no name.

    Their ids, aliases and columns leave the ledger, its free pages and its log. This works while
    the study runs. If any id is not found, nobody is forgotten.

    \b
    Example:
      detc forget mail.db ann@example.org
    """
    from .._study.forgetting import forget as forget_people
    from .._study.opening import open_experiment

    with closing((experiment := open_experiment(ledger)).store):
        show(*forget_people(experiment, ids))
