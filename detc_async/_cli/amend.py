"""`detc amend`."""

from pathlib import Path
from typing import Annotated

from .._errors import InputError
from . import options as o
from .guidance import advise, open_study
from .terminal import show


def amend(
    ledger: o.Ledger,
    horizon: Annotated[str | None, o.option("--horizon", "T", "The new, higher total.")] = None,
    retire_arm: Annotated[
        list[str] | None, o.option("--retire-arm", "NAME", "Pull this arm no more. Repeats.")
    ] = None,
    add_arm: Annotated[
        list[str] | None, o.option("--add-arm", "NAME", "A new arm. Repeats.")
    ] = None,
    remove_recipients: Annotated[
        Path | None, o.option("--remove-recipients", "FILE", "People never to write to again.")
    ] = None,
    add_recipients: Annotated[
        Path | None, o.option("--add-recipients", "FILE", "New people for the list.")
    ] = None,
    redo_failed: Annotated[
        bool, o.option("--redo-failed", None, "Send the pulls that were given up on again.")
    ] = False,
    arms_file: Annotated[
        Path | None, o.option("--arms-file", "FILE", "New arms with their fields, as for new.")
    ] = None,
    key: o.Key = None,
    where: o.Where = None,
    guard: o.Guards = None,
    samples: Annotated[
        Path | None,
        o.option("--samples", "PATH", "A rating page's new arm: its folder, or a table."),
    ] = None,
    checks: Annotated[
        Path | None, o.option("--checks", "PATH", "A rating page's checks, in place of the old.")
    ] = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
) -> None:
    """Change an experiment, even while it runs or after its end.

    \b
    Example:
      detc amend study.db --retire-arm broken --add-arm fixed --horizon 3000
    """
    if add_arm and arms_file:
        raise InputError("Give the new arms one way: --add-arm or --arms-file.")
    with open_study(ledger) as study:
        told = study.amend(
            add_arms=arms_file or [name.strip() for name in add_arm or ()],
            retire_arms=retire_arm or (),
            horizon=None if horizon is None else o.horizon(horizon),
            redo_failed=redo_failed,
            add_recipients=add_recipients,
            remove_recipients=remove_recipients,
            key=key,
            where=where or (),
            guards=guard or (),
            samples=samples,
            checks=checks,
            encoding=encoding,
            sheet=sheet,
        )
        why = "No pull stands as failed" if redo_failed else "The study is like that already"
        show(*told or [f"{why}, so nothing was changed."])
        advise(study)
