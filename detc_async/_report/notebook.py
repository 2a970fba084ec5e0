"""A status as a notebook shows it. It needs no extra."""

from html import escape

from . import wording
from .records import Findings
from .status_tables import Table, arms_table, differences_table


def as_html(status: Findings) -> str:
    tables = filter(None, (arms_table(status), differences_table(status)))
    warnings = (f"Warning: {warning}" for warning in status.warnings)
    return (
        # These classes keep a notebook from reading an arm's $ signs as mathematics.
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"{_paragraphs(wording.state_sentence(status))}<p><b>{escape(status.verdict)}</b></p>"
        f"{''.join(map(_table, tables))}{_paragraphs(*wording.findings(status), *warnings)}</div>"
    )


def _paragraphs(*texts: str) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts if text)


def _table(table: Table) -> str:
    def line(tag: str, cells: tuple[str, ...]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    rows = "".join(line("td", row) for row in table.rows)
    return f"<table>{line('th', table.header)}{rows}</table>{_paragraphs(table.note)}"
