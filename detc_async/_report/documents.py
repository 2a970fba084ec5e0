"""A report in the format that its file's name asks for."""

import io
from typing import NamedTuple

from .._tables.writer import write_csv
from .background import Background
from .head_to_head import head_to_head
from .paper import latex
from .paper.markdown import as_markdown
from .paper.methods import methods_of
from .paper.results import results_of
from .raters import flagged_note, rater_rows
from .snapshot import Snapshot
from .status import status_of

TABLES = (".csv", ".md", ".tex")
FIGURES = (".pdf", ".svg", ".png")


class Document(NamedTuple):
    text: str
    """Of a figure, its caption."""
    notes: list[str]
    """What the owner should know, and a reader should not or can't see in it."""
    picture: bytes | None = None


def document_of(
    snapshot: Snapshot, background: Background, *, ending: str, ledger: str, nonce: str | None
) -> Document:
    """An ending that is neither a table's nor a figure's gets the HTML page."""
    flagged = flagged_note(rater_rows(snapshot, background), ledger, background.page is not None)
    notes = [flagged] if flagged else []
    if ending not in (*TABLES, *FIGURES):
        from .page import render_report  # It needs an extra.

        return Document(render_report(snapshot, background, nonce=nonce), notes)
    status = status_of(snapshot)
    warnings = [f"Warning: {warning}" for warning in status.warnings]
    notes += warnings
    if not snapshot.finished:
        notes.append("The study has not ended, so these results will change.")
    if ending in FIGURES:
        from .paper import figure  # It needs another extra.

        results = results_of(snapshot, status, figure.MOST_ARMS)
        drawing = figure.draw(results, ending.removeprefix("."))
        notes += [*drawing.notes, f"A caption for it: {results.legend}"]
        return Document(results.legend, notes, drawing.content)
    results = results_of(snapshot, status)
    if ending == ".md":
        findings = [f"Verdict: {status.verdict}", *filter(None, [status.about]), *warnings]
        methods = methods_of(snapshot, background, status)
        duels = head_to_head(snapshot.data.compared.duels, snapshot.spec, status)
        return Document(as_markdown(results, findings, duels, methods), notes)
    if ending == ".tex":
        needs = list(latex.needs(results))
        return Document(latex.as_latex(results, [*needs, *warnings]), [*notes, *needs])
    if write_csv(table := io.StringIO(), results.header, results.values()):
        notes.append("A name that starts with =, +, - or @ has a leading ', so that it stays text.")
    return Document(table.getvalue(), notes)
