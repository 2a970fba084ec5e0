"""Plots of a comparison: regret against the horizon or the gap, and against elapsed time."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from .._errors import InputError, needs_extra
from ._compare import Comparison
from ._problems import Problem

with needs_extra("plot"):
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "osD^vP"
_YEAR = 31_557_600
_TIMES = {
    1e-3: "1 ms",
    1: "1 s",
    60: "1 min",
    3600: "1 hour",
    86_400: "1 day",
    604_800: "1 week",
    _YEAR / 12: "1 month",
    _YEAR: "1 year",
    10 * _YEAR: "10 years",
    100 * _YEAR: "100 years",
}


def require_plot_format(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Can't draw {path}. End its name with {', '.join(_FORMATS)}.")


def by_policy(results: Sequence[Comparison]) -> list[tuple[list[Comparison], dict[str, Any]]]:
    """Each policy's results, with a style that it keeps in every panel."""
    groups: defaultdict[str, list[Comparison]] = defaultdict(list)
    for result in results:
        groups[result.policy].append(result)
    styles = zip(groups.items(), cycle(_COLOURS), cycle(_MARKERS), strict=False)
    return [
        (rows, {"label": policy, "color": colour, "marker": marker})
        for (policy, rows), colour, marker in styles
    ]


def tidy(axes: Axes, x_label: str, y_label: str, title: str) -> None:
    axes.set(xscale="log", yscale="log", xlabel=x_label, ylabel=y_label, title=title)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axes.yaxis.set_minor_formatter(
        lambda value, _: f"{value:,.10g}" if _is_labelled(axes, value) else ""
    )
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _is_labelled(axes: Axes, value: float) -> bool:
    low, high = axes.get_ylim()
    return f"{value:e}"[0] in ("2345678" if high < 4 * low else "25" if high < 300 * low else "")


def draw_waits(axes: Axes, results: Sequence[Comparison]) -> None:
    """Regret against elapsed time, or rounds if nothing takes time. Of a sweep, only its end."""
    horizon, gap = case = max((row.horizon, row.gap) for row in results)
    results = [row for row in results if (row.horizon, row.gap) == case]
    timed = all(result.elapsed_seconds_mean > 0 for result in results)
    for rows, style in by_policy(results):
        waits = [row.elapsed_seconds_mean if timed else row.rounds_mean for row in rows]
        _series(axes, waits, rows, style, joined=False)
    title = f"Regret against waiting (horizon {horizon:,}, gap {gap:.3g})"
    tidy(axes, "elapsed time" if timed else "rounds", "mean regret", title)
    low, high = axes.get_xlim()
    ticks = {seconds: label for seconds, label in _TIMES.items() if low <= seconds <= high}
    if timed and len(ticks) > 1:
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.set_xticks([], minor=True)
    elif timed:
        axes.set_xlabel("elapsed seconds")


def _series(
    axes: Axes, xs: list[float], rows: list[Comparison], style: dict[str, Any], joined: bool = True
) -> None:
    axes.errorbar(
        xs,
        [row.regret_mean for row in rows],
        [min(2 * row.regret_se, 0.9 * row.regret_mean) for row in rows],
        linestyle="-" if joined else "none",
        **style,
    )


def _lower_bound(problem: Problem, horizon: int, minimize: bool) -> float:
    """Lai and Robbins's rate. It is a limit: at a finite horizon a policy can be below it."""
    gaps = filter(None, (problem.regret({arm: 1}, minimize=minimize) for arm in problem.arms))
    variance = problem.sd**2
    return sum(2 * variance / gap * math.log(horizon) for gap in gaps)


def plot_comparison(
    results: Sequence[Comparison], problems: Sequence[Problem], path: Path, minimize: bool = False
) -> None:
    if not any(result.regret_mean > 0 for result in results):
        raise InputError("There is no regret to plot, as the arms are equal. Give them a gap.")
    figure = Figure(figsize=(12, 5), layout="constrained")
    left, right = figure.subplots(1, 2)
    horizons = sorted({result.horizon for result in results})
    over_gaps = len(problems) > 1
    if over_gaps:  # With both sweeps, show the gaps at the longest horizon.
        results = [result for result in results if result.horizon == horizons[-1]]
        cases = sorted(((p.gap, p, horizons[-1]) for p in problems), key=lambda case: case[0])
    else:
        ends = horizons if len(horizons) > 1 else [horizons[0] // 2, horizons[0] * 2]
        cases = [(horizon, problems[0], horizon) for horizon in ends]

    for rows, style in by_policy(results):
        rows.sort(key=lambda row: (row.gap, row.horizon))
        _series(left, [row.gap if over_gaps else row.horizon for row in rows], rows, style)
    xs = [x for x, _, _ in cases]
    bounds = [_lower_bound(problem, horizon, minimize) for _, problem, horizon in cases]
    left.plot(xs, bounds, "--", color="grey", label="lower bound as T → ∞: Σ 2σ² log T/Δ")
    if len(problems[0].arms) == 2:
        known = [bound / 4 for bound in bounds]
        left.plot(xs, known, ":", color="grey", label="the same, gap known: σ² log T/(2Δ)")
    sweep = "gap" if over_gaps else "horizon"
    tidy(left, sweep, "mean regret (bars: 2 standard errors)", f"Regret against {sweep}")
    draw_waits(right, results)
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=120)
