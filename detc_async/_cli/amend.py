"""`detc amend`."""

from typing import Annotated

from .._errors import counted
from . import options as o
from .guidance import open_study
from .terminal import command_line, remark, show


def amend(
    ledger: o.Ledger,
    redo_failed: Annotated[
        bool, o.option("--redo-failed", None, "Send the pulls that were given up on again.")
    ] = False,
) -> None:
    """Change an experiment, even while it runs or after its end.

    \b
    Example:
      detc amend study.db --redo-failed
    """
    with open_study(ledger) as study:
        redone = study.amend(redo_failed=redo_failed)
    if not redone:
        return show("No pull stands as failed, so nothing was changed.")
    show(f"{counted(redone, 'failed pull')} will go out again.")
    return remark(
        f"Next: run the experiment again, or list them with {command_line('next', ledger)}"
    )
