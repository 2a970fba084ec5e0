"""Turns the options that `simulate`, `compare` and `plan` share into a problem and policies."""

import logging
from pathlib import Path

from .._errors import InputError
from .._experiment.plan import checked_arms
from .._tables.labels import parse_labels
from ..policies._policy import Configured, as_policy
from ..simulation import Problem, bernoulli, gaussian
from ..simulation._data import Columns, read_problem
from ..simulation._monte_carlo import is_too_slow
from ..simulation._pairs import as_pairs
from ..simulation._problems import Panel, PerArm
from . import options
from .own_policy import policy_named, with_all_it_needs
from .scenario_options import ArmOptions, DataOptions
from .terminal import note, shortened

_EXAMPLE_MEANS = "0.7,0.5"
_ARMS_SHOWN = 5
_ON_ITEMS = ["best-arm", "uniform"]


def problem_of(arms: ArmOptions, data: DataOptions) -> Problem:
    if arms.pairs and arms.sd is not None:
        raise InputError("With --pairs, the strengths say how sure a win is. Leave out --sd.")
    return as_pairs(_as_given(arms, data)) if arms.pairs else _as_given(arms, data)


def _as_given(arms: ArmOptions, data: DataOptions) -> Problem:
    if sum(source is not None for source in (arms.means, arms.rates, data.path)) > 1:
        raise InputError("Give only one of --means, --rates and --data.")
    if (arms.rates or data.path) and (arms.sd is not None or arms.drift):
        raise InputError("--sd and --drift go with --means only. Leave them out.")
    if data.path is not None:
        return _from_file(data.path, data, arms)
    if any(data._replace(encoding=None, sheet=None, decimal=None)):
        raise InputError("Columns, --map and --where describe a file. Add --data FILE.")
    if arms.rates is not None:
        return bernoulli(_named(options.numbers(arms.rates, "--rates"), arms.names))
    means = options.numbers(_EXAMPLE_MEANS if arms.means is None else arms.means, "--means")
    sd = 1.0 if arms.sd is None else arms.sd
    return gaussian(_named(means, arms.names), sd, drift=arms.drift or 0)


def _named(values: list[float], given: str | None) -> PerArm:
    if given is None:
        return values
    names = checked_arms(options.names(given))
    if len(names) != len(values):
        raise InputError(
            f"--arms has {len(names)} names for {len(values)} arms. "
            "Give one for each of --means or --rates."
        )
    return dict(zip(names, values, strict=True))


def _from_file(path: Path, data: DataOptions, arms: ArmOptions) -> Problem:
    if not data.arm_column or arms.names:
        raise InputError("With --data, name the column that holds the arms: --arm-column NAME.")
    counts = parse_labels(data.count_columns or (), "--count-column")
    columns = Columns(
        arm=data.arm_column,
        reward=data.reward_column,
        counts={column: reward for column, reward in counts.items() if reward is not None},
        trials=data.trials_column,
        item=data.item_column,
        rater=data.rater_column,
        per_rater=data.per_rater,
        rival=data.rival_column,
    )
    hints = options.hints(data.encoding, data.sheet, data.decimal)
    return read_problem(path, columns, parse_labels(data.labels or ()), data.where or (), hints)


def chosen_policies(
    given: list[str] | None, defaults: list[str], problem: Problem, horizon: int, arms: ArmOptions
) -> list[Configured]:
    """What the user asked for, or those of the defaults that suit the problem."""
    if given:
        return [with_all_it_needs(policy_named(text)) for text in given]
    policies = []
    for policy in map(
        as_policy,
        _ON_ITEMS if problem.items or problem.pairs or isinstance(problem, Panel) else defaults,
    ):
        if is_too_slow(policy, horizon):
            note(f"{policy.name} is left out, as it would take {horizon:,} rounds.")
        elif (
            arms.control
            and arms.holdout not in ("0", "0%")
            and "holdout" not in policy.algorithm.able
        ):
            note(f"{policy.name} is left out, as it can't keep a holdout.")
        elif len(problem.arms) == 2 or not policy.algorithm.two_armed:
            policies.append(policy)
    return policies


def usual_horizon(problem: Problem) -> int:
    if isinstance(problem, Panel) or problem.pairs:
        return 100 * len(problem.arms)
    return len(problem.items) * len(problem.arms) if problem.items else 10_000


def describe(problem: Problem, minimize: bool) -> str:
    ranked = sorted(problem.means.items(), key=lambda item: item[1] if minimize else -item[1])
    shown = [f"{shortened(arm, 30)} {mean:.5g}" for arm, mean in ranked[:_ARMS_SHOWN]]
    more = f", and {len(ranked) - _ARMS_SHOWN:,} more" if len(ranked) > _ARMS_SHOWN else ""
    sense = "; lower is better" if minimize else ""
    if problem.pairs:
        return f"True means against all the others: {', '.join(shown)}{more}."
    return f"True means: {', '.join(shown)}{more} (sd {problem.sd:.3g}{sense})."


def warn_only_once() -> None:
    """Each policy's run would give the same notice, such as one about the deadline."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        was_said = (message := record.getMessage()) in said
        said.add(message)
        return not was_said

    logging.getLogger("detc_async").addFilter(is_new)
