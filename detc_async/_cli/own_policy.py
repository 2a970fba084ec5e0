"""Reads a `--policy` that may be the user's own, as module:function."""

import inspect
import math
import traceback
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from .._bandit import Bandit
from .._errors import DetcError, InputError, PolicyError, listed, quoted
from .._ledger.location import Location
from .._stray_awaits import is_for_want_of_a_loop
from .._study.opening import open_experiment
from ..policies._policy import (
    ALGORITHMS,
    INFERRED,
    Configured,
    as_policy,
    own_policy,
    plain_value,
    settings_in,
)
from .loading import load

_PACKAGE = Path(__file__).parents[1]


def policy_named(text: str) -> Configured:
    name, _, rest = text.partition(":")
    function, _, settings = rest.partition(":")
    is_built_in = name.strip().lower().replace("_", "-") in ALGORITHMS
    # A researcher's file may well be called ucb.py. With no such file, `ucb:sd` lacks its value.
    is_module = not is_built_in or Path(f"{name}.py").is_file() or Path(name).is_dir()
    if function and "=" not in function and is_module:
        return _loaded(f"{name}:{function}", settings_in(settings, text))
    if not is_built_in:
        raise InputError(
            f"There is no policy {quoted(name)}. Choose from {', '.join(sorted(ALGORITHMS))}. "
            "Or name your own as module:function, or module:function:key=value."
        )
    return as_policy(text)


def _loaded(reference: str, settings: Mapping[str, str]) -> Configured:
    if not (found := as_policy(load(reference, "function"))).is_own:
        values = {key: plain_value(text) for key, text in settings.items()}
        given = {key: value for key, value in found.parameters.items() if value is not INFERRED}
        return found.algorithm.with_parameters(given | values)
    policy = _OwnPolicy(reference)
    known = _parameters_of(policy)
    if unknown := [key for key in settings if key not in known]:
        takes = f"It takes {listed(known)}." if known else "It takes none."
        raise InputError(f"{reference} has no parameter {quoted(unknown[0])}. {takes}")
    return own_policy(
        policy, {key: _value(reference, known[key], text) for key, text in settings.items()}
    )


def with_all_it_needs(policy: Configured) -> Configured:
    """For a command that starts afresh. A later one takes the parameters from the ledger."""
    for key, one in _parameters_of(policy.algorithm.function).items():
        if one.default is one.empty and key not in policy.parameters:
            raise InputError(
                f"{policy.name} needs {quoted(key)}. Give it as {policy.name}:{key}=VALUE."
            )
    return policy


def _parameters_of(function: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """Those that have a name, after the bandit."""
    after = list(inspect.signature(function).parameters.values())[1:]
    return {one.name: one for one in after if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)}


def _value(reference: str, parameter: inspect.Parameter, text: str) -> object:
    """Of the kind that the parameter is annotated with, or else that its default has."""
    kind, value = type(parameter.default).__name__, plain_value(text)
    if is_annotated := parameter.annotation is not parameter.empty:  # It may be a type or its name.
        kind = getattr(parameter.annotation, "__name__", str(parameter.annotation))
        kind = kind.removesuffix(" | None")
    is_number = isinstance(value, float) and math.isfinite(value)
    if isinstance(value, float) and value.is_integer() and kind != "float":
        value = int(value)
    checks = {
        "bool": ("true or false", value in (True, False)),
        "int": ("a whole number", type(value) is int or (is_number and not is_annotated)),
        "float": ("a number", is_number),
    }
    wanted, fits = checks.get(kind, ("", True))
    if not fits:
        raise InputError(f"{reference}'s {parameter.name} must be {wanted}, not {quoted(text)}.")
    return text if kind == "str" else bool(value) if kind == "bool" else value


class _OwnPolicy:
    """It reaches another process as its name, so it may be something that pickle can't send."""

    def __init__(self, reference: str) -> None:
        self.__name__ = reference
        self._function = load(reference, "function")
        self.__signature__ = inspect.signature(self._function)

    def __reduce__(self) -> tuple[Any, ...]:
        return _OwnPolicy, (self.__name__,)

    async def __call__(self, bandit: Bandit, **parameters: object) -> None:
        try:
            if not inspect.isawaitable(playing := self._function(bandit, **parameters)):
                raise PolicyError("A policy must be an `async def` function that takes the bandit.")
            await playing
        except Exception as error:
            if is_for_want_of_a_loop(error):
                raise
            raise PolicyError(self._explained(error)) from None

    def _explained(self, error: Exception) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if _PACKAGE not in Path(frame.filename).parents]
        place = ""
        if theirs:  # The last line in their policy's file, though a library may have raised.
            line = [frame.lineno for frame in theirs if frame.filename == theirs[0].filename][-1]
            place = f" at line {line} of {Path(theirs[0].filename).name}"
        if isinstance(error, DetcError):
            return f"{self.__name__} failed{place}. {error}"
        cause = f"{type(error).__name__}: {error}"
        return f"{self.__name__} failed{place}, with {cause}. Correct it, and run this again."


def policy_of(ledger: Location, text: str | None) -> Configured | None:
    """The policy that is given again for a command that decides. It must be the ledger's."""
    if text is None:
        return None
    policy, experiment = policy_named(text), open_experiment(ledger)
    with closing(experiment.store):
        experiment.require_policy(policy)
    return policy
