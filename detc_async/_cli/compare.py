"""`detc compare`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from .._durations import spoken
from .._errors import InputError
from . import options as o
from .groups import with_groups
from .scenario_options import ArmOptions, DataOptions, Policies, Seed, WaitOptions
from .terminal import progress_bars, remark, set_up_logging, show, show_json, show_table

if TYPE_CHECKING:
    from ..simulation import Comparison

_DEFAULT_POLICIES = ["detc-auto", "detc-unknown-batched", "ucb", "thompson:rounds=8", "uniform"]
_KEY = (
    "gap       How far apart the two best arms (variants) are.",
    "horizon   The budget of pulls. A pull is one trial of one arm.",
    "regret    The reward lost by pulling worse arms: the mean of all runs, ± its standard error.",
    "90%, 99%  The regret that this share of the runs did not exceed.",
    "rounds    How many times the policy waited for answers: the mean, then the most in any run.",
    "wrong     The share of runs in which the arm that got the most pulls was not the best.",
    "missed    The share of runs in which the winner was not the best arm.",
    "worse by  How much worse the winner was than the best arm, on average.",
)


@with_groups
def compare(
    *,
    horizon: Annotated[
        list[str] | None,
        o.option("--horizon", "T[,T]", "The budget of pulls, or several to try. Default: 10000."),
    ] = None,
    policy: Policies = None,
    runs: Annotated[int, o.option("--runs", "N", "How many times to run each policy.")] = 1000,
    plot: Annotated[Path | None, o.option("--plot", "FILE", "Draw a .png, .svg or .pdf.")] = None,
    output: Annotated[
        Path | None, o.option("--output", "FILE", "Also write a .json, .csv or .xlsx file.", "-o")
    ] = None,
    arms: ArmOptions,
    gaps: Annotated[
        str | None, o.option("--gaps", "G,G", "Try two arms whose means differ by each of these.")
    ] = None,
    waits: WaitOptions,
    data: DataOptions,
    processes: Annotated[
        int | None, o.option("--processes", "N", "How many share the runs. Default: one a core.")
    ] = None,
    seed: Seed = 1,
    as_json: o.AsJson = False,
    log_level: o.LogLevel = None,
    log_json: o.LogJson = False,
) -> None:
    """Compare policies over many seeded runs.

    \b
    Example:
      detc compare --means 0.2,0 --horizon 1e3,1e4 --policy detc-auto --policy ucb --plot out.png
    """
    set_up_logging(log_level, log_json)
    from .. import simulation
    from .._tables.writer import require_writable
    from ..simulation._compare import log_warnings
    from .scenario import chosen_policies, describe, problem_of, usual_horizon, warn_only_once

    for path in filter(None, (output, plot)):
        require_writable(path, data.path)
    if plot:
        from ..simulation import _plots as plots

        plots.require_plot_format(plot)
    variants = [arms]
    if gaps is not None:
        sizes = o.numbers(gaps, "--gaps")
        if arms.means or arms.rates or data.path or min(sizes, default=0) <= 0:
            raise InputError("--gaps takes numbers above zero, and no --means, --rates or --data.")
        variants = [arms._replace(means=f"{size},0") for size in sizes]
    problems = [problem_of(variant, data) for variant in variants]
    lengths = [length for text in horizon or () for length in o.horizons(text)]
    lengths = lengths or [usual_horizon(problems[0])]
    crowd, minimize = waits.crowd(), arms.minimize

    warn_only_once()
    with progress_bars(["runs"]) as update:
        results = simulation.compare(
            chosen_policies(policy, _DEFAULT_POLICIES, problems[0], max(lengths), arms),
            problems,
            horizon=lengths,
            runs=runs,
            seed=seed,
            minimize=minimize or None,
            processes=processes,
            **arms.aims(),
            **crowd,
            **waits.rules(),
            on_progress=lambda done, total: update(0, done, total, f"{done:,} of {total:,}"),
        )
    log_warnings(results)

    if as_json:
        show_json({"results": results})
    else:
        heading = f"Two arms, sd {problems[0].sd:g}." if gaps else describe(problems[0], minimize)
        show(f"{heading} {runs:,} runs each; latency {crowd['latency']}.", "")
        _show(results)
        show(
            "",
            *_KEY,
            f"A mistake rarer than 1 run in {runs:,} may not show. Raise --runs to see it.",
        )
    if output:
        _write(output, results)
    if plot:
        plots.plot_comparison(results, plot)
        remark(f"Drew {plot}.")


def _show(results: "list[Comparison]") -> None:
    def figure(value: float) -> str:
        return f"{value:,.1f}" if value >= 1 else f"{value:.2g}"

    rows = [
        (
            *(row.policy, f"{row.gap:.3g}", f"{row.horizon:,}"),
            *map(figure, (row.regret_mean, row.regret_se, row.regret_p90, row.regret_p99)),
            *(figure(row.rounds_mean), f"{row.rounds_max:,}", f"{row.wrong_share:.1%}"),
            *(f"{row.miss_share:.1%}", f"{row.shortfall_mean:.2g}"),
            *map(spoken, (row.decided_seconds_mean, row.elapsed_seconds_mean)),
        )
        for row in results
    ]
    header = (
        *("policy", "gap", "horizon", "regret", "±", "90%", "99%", "rounds", "max"),
        *("wrong", "missed", "worse by", "decides in", "ends in"),
    )
    show_table(header, rows, "<" + ">" * (len(header) - 1))


def _write(path: Path, results: "list[Comparison]") -> None:
    import json

    from .._tables.writer import write_table

    rows = [dataclasses.asdict(result) for result in results]
    if path.suffix.lower() == ".json":
        path.write_text(json.dumps({"results": rows}, indent=2) + "\n", encoding="utf-8")
    else:
        write_table(path, list(rows[0]), [list(row.values()) for row in rows])
    remark(f"Wrote {path}.")
