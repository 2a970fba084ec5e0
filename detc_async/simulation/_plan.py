"""How many pulls a study needs, what it will cost, and when it will decide."""

import math
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

from .._errors import InputError
from .._report.figures import rounded_up
from .._statistics.winner import gap_of
from ..policies._policy import as_policy
from ._compare import Comparison, compare, rules_for
from ._job import Job
from ._latency import Crowd
from ._monte_carlo import MOST_RATINGS
from ._problems import Panel, Problem, model_of
from ._proof import chance_shown

LARGEST_BUDGET = 10**8
# Means that differ by less than this part of an sd are the same for any practical purpose.
_NEGLIGIBLE = 0.005
# The even split waits once, so another policy must do better by this much to be advised.
_WORTH_WAITING = 0.02
_WORTH_SAVING = _WORTH_PROVING = 0.1
_RUNS, _TIMED_RUNS, _FEWEST_RUNS, _ROUGH_RUNS = 5000, 2000, 1200, 300
_RUNS_WITH_RATERS = 400
_HIGHEST_CHANCE = 0.995


class Option(NamedTuple):
    policy: str
    found: Comparison
    reaches: bool
    """False if no budget gives the chance asked for. `found` is then the most that was tried."""
    shown: float | None = None
    """The chance that a study of that budget ends with its winner shown to be better."""

    @property
    def chance(self) -> float:
        return 1 - self.found.miss_share


class Plan(NamedTuple):
    options: list[Option]
    recommended: Option | None
    note: str


def plan(
    problem: Problem,
    horizon: int | None,
    chance: float | None,
    study: Mapping[str, Any],
    on_progress: Callable[[float, str], object],
) -> Plan:
    """Give `horizon` or `chance`. `study` holds more arguments for `compare`."""
    if (horizon is None) == (chance is None):
        raise InputError("Give either a budget, as --horizon 2000, or a goal, as --chance 0.9.")
    if chance is not None and not 0 < chance <= _HIGHEST_CHANCE:
        raise InputError(f"--chance is a share above 0 and at most {_HIGHEST_CHANCE}, such as 0.9.")
    is_timed = any(study.get(name) for name in ("within", "quorum", "deadline", "dropout"))
    runs = _TIMED_RUNS if is_timed or problem.items else _RUNS
    if chance is not None and runs == _TIMED_RUNS:  # A chance far from a half has less noise.
        runs = max(_FEWEST_RUNS, round(4 * chance * (1 - chance) * runs))
    if isinstance(problem, Panel) or problem.pairs or study.get("control"):  # These are slow.
        runs = _RUNS_WITH_RATERS
    policies = ["uniform", "best-arm", *([] if problem.items or problem.pairs else ["detc-auto"])]
    options = []
    for done, policy in enumerate(policies):

        def trial(budget: int, runs: int, policy: str = policy, done: int = done) -> Option:
            on_progress(done / len(policies), f"{policy}, {budget:,} pulls")
            return Option(
                policy, compare([policy], problem, horizon=budget, runs=runs, **study)[0], True
            )

        if horizon is not None:
            options.append(trial(horizon, runs))
        else:
            options.append(
                _least_budget(trial, problem, chance or 0, runs, bool(study.get("minimize")))
            )
        if (last := options[-1]).reaches:
            options[-1] = last._replace(shown=_chance_shown(last, problem, study))
    return _advised(problem, options, chance, study)


def _chance_shown(option: Option, problem: Problem, study: Mapping[str, Any]) -> float:
    model, policy = model_of(problem), as_policy(option.policy)
    crowd = Crowd.of(study.get("latency", 0), study.get("workers"), study.get("dropout", 0.0))
    timing = {name: study.get(name) for name in ("quorum", "deadline", "on_timeout", "within")}
    job = Job(
        problem=model,
        policy=policy,
        horizon=option.found.horizon,
        crowd=crowd,
        rules=rules_for(model, policy, crowd, **timing),
        seed=study.get("seed", 1),
        runs=range(0),
        minimize=bool(study.get("minimize")),
        **{name: study.get(name) for name in ("control", "holdout", "margin")},
    )
    return chance_shown(job, study.get("executor"))


def _least_budget(
    trial: Callable[[int, int], Option], problem: Problem, chance: float, runs: int, minimize: bool
) -> Option:
    """Close in with few runs, then correct with many: the chance's probit grows as √budget."""
    arms, probit = len(problem.arms), NormalDist().inv_cdf
    least, most = arms, _largest_budget(problem)
    by_luck = probit(1 / arms) - 0.1

    def next_budget(last: Option, farthest: float, aim: float) -> int:
        reached = probit(min(max(last.chance, 1 / arms), 1 - 0.5 / last.found.runs))
        factor = (max(0.05, probit(aim) - by_luck) / (reached - by_luck)) ** 2
        budget = last.found.horizon * min(farthest, max(1 / farthest, factor))
        return min(most, max(least, rounded_up(budget)))

    gap = gap_of(problem.means, minimize) or _spread(problem)
    guess = 4 * arms * (problem.sd / gap) ** 2 if gap else least
    rough_runs = min(_ROUGH_RUNS, runs // 4)
    last = trial(min(most, max(least, rounded_up(min(guess, most)))), rough_runs)
    for _ in range(8):
        budget = next_budget(last, 16, chance)
        if abs(math.log(budget / last.found.horizon)) < 0.25:
            break
        last = trial(budget, rough_runs)
    aim, tried = chance + min(0.005, (1 - chance) / 4), list[Option]()
    for step in range(6):
        if any(option.found.horizon == budget for option in tried):
            break
        tried.append(last := trial(budget, runs))
        enough = any(option.chance >= chance for option in tried)
        if chance <= last.chance <= chance + (1 - chance) / 5 or (enough and step):
            break
        budget = next_budget(last, 3, aim)
    if reaching := [option for option in tried if option.chance >= chance]:
        return min(reaching, key=lambda option: option.found.horizon)
    return last._replace(reaches=False)


def _largest_budget(problem: Problem) -> int:
    if problem.items:
        return len(problem.arms) * len(problem.items)
    return MOST_RATINGS // 10 if isinstance(problem, Panel) or problem.pairs else LARGEST_BUDGET


def _spread(problem: Problem) -> float:
    return max(problem.means.values()) - min(problem.means.values())


def _advised(
    problem: Problem, options: list[Option], chance: float | None, study: Mapping[str, Any]
) -> Plan:
    gap = gap_of(problem.means, bool(study.get("minimize")))
    if _spread(problem) <= _NEGLIGIBLE * problem.sd:
        return Plan(options, None, "The arms are too close to matter. Pick any, and run no study.")
    note = ""
    if gap <= _NEGLIGIBLE * problem.sd:
        note = f"The best two arms are too close to matter: they differ by {gap:.2g}. "
    even = options[0]
    if chance is None:
        best = max(options, key=lambda option: option.chance)
        is_even_as_good = best.chance - even.chance < _WORTH_WAITING
        surest = max(options, key=lambda option: option.shown or 0.0)
        if is_even_as_good and (surest.shown or 0.0) - (even.shown or 0.0) >= _WORTH_PROVING:
            return Plan(options, surest, f"{note}{surest.policy} proves its winner most often.")
        if best.chance < 1 / len(problem.arms) + 0.1:
            note += "With this budget and time, the study is hardly better than a guess. "
    elif reaching := [option for option in options if option.reaches]:
        best = min(reaching, key=lambda option: option.found.horizon)
        is_even_as_good = (
            even.reaches and best.found.horizon > (1 - _WORTH_SAVING) * even.found.horizon
        )
    else:
        limit = (
            "in that time" if study.get("within") else f"up to {_largest_budget(problem):,} pulls"
        )
        limit = "on these items" if problem.items else limit
        top = max(option.chance for option in options)
        return Plan(
            options, None, f"{note}No budget would do {limit}: the chance reaches {top:.0%}."
        )
    if is_even_as_good:
        return Plan(
            options, even, f"{note}An even split (uniform) does about as well, and waits once."
        )
    virtue = "finds the best most often" if chance is None else "needs the fewest pulls"
    return Plan(options, best, f"{note}{best.policy} {virtue}.")
