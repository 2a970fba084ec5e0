"""`detc plan`."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from .._durations import spoken
from .._errors import InputError, require_count
from . import options as o
from .groups import with_groups
from .scenario_options import ArmOptions, DataOptions, Seed, WaitOptions
from .terminal import command_line, progress_bars, show, show_json, show_table

if TYPE_CHECKING:
    from ..simulation import Problem
    from ..simulation._plan import Option

_MOST_NAMES = 30
_KEY = (
    "A pull is one rating, message or call, and the horizon is the budget of pulls.",
    "'Proves it' is how often the verdict shows a winner, which takes more than to find one.",
    "'Worse by' is how much worse the winner is than the best variant, on average.",
)


@with_groups
def plan(
    *,
    horizon: Annotated[
        str | None, o.option("--horizon", "T", "The budget: what chance is that?")
    ] = None,
    chance: Annotated[
        float | None, o.option("--chance", "P", "Or the chance of finding the best: what budget?")
    ] = None,
    cost: Annotated[float | None, o.option("--cost", "PRICE", "The price of one pull.")] = None,
    arms: ArmOptions,
    waits: WaitOptions,
    data: DataOptions,
    seed: Seed = 1,
    as_json: o.AsJson = False,
) -> None:
    """Say how many pulls a study needs, what it will cost, and when you will know.

    \b
    Example:
      detc plan --means 4.2,4,3.8,3.5 --sd 1.1 --chance 0.9 --cost 0.12 --latency exp:2h
    """
    from concurrent.futures import ProcessPoolExecutor

    from ..simulation import _plan
    from ..simulation._problems import model_of
    from ..simulation._processes import cores
    from .scenario import describe, problem_of

    if not (arms.means or arms.rates or data.path):
        raise InputError(
            "Give your guess of the arms with --means or --rates, or a pilot as --data."
        )
    if cost is not None and not 0 <= cost < math.inf:
        raise InputError(f"--cost is the price of one pull, 0 or more, not {cost}.")
    if (per_rater := data.per_rater) is not None:
        require_count("--per-rater", per_rater)
    # With no raters to replay, --per-rater only says how many people to pay.
    problem = problem_of(arms, data if data.rater_column else data._replace(per_rater=None))
    crowd, timing, minimize = waits.crowd(), waits.rules(), arms.minimize
    latency = crowd["latency"]
    study = {"seed": seed, "minimize": minimize or None, **arms.aims(), **crowd, **timing}
    with ProcessPoolExecutor(cores()) as pool, progress_bars(["planning"]) as update:
        found = _plan.plan(
            problem,
            None if horizon is None else o.horizon(horizon),
            chance,
            {**study, "executor": pool},
            lambda done, text: update(0, done, 1, text),
        )
    settings = ["--rewards", str(model_of(problem).rewards)]
    if minimize:
        settings.append("--minimize")
    if waits.dropout and waits.deadline is None:
        timing |= _assumed_for_dropout(latency, timing["on_timeout"])
    if problem.pairs:
        settings.append("--pairs")
    for name, value in (arms.aims() | timing).items():
        if value is not None:
            settings += [f"--{name.replace('_', '-')}", str(value)]
    rows = [_row(option, problem, cost, per_rater, settings) for option in found.options]
    advised = found.recommended and rows[found.options.index(found.recommended)]
    if as_json:
        return show_json(
            {"options": rows, "recommended": advised and advised["policy"], "note": found.note}
        )
    show(f"{describe(problem, minimize).replace('True', 'Assumed', 1)} Latency {latency}.", "")
    _show(rows, cost is not None, per_rater is not None)
    show("", *_KEY, "", found.note)
    if advised:
        show("To start that study:", "", f"  {advised['command']}", "")
    if data.path:
        show("The file's best variant was partly lucky, so the real study may need more.")
    return show("If each pull also earns you its reward, as clicks do, detc-auto loses least.")


def _assumed_for_dropout(latency: str, on_timeout: str | None) -> dict[str, str]:
    """The study must be made with the deadline that the simulation had to take."""
    from ..simulation._latency import Crowd

    patience = Crowd.of(latency, None, 0).patience
    return {"deadline": f"{math.ceil(patience)}s", "on_timeout": on_timeout or "reissue"}


def _row(
    option: "Option", problem: "Problem", cost: float | None, per_rater: int | None, more: list[str]
) -> dict[str, Any]:
    found, reaches = option.found, option.reaches
    names = ["--arms", ",".join(problem.arms)]
    if len(problem.arms) > _MOST_NAMES or any("," in arm for arm in problem.arms):
        names = ["--arms-file", "arms.csv"]
    items = ["--items", "items.csv"] if problem.items else []
    words = [*names, *items, "--horizon", found.horizon]
    command = command_line("new", "study.db", *words, "--policy", option.policy, *more)
    raters = math.ceil(found.pulls_mean / per_rater) if per_rater and reaches else None
    paid_for = raters * per_rater if raters and per_rater else found.pulls_mean
    return {
        "policy": option.policy,
        "horizon": found.horizon if reaches else None,
        "cost": cost * paid_for if reaches and cost is not None else None,
        "chance_best": option.chance,
        "decided_seconds": found.decided_seconds_mean if reaches else None,
        "command": command if reaches else None,
        "pulls": found.pulls_mean if reaches else None,
        "shortfall": found.shortfall_mean,
        "raters": raters,
        "chance_shown": option.shown,
    }


def _show(rows: list[dict[str, Any]], has_cost: bool, has_raters: bool) -> None:
    columns: dict[str, tuple[str, Callable[[Any], str]]] = {
        "policy": ("policy", str),
        "horizon": ("horizon", "{:,}".format),
        "pulls": ("pulls used", "{:,.0f}".format),
        "raters": ("raters", "{:,}".format),
        "cost": ("cost", "{:,.2f}".format),
        "chance_best": ("finds the best", "{:.0%}".format),
        "chance_shown": ("proves it", "{:.0%}".format),
        "shortfall": ("worse by", "{:.2g}".format),
        "decided_seconds": ("decides in", spoken),
    }
    if not has_raters:
        del columns["raters"]
    if not has_cost:
        del columns["cost"]

    def cell(row: dict[str, Any], key: str) -> str:
        if row[key] is None:
            return "none would do" if key == "horizon" else "–"
        return columns[key][1](row[key])

    header = [title for title, _ in columns.values()]
    cells = ([cell(row, key) for key in columns] for row in rows)
    show_table(header, cells, "<" + ">" * (len(header) - 1))
