"""The library's front doors: `run` and `resume`."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from os import PathLike
from pathlib import Path

from .._bandit import PolicyFunction
from .._durations import Duration
from .._errors import InputError, quoted
from .._experiment.experiment import Experiment
from .._experiment.spec import Arms, OnTimeout, Rules, Spec
from .._experiment.store import MemoryStore
from .._ledger.database import scheduler_lock
from .._ledger.ledger import Ledger
from .._ledger.opening import open_study
from .._values import Result, RewardRange
from ..backends._backend import Backend, Stop
from ..events import Event
from ..policies._policy import as_policy, fitted, warning_for
from .scheduler import Scheduler

Subscriber = Callable[[Event], object]


async def run(
    policy: PolicyFunction | str,
    backend: Backend,
    *,
    arms: Arms,
    horizon: int | None = None,
    rewards: str | tuple[float, float] | None = None,
    seed: int | None = None,
    ledger: str | PathLike[str] | None = None,
    quorum: float | None = None,
    deadline: Duration | None = None,
    on_timeout: OnTimeout | None = None,
    on_event: Subscriber | None = None,
    stop: Stop | None = None,
) -> Result:
    """Run an experiment to its end, and return its result.

    Args:
        policy: A built-in policy, its `--policy` spelling, or your own coroutine function.
        backend: Carries pulls out and rewards back.
        arms: Their names, or a dict from each name to its fields.
        horizon: The budget of pulls. Only `detc-anytime` and your own policies can do without.
        rewards: "binary", "real" (the default), or a range such as "1:5" or (1, 5).
        seed: Fixes the policy's random choices and the order of each batch.
        ledger: A file that holds the experiment. If it exists, the run carries on from it.
        quorum: The share of a round's rewards that closes it. By default, all.
        deadline: The longest wait for a round: seconds, a timedelta, or text such as "2h".
        on_timeout: What an unanswered pull then becomes: "drop" (the default), "zero", "reissue".
        on_event: Called with each event of `detc_async.events`. It must not block.
        stop: Set this event to end the run early and still get a result.
    """
    _check(backend, on_event)
    chosen = as_policy(policy)
    declared = None if rewards is None else RewardRange.parse(rewards)
    true_range, sd, gap = backend._truth()
    spec = Spec.new(arms, horizon, declared or true_range, seed)

    path = None if ledger is None else Path(ledger)
    if path is None or not path.exists():  # A stat is quicker than a thread.
        ready = fitted(chosen, len(spec.arms), spec.horizon, sd or spec.rewards.half, gap)
        rules = Rules().changed(spec.rewards, quorum, deadline, on_timeout)
        if path is None:
            return await _drive(
                Experiment(spec, rules, MemoryStore(), ready), backend, on_timeout, on_event, stop
            )
        with suppress(FileExistsError):  # Another run got there first: join it.
            Ledger.create(path, spec, rules, ready)

    with open_study(path) as study, scheduler_lock(path):
        study.require_same(spec, chosen, seed, declared)
        rules = study.rules.changed(study.spec.rewards, quorum, deadline, on_timeout)
        study.adopt(chosen)
        study.follow(rules)
        return await _drive(study, backend, on_timeout, on_event, stop)


async def resume(
    ledger: str | PathLike[str],
    backend: Backend,
    *,
    quorum: float | None = None,
    deadline: Duration | None = None,
    on_timeout: OnTimeout | None = None,
    on_event: Subscriber | None = None,
    stop: Stop | None = None,
) -> Result:
    """Run the experiment that a ledger holds, such as one from `detc new`. See `run`."""
    _check(backend, on_event)
    path = Path(ledger)
    with open_study(path) as study, scheduler_lock(path):
        rules = study.rules.changed(study.spec.rewards, quorum, deadline, on_timeout)
        study.adopt()
        study.follow(rules)
        return await _drive(study, backend, on_timeout, on_event, stop)


def _check(backend: Backend, on_event: Subscriber | None) -> None:
    if not isinstance(backend, Backend):
        raise InputError(
            f"{quoted(backend)} is not a backend. Wrap a function as FunctionBackend(function)."
        )
    if inspect.iscoroutinefunction(on_event):
        raise InputError("on_event is called, not awaited. Pass a plain function.")


async def _drive(
    experiment: Experiment,
    backend: Backend,
    on_timeout: OnTimeout | None,
    on_event: Subscriber | None,
    stop: Stop | None,
) -> Result:
    decider = experiment.decider
    assert decider is not None
    scheduler = Scheduler(experiment, decider, backend, on_event, stop)
    experiment.rules = backend._workable(experiment.rules, on_timeout, scheduler.notify)
    if warning := warning_for(decider.policy, experiment.spec.horizon, backend._truth()[2]):
        scheduler.notify(warning)
    return await scheduler.run()
