"""`detc report`."""

import sys
from pathlib import Path
from typing import Annotated

from . import options as o
from .guidance import open_study
from .terminal import remark


def report(
    ledger: o.Ledger,
    output: Annotated[
        Path | None,
        o.option("--output", "FILE", "Default: the ledger's name with .html; - to print it.", "-o"),
    ] = None,
) -> None:
    """Write the verdict and its evidence as one HTML page, or a table or a figure for a paper.

    A name that ends in .csv, .md or .tex gets a table, and one in .pdf, .svg or .png a figure.

    \b
    Example:
      detc report study.db -o report.html
    """
    from .._report.documents import FIGURES, TABLES

    with open_study(ledger) as study:
        if str(output) == "-":
            sys.stdout.write(study.report())
            return
        home = study.path if isinstance(study.path, Path) else Path(study.path.name)
        study.report(output := output or home.with_suffix(".html"))
    if (ending := output.suffix.lower()) in (".html", ".htm"):
        remark(f"Wrote {output}. Next: open it in a browser.")
    elif ending in (*TABLES, *FIGURES):
        remark(f"Wrote {output}.")
    else:
        remark(
            f"Wrote {output}, as HTML. For a table or a figure, end its name in one of "
            f"{', '.join([*TABLES, *FIGURES])}."
        )
