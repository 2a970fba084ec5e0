"""The results as a LaTeX table, to `\\input`. It needs no package, unless it is long."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import starmap

from ..._errors import printable
from .results import Results

_ROWS_ON_A_PAGE = 36
# A line holds about this many characters of a small font, in the narrowest of the usual classes.
_LINE, _COLUMN_GAP, _NARROWEST_NAME = 72, 2, 12
_SPELLINGS = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    # The end of the row above would take these as its own.
    **{mark: f"{{{mark}}}" for mark in "[*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    "“": "{``}",
    "”": "{''}",
    "’": "{'}",
    "–": r"\textendash{}",
    "…": r"\dots{}",
}
_LIGATURE = re.compile(r"([-,])(?=\1)")
_PIECE = re.compile(r"[^\W_]{1,11}.?|.", re.DOTALL)
# The letters and accents that LaTeX's default fonts have.
_ACCENTS = "\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327"
_USUAL = re.compile(f"[ -~“”‘’–—…°±×µßæÆœŒøØłŁı¡¿£€§©{_ACCENTS}]*")
_OTHER_SCRIPTS = (
    "Some names have characters that LaTeX’s usual fonts lack. Compile with XeLaTeX or LuaLaTeX, "
    "and choose a font that has them with fontspec, or they may be left out."
)


def escaped(text: str) -> str:
    text = unicodedata.normalize("NFC", printable(text))
    return _LIGATURE.sub(r"\1{}", "".join(_SPELLINGS.get(mark, mark) for mark in text))


def _breakable(name: str) -> str:
    """A file's or a model's name has no spaces at which a line could break."""
    words = unicodedata.normalize("NFC", name).split(" ")
    return " ".join(r"\allowbreak{}".join(map(escaped, _PIECE.findall(word))) for word in words)


def _figure(text: str) -> str:
    return re.sub(r"^[-+]", r"$\g<0>$", escaped(text))


def needs(results: Results) -> Iterator[str]:
    """What the document that takes this table must have."""
    if len(results.rows) > _ROWS_ON_A_PAGE:
        yield r"The table runs over pages, so it needs \usepackage{longtable}."
    names = printable("".join(row.arm.name for row in results.rows))
    if not _USUAL.fullmatch(unicodedata.normalize("NFD", names)):
        yield _OTHER_SCRIPTS


def as_latex(results: Results, comments: Sequence[str]) -> str:
    # A note follows its name, as a column of its own would take too much of the line.
    titles = [column.removeprefix("lead_") for column in results.header if column != "note"]
    rows = [
        (cells[: len(titles)], row.note)
        for cells, row in zip(results.texts(), results.rows, strict=True)
    ]
    widths = [max(map(len, column)) for column in zip(titles, *(r for r, _ in rows), strict=True)]
    room = max(_NARROWEST_NAME, _LINE - sum(width + _COLUMN_GAP for width in widths[1:]))
    wraps = max(len(cells[0]) + len(note) + 3 for cells, note in rows) > room
    first = f"p{{{room / _LINE:.2f}\\linewidth}}" if wraps else "l"
    columns = "@{}" + first + "r" * (len(titles) - 1) + "@{}"

    def line(cells: Sequence[str], note: str) -> str:
        name = rf"\raggedright {_breakable(cells[0])}" if wraps else escaped(cells[0])
        name += rf" \emph{{({escaped(note)})}}" if note else ""
        return " & ".join([name, *map(_figure, cells[1:])]) + r" \\"

    caption = rf"\caption{{{escaped(results.caption)}}}"
    head = [r"\toprule", " & ".join(titles) + r" \\", r"\midrule"]
    body = [*starmap(line, rows), r"\bottomrule"]
    if len(rows) > _ROWS_ON_A_PAGE:
        opening, closing = r"\begingroup", r"\endgroup"
        table = [rf"\begin{{longtable}}{{{columns}}}", rf"{caption} \\", *head, r"\endfirsthead"]
        table += [*head, r"\endhead", *body, r"\end{longtable}"]
    else:
        opening, closing = r"\begin{table}[htbp]\centering", r"\end{table}"
        table = [caption, r"\medskip", rf"\begin{{tabular}}{{{columns}}}", *head, *body]
        table.append(r"\end{tabular}")
    lines = [
        *(f"% {printable(comment)}" for comment in comments),
        opening + r"\small\setlength{\tabcolsep}{4pt}",
        "% With booktabs loaded, its rules are used.",
        "".join(rf"\providecommand{{\{at}rule}}{{\hline}}" for at in ("top", "mid", "bottom")),
        *table,
        closing,
    ]
    return "\n".join(lines) + "\n"
