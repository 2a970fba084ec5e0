"""A status as a notebook shows it. It needs no extra."""

from html import escape

from . import wording
from .records import Findings


def as_html(status: Findings) -> str:
    def paragraphs(*texts: str | None) -> str:
        return "".join(f"<p>{escape(text)}</p>" for text in texts if text)

    def line(tag: str, cells: tuple[str, ...]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    rows, left_out = wording.arm_rows(status)
    table = line("th", wording.ARM_HEADER) + "".join(line("td", row) for row in rows)
    warnings = (f"Warning: {warning}" for warning in status.warnings)
    return (
        # These classes keep a notebook from reading an arm's $ signs as mathematics.
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"{paragraphs(wording.state_sentence(status))}<p><b>{escape(status.verdict)}</b></p>"
        f"<table>{table}</table>{paragraphs(left_out, *wording.findings(status), *warnings)}</div>"
    )
