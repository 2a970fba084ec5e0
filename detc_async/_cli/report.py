"""The commands that only read a ledger: `status`, `report` and `export`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from . import options as o
from .guidance import advise, deliver
from .terminal import remark, shortened, show, show_json, show_table

if TYPE_CHECKING:
    from .._ledger.opening import Study

_ARMS_SHOWN = 30
_NOTES_SHOWN = 5


def status(ledger: o.Ledger, as_json: o.AsJson = False) -> None:
    """Show where an experiment stands. This works while it runs.

    \b
    Example:
      detc status study.db
    """
    from .._ledger.opening import open_study

    with open_study(ledger) as study:
        show_status(study, as_json)
        if not as_json:
            advise(study)


def show_status(study: "Study", as_json: bool) -> None:
    from .._report import wording
    from .._report.status import ranked, snapshot

    found, _ = snapshot(study)
    if as_json:
        return show_json(found)
    show(wording.state_sentence(found), *[found.why] * bool(found.why and found.outstanding), "")
    arms = found.arms
    if len(arms) > _ARMS_SHOWN:
        arms = ranked(arms, found.lead.arm if found.lead else None)[:_ARMS_SHOWN]
    rows = [
        (
            *(shortened(arm.name), f"{arm.issued:,}", f"{arm.answered:,}"),
            *wording.mean_and_interval(arm.mean, arm.low, arm.high),
        )
        for arm in arms
    ]
    show_table(("arm", "issued", "answered", "mean", "95% interval"), rows, "<>>><")
    if len(found.arms) > len(arms):
        show(f"… and {len(found.arms) - len(arms):,} more arms, which --json lists.")
    show("", found.verdict, *filter(None, [wording.lead_sentence(found)]))
    if found.set_aside:
        show("", f"Set aside ({wording.counted(found.failed, 'pull')} given up on), the latest:")
        for note in found.set_aside[:_NOTES_SHOWN]:
            show(f"  {note['pull_id']} {shortened(note['reason'], 200)}")
    return None


def report(
    ledger: o.Ledger,
    output: Annotated[
        Path | None,
        o.option("--output", "PAGE", "Default: the ledger's name with .html; - to print it.", "-o"),
    ] = None,
) -> None:
    """Write the verdict and its evidence as one HTML page.

    \b
    Example:
      detc report study.db -o report.html
    """
    from .._ledger.opening import open_study
    from .._report.page import render_report

    with open_study(ledger) as study:
        page = render_report(study)
    if str(output) == "-":
        sys.stdout.write(page)
        return
    output = output or ledger.with_suffix(".html")
    o.require_writable(output)
    output.write_text(page, encoding="utf-8")
    remark(f"Wrote {output}. Next: open it in a browser.")


def export(
    ledger: o.Ledger,
    output: Annotated[
        Path | None, o.option("--output", "FILE", "Write a .csv or .xlsx file instead.", "-o")
    ] = None,
) -> None:
    """Print every pull and its answer as CSV.

    \b
    Example:
      detc export study.db -o pulls.xlsx
    """
    from .._ledger.opening import open_study
    from .._study.pulls import export_table

    if output:
        o.require_writable(output)
    with open_study(ledger) as study:
        with study.store.transaction(write=False):
            deliver(output, *export_table(study))
        advise(study)
