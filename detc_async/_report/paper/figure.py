"""The results as a forest plot, as wide as a page's text."""

import io
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..._errors import listed, needs_extra, printable
from ..names import short_names
from .results import Results, Row

with needs_extra("plot"):
    import matplotlib.style
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    from .fonts import fonts_for

MOST_ARMS = 50

_WIDTH, _ROW, _FRAME, _TALLEST = 6.5, 0.2, 0.8, 8.5
"""In inches."""
_WIDEST_NAME = 36
_INK, _SOFT, _MARK = "#1c2228", "#59636e", "#0072b2"
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "detc-async",
    "savefig.dpi": 300,
}
_NO_DATE: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_FIRST_TO_SHAPE_TEXT = (3, 11)


class Drawing(NamedTuple):
    content: bytes
    notes: list[str]


def draw(results: Results, kind: str) -> Drawing:
    """`kind` is pdf, svg or png."""
    names = results.all_arms
    is_wide = any(unicodedata.east_asian_width(mark) == "W" for mark in "".join(names))
    short = short_names(names, _WIDEST_NAME * 2 // 3 if is_wide else _WIDEST_NAME)
    labels = [
        printable(short[row.arm.name]) + (f" ({row.note})" if row.note else "")
        for row in results.rows
    ]
    fonts, notes = fonts_for("".join(labels)), []
    if fonts.missing and kind != "svg":
        codes = {ord(mark): f"[U+{ord(mark):04X}]" for mark in fonts.missing}
        labels = [label.translate(codes) for label in labels]
        notes.append(
            f"No font here has {listed(sorted(fonts.missing), 5)}, so the figure shows their "
            "codes. Install one that does, such as Noto Sans, or write an .svg."
        )
    joins = any(unicodedata.bidirectional(mark) in ("R", "AL", "NSM") for mark in "".join(labels))
    if joins and kind != "svg" and matplotlib.__version_info__ < _FIRST_TO_SHAPE_TEXT:
        notes.append("Before 3.11, matplotlib may misplace these names’ letters. Check them.")
    # Publishers prefer Type 42 to Type 3, but only a TrueType font can be embedded as that.
    style = _STYLE | {
        "font.family": [*fonts.families, "sans-serif"],
        "pdf.fonttype": 42 if fonts.are_truetype else 3,
    }
    # The owner's own settings are left out, as they may send the names through TeX.
    with (
        matplotlib.style.context(["default", style]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((_WIDTH, min(_TALLEST, _FRAME + _ROW * len(labels))), layout="constrained")
        _plot(figure.subplots(), results, labels)
        figure.savefig(content := io.BytesIO(), format=kind, metadata=_NO_DATE.get(kind))
    return Drawing(content.getvalue(), notes)


def _plot(axes: Axes, results: Results, labels: Sequence[str]) -> None:
    for place, row in enumerate(results.rows):
        arm, colour = row.arm, _SOFT if row.note else _MARK
        if arm.mean is None:
            continue
        if arm.low is not None and arm.high is not None:
            axes.plot([arm.low, arm.high], [place, place], "|-", color=colour, markersize=4)
        axes.plot(arm.mean, place, "o", color=colour, markersize=4)
        if arm.name == results.control:
            axes.axvline(arm.mean, color=_SOFT, linestyle="--", linewidth=0.6, zorder=1)
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if results.scale.rates:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    label = f"{results.measure.capitalize()}; {results.direction}"
    if len(labels) < len(results.all_arms):
        label += f"\n{len(labels):,} of {len(results.all_arms):,} arms"
    axes.set_xlabel(label + (" (interim results)" if results.is_interim else ""))
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", color="#e3e7eb", linewidth=0.5)
    axes.spines[["top", "right", "left"]].set_visible(False)
    _write_columns(axes, results)


def _write_columns(axes: Axes, results: Results) -> None:
    def cells(row: Row) -> tuple[str, ...]:
        arm, mean = row.arm, results.scale.mean
        ends = "" if arm.low is None or arm.high is None else f"[{mean(arm.low)}, {mean(arm.high)}]"
        return mean(arm.mean), ends, f"{arm.answered:,}", f"{row.rank or '–'}"

    header = ("rate" if results.scale.rates else "mean", "95% interval", "count", "rank")
    right = 0.0
    for column in zip(header, *map(cells, results.rows), strict=True):
        texts = [
            axes.annotate(
                text.replace("-", "−"),
                (1, place),
                (0, 0),
                xycoords=axes.get_yaxis_transform(),
                textcoords="offset points",
                annotation_clip=False,
                color=_SOFT if place < 0 else _INK,
                ha="right",
                va="center",
            )
            for place, text in enumerate(column, -1)
        ]
        right += 9 + max(text.get_window_extent().width for text in texts) * 72 / axes.figure.dpi
        for text in texts:
            text.set_x(right)
