"""The options that `simulate`, `compare` and `plan` share. `scenario` turns them into objects."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

from . import options as o
from .options import option

Policies = Annotated[
    list[str] | None,
    option(
        "--policy",
        "POLICY",
        "NAME[:key=value,...] from `detc policies`, or module:function[:key=value,...]. Repeats.",
    ),
]
Seed = Annotated[int, option("--seed", "S", "The same seed gives the same result.")]


class ArmOptions(NamedTuple):
    """Arms that the user makes up."""

    means: Annotated[
        str | None, option("--means", "M,M", "Each variant's mean reward, on a bell curve.")
    ] = None
    sd: Annotated[
        float | None, option("--sd", "SD", "A reward's standard deviation. Default: 1.")
    ] = None
    rates: Annotated[
        str | None, option("--rates", "P,P", "Or each variant's chance of a 1, as for clicks.")
    ] = None
    names: o.ArmNames = None
    minimize: o.Minimize = False
    drift: Annotated[
        float | None,
        option("--drift", "SD", "Shift all --means alike in each round, by about this much."),
    ] = None
    pairs: Annotated[
        bool, option("--pairs", None, "Compare two at a time. --means are strengths, in log-odds.")
    ] = False
    control: o.Control = None
    holdout: o.Holdout = None
    margin: o.Margin = None

    def aims(self) -> dict[str, Any]:
        return {"control": self.control, "holdout": self.holdout, "margin": self.margin}


class WaitOptions(NamedTuple):
    """Who answers, and when a round stops waiting for them."""

    latency: Annotated[
        str | None,
        option(
            "--latency",
            "DELAY",
            "Each reward's delay: 2h, exp:30m, lognormal:30m,1.5 or FILE[:COLUMN]. Default: 1h.",
        ),
    ] = None
    workers: Annotated[
        int | None, option("--workers", "N", "At most N pulls in progress at once.")
    ] = None
    dropout: Annotated[float, option("--dropout", "P", "The share of pulls never answered.")] = 0.0
    within: o.Within = None
    quorum: o.Quorum = None
    deadline: o.Deadline = None
    on_timeout: o.OnTimeout = None

    def crowd(self, usual_latency: str = "1h") -> dict[str, Any]:
        latency = usual_latency if self.latency is None else self.latency
        return {"latency": latency, "workers": self.workers, "dropout": self.dropout}

    def rules(self) -> dict[str, Any]:
        return o.timing(self.quorum, self.deadline, self.on_timeout, self.within)


class DataOptions(NamedTuple):
    """Arms from the file of an earlier study."""

    path: Annotated[
        Path | None, option("--data", "FILE", "Draw rewards from an earlier study's file.")
    ] = None
    arm_column: Annotated[str | None, option("--arm-column", "NAME", "Its column of arms.")] = None
    rival_column: Annotated[
        str | None, option("--rival-column", "NAME", "With pairs: its column of arms shown second.")
    ] = None
    reward_column: Annotated[
        str | None, option("--reward-column", "NAME", "Its column of rewards.")
    ] = None
    count_columns: Annotated[
        list[str] | None,
        option("--count-column", "NAME=REWARD", "Or: a column that counts one reward. Repeats."),
    ] = None
    trials_column: Annotated[
        str | None,
        option("--trials-column", "NAME", "Its column of trials, if the rewards count successes."),
    ] = None
    item_column: Annotated[
        str | None,
        option("--item-column", "NAME", "Its column of test cases, if every arm met each one."),
    ] = None
    rater_column: Annotated[
        str | None,
        option("--rater-column", "NAME", "Its column of raters: replay each one's habits."),
    ] = None
    per_rater: o.PerRater = None
    labels: o.Labels = None
    where: o.Where = None
    encoding: o.Encoding = None
    sheet: o.Sheet = None
    decimal: o.DecimalMark = None
