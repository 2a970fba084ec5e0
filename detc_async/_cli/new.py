"""`detc new`."""

from pathlib import Path
from typing import Annotated, Any

from .._durations import spoken
from .._errors import InputError
from ..events import Event, Notice
from . import options as o
from .terminal import command_line, remark, show


def new(
    ledger: o.Ledger,
    arms: o.ArmNames = None,
    arms_file: Annotated[
        Path | None,
        o.option("--arms-file", "FILE", "A table with a `name` column; the others become fields."),
    ] = None,
    horizon: Annotated[str | None, o.option("--horizon", "T", "The budget of pulls.")] = None,
    rewards: Annotated[
        str, o.option("--rewards", "KIND", "binary, real, or a range such as 1:5.")
    ] = "real",
    policy: Annotated[
        str, o.option("--policy", "NAME[:key=value,...]", "See `detc policies`.")
    ] = "detc-auto",
    seed: Annotated[int | None, o.option("--seed", "S", "Default: a random one.")] = None,
    minimize: o.Minimize = False,
    combine: Annotated[
        str, o.option("--combine", "HOW", "Several answers to a pull: first, mean or max.")
    ] = "first",
    quorum: o.Quorum = None,
    deadline: o.Deadline = None,
    on_timeout: o.OnTimeout = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
) -> None:
    """Create the ledger of a live experiment. It never overwrites.

    \b
    Example:
      detc new study.db --arms short,long --horizon 2000 --rewards 1:5
    """
    from .. import Study
    from .._experiment.spec import FATES

    if (arms is None) == (arms_file is None):
        raise InputError("Give the arms one way: --arms a,b or --arms-file FILE.")
    settings: dict[str, Any] = {
        "combine": combine.lower(),
        **o.timing(quorum, deadline, on_timeout),
    }
    with Study.create(
        ledger,
        policy,
        arms=arms_file or o.names(arms or ""),
        horizon=None if horizon is None else o.horizon(horizon),
        rewards=(rewards := rewards.strip().lower()),
        seed=seed,
        minimize=minimize or None,
        encoding=encoding,
        sheet=sheet,
        on_event=_warn,
        **settings,
    ) as study:
        found = study.status()
    budget = f"{found.horizon:,} pulls" if found.horizon else "no horizon"
    kind = f"{rewards} rewards{' (lower is better)' if found.minimize else ''}"
    show(f"Created {ledger}: {len(found.arms):,} arms, {budget}, {kind}, {found.policy}.")
    if study.deadline:
        since = "their hand-out" if study.on_timeout == "zero" else "a round's first hand-out"
        show(f"{spoken(study.deadline)} after {since}, unanswered pulls {FATES[study.on_timeout]}.")
    remark(f"Next: get the first batch with {command_line('next', ledger)} > batch.csv")


def _warn(event: Event) -> None:
    if isinstance(event, Notice):
        remark(f"Warning: {event.message}")
