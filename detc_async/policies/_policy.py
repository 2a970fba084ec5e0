"""A policy with its parameters, and the decorator that declares a built-in one."""

import functools
import inspect
import math
import typing
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from types import NoneType
from typing import Annotated, Any, Concatenate, Literal, ParamSpec

from .._bandit import Bandit, PolicyFunction
from .._errors import InputError, listed, quoted

INFERRED = math.nan
"""The default of `sd` and `gap`: the truth in a simulation; else, for `sd`, half the range."""

P = ParamSpec("P")
Ability = Literal["within", "items", "add", "replan", "raters", "holdout"]
"""To keep to a time, to use items, to take a new arm, to follow any other amendment, to decide
with the raters' leniency taken out, and to let a control keep a share of its batches."""
Parameters = Mapping[str, Any]
Caveat = Callable[[int, float | None, Parameters], str | None]
"""Given the horizon, the gap in sd if it is known, and the parameters: a warning, or None."""


@dataclass(frozen=True)
class Bounds:
    """The values that a numeric parameter may take, both ends included."""

    least: float
    most: float = 1e18


Positive = Annotated[float, Bounds(1e-100, 1e100)]
Rounds = Annotated[int, Bounds(2, 1000)]
Count = Annotated[int, Bounds(1)]


@dataclass(frozen=True)
class Algorithm:
    """What is known of a policy before it has parameters."""

    name: str
    function: Callable[..., Coroutine[Any, Any, None]]
    version: int = 1
    two_armed: bool = False
    needs_horizon: bool = True
    from_history: bool = False
    """It keeps no state of its own, so it resumes on any history with no replay."""
    caveat: Caveat | None = None
    constants: Mapping[str, float] = field(default_factory=dict)
    fault: Callable[[Parameters], str | None] | None = None
    """What is wrong with parameters that are each right alone."""
    able: tuple[Ability, ...] = ()
    commits: bool = True
    """Without it, the policy only measures: all its rounds are waits, and the verdict picks."""
    least_rounds: tuple[int, int] = (0, 0)
    """The rounds that it needs to spend more budget, and to try a new arm."""

    @functools.cached_property
    def defaults(self) -> dict[str, Any]:
        parameters = list(inspect.signature(self.function).parameters.values())[1:]
        return {parameter.name: parameter.default for parameter in parameters}

    def with_parameters(self, given: Parameters) -> "Configured":
        hints = typing.get_type_hints(self.function, include_extras=True)
        parameters = dict(self.defaults)
        for key, value in given.items():
            if key not in parameters:
                known = f"It takes {listed(parameters)}." if parameters else "It takes none."
                raise InputError(f"{self.name} has no parameter {quoted(key)}. {known}")
            if value is not None:
                parameters[key] = _checked(f"{self.name}'s {key}", value, hints[key])
        if self.fault and (fault := self.fault(parameters)):
            raise InputError(f"{self.name} {fault}.")
        return Configured(parameters, self)


ALGORITHMS: dict[str, Algorithm] = {}
_FACTORIES: dict[object, Algorithm] = {}


@dataclass(frozen=True, repr=False)
class Policy(ABC):
    """A built-in policy with its parameters. Like a policy of your own, it takes a bandit."""

    parameters: Parameters

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def __call__(self, bandit: Bandit) -> Coroutine[Any, Any, None]: ...


@dataclass(frozen=True, repr=False)
class Configured(Policy):
    """A policy as the package sees it, a user's own included: with its algorithm in view."""

    algorithm: Algorithm

    @property
    def name(self) -> str:
        return self.algorithm.name

    @property
    def minimizes(self) -> bool:
        """Whether it was itself told that lower is better, so that it takes rewards as they are."""
        return not self.is_own and bool(self.parameters.get("minimize"))

    @property
    def is_own(self) -> bool:
        """Whether the user wrote it."""
        return self.algorithm.version == 0

    @property
    def can_replan(self) -> bool:
        """Whether it can go on when its budget or its arms have changed."""
        return "replan" in self.algorithm.able

    @property
    def plans_its_rounds(self) -> bool:
        """Whether it compares the arms in a few rounds, whose number is fixed at the start."""
        return "within" in self.algorithm.able

    @property
    def only_measures(self) -> bool:
        return not self.algorithm.commits

    @property
    def waits(self) -> int:
        """For a policy that can keep to a time: the most rounds before its decision."""
        rounds = None if self.is_own else self.parameters.get("rounds")
        return int(rounds or 1) - self.algorithm.commits

    def __call__(self, bandit: Bandit) -> Coroutine[Any, Any, None]:
        return self.algorithm.function(bandit, **self.parameters)

    def __repr__(self) -> str:
        """The policy as `--policy` spells it, with defaults left out."""
        defaults = self.algorithm.defaults
        changed = [
            f"{key}={value if isinstance(value, str) else str(value).lower()}"
            for key, value in self.parameters.items()
            if value is not INFERRED and (key not in defaults or value != defaults[key])
        ]
        return f"{self.name}:{','.join(changed)}" if changed else self.name

    def __reduce__(self) -> tuple[Any, ...]:
        # The function's own name now belongs to its factory, so pickle can't find it.
        if ALGORITHMS.get(self.name) is not self.algorithm:
            return own_policy, (self.algorithm.function, self.parameters)
        given = {key: value for key, value in self.parameters.items() if value is not INFERRED}
        return named_policy, (self.name, given)


def named_policy(name: str, parameters: Parameters) -> Configured:
    if name not in ALGORITHMS:
        raise InputError(
            f"There is no policy {quoted(name)}. Choose from {', '.join(sorted(ALGORITHMS))}."
        )
    return ALGORITHMS[name].with_parameters(parameters)


def own_policy(
    function: Callable[..., Coroutine[Any, Any, None]], parameters: Parameters
) -> Configured:
    named = function.func if isinstance(function, functools.partial) else function
    name = getattr(named, "__name__", type(named).__name__)
    return Configured(parameters, Algorithm(name, function, version=0, needs_horizon=False))


def absent_policy(name: str, parameters: Parameters) -> Configured:
    """Stands for a user's own policy, outside their program."""

    async def absent(_: Bandit) -> None:
        raise InputError(f"The policy {quoted(name)} is your own. Carry on from your program.")

    return Configured(parameters, Algorithm(name, absent, version=0, needs_horizon=False))


def as_policy(policy: PolicyFunction | str) -> Configured:
    """Take a built-in policy, its `--policy` spelling, or a user's coroutine function."""
    if isinstance(policy, Configured):
        return policy
    if isinstance(policy, str):
        return _parse(policy)
    if not callable(policy):
        raise InputError(
            f"{quoted(policy)} is not a policy. Pass one such as policies.detc_auto(), "
            "or an async function that takes the bandit, without calling it."
        )
    if inspect.isfunction(policy) and policy in _FACTORIES:  # It was not called.
        return _FACTORIES[policy].with_parameters({})
    return own_policy(policy, {})


def fitted(
    policy: Configured, arms: int, horizon: int | None, sd: float | None, gap: float | None
) -> Configured:
    """Check that the policy suits the experiment, and fill in the `sd` and `gap` it left open."""
    algorithm = policy.algorithm
    if algorithm.two_armed and arms != 2:
        raise InputError(
            f"{policy.name} takes exactly two arms, not {arms}. Use detc-auto or detc-k for more."
        )
    if algorithm.needs_horizon and horizon is None:
        raise InputError(f"{policy.name} needs a horizon. Give one, or use detc-anytime.")
    parameters = dict(policy.parameters)
    for key, known, fix in (
        ("sd", sd, "the rewards' standard deviation. Declare their range, or give it"),
        ("gap", gap, "the gap between the two best means, above zero. Give it"),
    ):
        if parameters.get(key) is INFERRED:
            if not known:
                raise InputError(f"{policy.name} needs {fix}, as in {policy.name}:{key}=0.5.")
            parameters[key] = known
    return replace(policy, parameters=parameters)


def require_able(policy: Configured, ability: Ability, deed: str) -> None:
    if ability not in policy.algorithm.able:
        able = sorted(name for name, other in ALGORITHMS.items() if ability in other.able)
        raise InputError(f"{policy.name} can't {deed}. Use a study with one of {', '.join(able)}.")


def minimizing(policy: Configured, minimize: bool | None) -> bool:
    """Whether lower is better: the experiment's setting, or else the policy's own parameter."""
    if minimize not in (None, True, False):
        raise InputError(f"minimize is True or False, not {quoted(minimize)}.")
    if minimize is not None and not minimize and policy.minimizes:
        raise InputError(f"minimize=False contradicts the policy {policy!r}. Leave one out.")
    return bool(minimize) or policy.minimizes


def warning_for(policy: Configured, horizon: int | None, gap: float | None) -> str | None:
    """Plain words for a fitted policy that is used where its constants fail."""
    caveat = policy.algorithm.caveat
    if caveat is None or horizon is None:
        return None
    gap = policy.parameters.get("gap", gap)
    fault = caveat(horizon, gap and gap / policy.parameters["sd"], policy.parameters)
    return fault and f"{policy.name} {fault}. detc-auto is made for this case."


def algorithm(
    name: str, **traits: Any
) -> Callable[[Callable[Concatenate[Bandit, P], Coroutine[Any, Any, None]]], Callable[P, Policy]]:
    """Register `async def f(bandit, *, ...)`, and turn it into the factory `f(...) -> Policy`."""

    def register(
        function: Callable[Concatenate[Bandit, P], Coroutine[Any, Any, None]],
    ) -> Callable[P, Policy]:
        declared = ALGORITHMS[name] = Algorithm(name, function, **traits)

        @functools.wraps(function)
        def factory(*positional: P.args, **given: P.kwargs) -> Policy:
            if positional:
                raise InputError(f"Give {name}'s parameters by name: {listed(declared.defaults)}.")
            return declared.with_parameters(given)

        keywords = list(inspect.signature(function).parameters.values())[1:]
        vars(factory)["__signature__"] = inspect.Signature(keywords, return_annotation=Policy)
        _FACTORIES[factory] = declared
        return factory

    return register


def settings_in(text: str, whole: str) -> dict[str, str]:
    """Read the key=value part of the policy that is spelled `whole`."""
    settings = {}
    for setting in filter(None, text.split(",")):
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(
                f"Can't read {quoted(setting)} in the policy {quoted(whole)}. "
                "Write NAME:key=value,key=value, as in detc-auto:rounds=6."
            )
        settings[key.replace("-", "_")] = value
    return settings


def plain_value(text: str) -> object:
    """A number, true or false, or else the text."""
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)


def _parse(text: str) -> Configured:
    name, _, settings = text.partition(":")
    parameters = {key: plain_value(value) for key, value in settings_in(settings, text).items()}
    return named_policy(name.strip().lower().replace("_", "-"), parameters)


def _checked(label: str, value: object, hint: Any) -> object:
    if NoneType in typing.get_args(hint):
        hint = typing.get_args(hint)[0]
    if hint is bool:
        if value in (True, False):
            return bool(value)
        wanted = "true or false"
    elif typing.get_origin(hint) is Annotated:
        kind, bounds = typing.get_args(hint)
        if isinstance(value, Real) and bounds.least <= value <= bounds.most:
            if kind is float:
                return float(value)
            if isinstance(value, Integral) or float(value).is_integer():
                return math.floor(value)
            value = float(value)
        number = "a whole number" if kind is int else "a number"
        wanted = f"{number} from {bounds.least:g} to {bounds.most:g}"
        wanted = "a number above zero" if hint is Positive else wanted
    else:
        if value in typing.get_args(hint):
            return value
        wanted = f"one of {listed(typing.get_args(hint))}"
    shown = f"{value:g}" if isinstance(value, float) else quoted(value)
    raise InputError(f"{label} must be {wanted}, not {shown}.")
