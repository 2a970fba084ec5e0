"""The library's front doors: `run` and `resume`."""

import inspect
from collections.abc import Awaitable, Callable, Iterable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import NamedTuple

import anyio

from .._bandit import PolicyFunction
from .._durations import Duration, spoken
from .._errors import InputError, quoted
from .._experiment import Experiment, MemoryStore
from .._experiment.plan import Arms, Share, Spec, require_fit, silence_warning
from .._experiment.pulls import Combine
from .._experiment.rounds import FATES, OnTimeout, Rules
from .._ledger.experiment import LedgerExperiment
from .._ledger.ledger import database_at
from .._ledger.location import LedgerName, locate
from .._logging import broadcaster
from .._statistics.winner import gap_of
from .._study.opening import open_experiment
from .._study.same_study import require_same
from .._study.settings import Design, Settings
from .._tables.reader import Hints
from .._tables.rosters import Roster
from .._threads import ThreadCall
from .._values import Result, RewardRange
from ..backends._backend import Backend, Stop, Traits, follow_clock
from ..backends._outage import Outage
from ..events import Event, Notice
from ..policies._policy import Configured, as_policy, fitted, require_able, warning_for
from .outlasting import introduce_arms, outlast
from .scheduler import Scheduler

Subscriber = Callable[[Event], object]

_NEW_LEDGER = (
    "There was no ledger at {}, so a new study was begun. If one should have been there, its disk "
    "may not last: keep it on one that does, and use resume(), which never begins afresh."
)


async def run(
    policy: PolicyFunction | str,
    backend: Backend,
    *,
    arms: Arms,
    horizon: int | None = None,
    rewards: str | tuple[float, float] | None = None,
    seed: int | None = None,
    minimize: bool | None = None,
    combine: Combine | None = None,
    items: Roster | None = None,
    recipients: Roster | None = None,
    key: str | None = None,
    guards: Iterable[str] = (),
    control: str | None = None,
    holdout: Share | None = None,
    margin: Share | None = None,
    pairs: bool = False,
    ledger: LedgerName | None = None,
    quorum: float | None = None,
    deadline: Duration | None = None,
    on_timeout: OnTimeout | None = None,
    within: Duration | None = None,
    on_event: Subscriber | None = None,
    stop: Stop | None = None,
    once: bool = False,
) -> Result:
    """Run an experiment to its end, and return its result.

    Args:
        policy: A built-in policy, its `--policy` spelling, or your own coroutine function.
        backend: Carries pulls out and rewards back.
        arms: Their names, or a dict from each name to its fields.
        horizon: The budget of pulls. Only `detc-anytime` and your own policies can do without.
        rewards: "binary", "real" (the default), or a range such as "1:5" or (1, 5).
        seed: Fixes the policy's random choices and the order of each batch.
        minimize: Lower rewards are better.
        combine: How several answers make a reward: "first" (by default), "mean", "max", "sum".
        items: What the arms are scored on: names, dicts with an "item", or a table's path.
        recipients: Who gets the pulls, one each: keys, dicts, or a table's path.
        key: The column that names each recipient.
        guards: Second outcomes with limits, as in "unsubscribed<1%". They need a ledger.
        control: The arm that stands for what you do today.
        holdout: The share of every round that the control keeps. By default, "10%".
        margin: A difference between two arms' means that is too small to matter.
        pairs: Each pull shows two arms, `pull.arm` and then `pull.rival`. Its reward is 1 if the
            first is better, 0 if the second is, and 0.5 for a tie; or else graded, in `rewards`.
        ledger: A file that holds the experiment, or `postgresql://…?study=NAME`. If it exists,
            the run carries on from it.
        quorum: The share of a round's rewards that closes it. By default, all.
        deadline: The longest wait for a round, from its first hand-out; under "zero", for each
            pull. Seconds, a timedelta, or text such as "2h".
        on_timeout: What an unanswered pull then becomes: "drop" (the default), "zero", "reissue".
        within: The time in which to decide, from the first hand-out.
        on_event: Called with each event of `detc_async.events`. It must not block.
        stop: Set this event to end the run early and still get a result.
        once: Return as soon as there is only waiting left to do, as for cron. It needs a ledger.
    """
    _check(backend, on_event)
    settings = Settings(
        arms=arms,
        horizon=horizon,
        rewards=RewardRange(),
        seed=seed,
        minimize=minimize,
        combine=combine,
        items=items,
        recipients=recipients,
        key=key,
        guards=guards,
        control=control,
        holdout=holdout,
        margin=margin,
        pairs=pairs,
    )
    timing = _Timing(quorum, deadline, on_timeout, within)

    def attempt(outage: Outage) -> Awaitable[Result]:
        ending = _ending(stop, once, outage)
        return _run(policy, backend, settings, rewards, ledger, timing, on_event, ending)

    return await outlast(attempt, ledger, backend, broadcaster(on_event), stop)


async def resume(
    ledger: LedgerName,
    backend: Backend,
    *,
    policy: PolicyFunction | None = None,
    quorum: float | None = None,
    deadline: Duration | None = None,
    on_timeout: OnTimeout | None = None,
    within: Duration | None = None,
    on_event: Subscriber | None = None,
    stop: Stop | None = None,
    once: bool = False,
) -> Result:
    """Run the experiment that a ledger holds, such as one from `detc new`. See `run`.

    If a policy of your own runs it, give that `policy` again.
    """
    _check(backend, on_event)
    timing, own = (
        _Timing(quorum, deadline, on_timeout, within),
        as_policy(policy) if policy else None,
    )

    def attempt(outage: Outage) -> Awaitable[Result]:
        ending = _ending(stop, once, outage)
        return _drive_ledger(
            lambda: (open_experiment(ledger), []), None, own, backend, timing, on_event, ending
        )

    return await outlast(attempt, ledger, backend, broadcaster(on_event), stop)


class _Timing(NamedTuple):
    quorum: float | None
    deadline: Duration | None
    on_timeout: OnTimeout | None
    within: Duration | None


class _Ending(NamedTuple):
    stop: Stop | None
    once: bool
    outage: Outage


def _ending(stop: Stop | None, once: bool, outage: Outage) -> _Ending:
    outage.is_ending = once  # Cron will come again.
    return _Ending(stop, once, outage)


def _check(backend: Backend, on_event: Subscriber | None) -> None:
    if not isinstance(backend, Backend):
        raise InputError(
            f"{quoted(backend)} is not a backend. Wrap a function as FunctionBackend(function)."
        )
    if inspect.iscoroutinefunction(on_event):
        raise InputError("on_event is called, not awaited. Pass a plain function.")


async def _run(
    policy: PolicyFunction | str,
    backend: Backend,
    settings: Settings,
    rewards: str | tuple[float, float] | None,
    ledger: LedgerName | None,
    timing: _Timing,
    on_event: Subscriber | None,
    ending: _Ending,
) -> Result:
    chosen, traits = as_policy(policy), backend.backend_traits
    declared = traits.rewards if rewards is None else RewardRange.parse(rewards)
    settings, notes = replace(settings, rewards=declared), list[str]()
    if settings.items is None and settings.recipients is None:
        draft = settings.design(chosen, Hints())
    else:
        draft = await ThreadCall(settings.design, chosen, Hints(notify=notes.append)).result()
    spec = draft.spec
    introduce_arms(backend, spec, are_all=ledger is None)

    def complete() -> Design:
        sd, gap = traits.sd or spec.rewards.half, _true_gap(traits, spec)
        ready = fitted(chosen, len(spec.arms), spec.horizon, sd, gap)
        return draft._replace(rules=draft.rules.changed(spec.rewards, *timing), policy=ready)

    if ledger is None:
        if ending.once:
            raise InputError("With once, the next pass carries on from a ledger. Give one.")
        if spec.guards:
            raise InputError("A guard's reports are recorded in a ledger. Give one.")
        design = complete()
        rules, notices = _workable(spec, design.rules, design.policy, traits, timing.on_timeout)
        store = MemoryStore(rules.hands_out_once, design.items)
        experiment = Experiment(spec, rules, store, design.policy)
        return await _drive(experiment, backend, notes + notices, on_event, ending)

    def open_ledger() -> tuple[LedgerExperiment, list[str]]:
        with closing(database_at(path := locate(ledger))) as database:
            is_new = not database.exists()
        if is_new:
            design = complete()
            introduce_arms(backend, spec, are_all=True)
            # A refusal must leave no ledger behind.
            _workable(spec, design.rules, design.policy, traits, timing.on_timeout)
            with suppress(FileExistsError):  # Another run got there first: join it.
                design.create_ledger(path)
                told = [_NEW_LEDGER.format(path)] if traits.on_demand else []
                return open_experiment(path), notes + told
        return open_experiment(path), []

    given: dict[str, object] = {"rewards": rewards}
    names = ("seed", "combine", "items", "recipients", "control", "holdout", "margin", "pairs")
    given |= {name: getattr(settings, name) for name in names}
    given["minimize"] = True if chosen.minimizes else settings.minimize
    wanted = (draft, {name for name, value in given.items() if value is not None})
    return await _drive_ledger(open_ledger, wanted, draft.policy, backend, timing, on_event, ending)


def _true_gap(traits: Traits, spec: Spec) -> float | None:
    return gap_of(traits.means, spec.minimize) if traits.means else None


def _workable(
    spec: Spec, rules: Rules, policy: Configured, traits: Traits, on_timeout: OnTimeout | None
) -> tuple[Rules, list[str]]:
    """The rules as this backend needs them, and what to tell the user of that."""
    require_fit(spec, rules, policy)
    rules.audience.require("serve" if traits.on_demand else "send")
    if traits.adds_pulls and spec.pairs and spec.items:
        raise InputError("With pairs on items, a full round has no more to share. Let them wait.")
    if traits.adds_pulls:
        require_able(policy, "replan", "take extra pulls for those who find a round full")
    notices = []
    if traits.raters > 1 and spec.combine == "first":
        raise InputError(
            f"Only the first of {traits.raters} raters' answers would count. "
            "Create the experiment with --combine mean, or max."
        )
    if traits.needed_deadline and rules.deadline is None:
        rules = rules.for_dropout(traits.needed_deadline, on_timeout)
        notices.append(
            f"With dropout and no deadline a round would never end, so the deadline is "
            f"{spoken(traits.needed_deadline)}, and unanswered pulls then "
            f"{FATES[rules.on_timeout]}."
        )
    rules.require_deadline_of(traits.shortest_reissue)
    return replace(rules, raters=traits.raters), notices


async def _drive_ledger(
    open_ledger: Callable[[], tuple[LedgerExperiment, list[str]]],
    wanted: tuple[Design, set[str]] | None,
    policy: Configured | None,
    backend: Backend,
    timing: _Timing,
    on_event: Subscriber | None,
    ending: _Ending,
) -> Result:
    traits, held = backend.backend_traits, ExitStack()

    def take_over() -> tuple[LedgerExperiment, list[str]]:
        experiment, notes = open_ledger()
        ledger = held.enter_context(closing(experiment.store))
        introduce_arms(backend, experiment.spec, are_all=True)
        if wanted:
            notes += require_same(experiment, *wanted)
        rules = experiment.rules.changed(experiment.spec.rewards, *timing)
        rules, notices = _workable(
            experiment.spec, rules, experiment.policy, traits, timing.on_timeout
        )
        ledger.database.upgrade()  # That needs the lock to be free.
        ledger.claim = held.enter_context(closing(ledger.database.claim(traits.on_demand)))
        ledger.database.is_patient = ending.outage.is_waited_out
        follow_clock(backend, ledger.now)
        experiment.attach_policy(policy)
        experiment.change_rules(rules)
        return experiment, notes + notices

    taking_over = ThreadCall(take_over)
    try:
        experiment, notices = await taking_over.result()
        return await _drive(experiment, backend, notices, on_event, ending)
    except anyio.get_cancelled_exc_class():
        ending.outage.is_ending = True
        raise
    finally:
        with anyio.CancelScope(shield=True):
            with suppress(Exception):  # If it failed, that error is on its way already.
                await taking_over.result()
            await ThreadCall(held.close).result()


async def _drive(
    experiment: Experiment,
    backend: Backend,
    notices: list[str],
    on_event: Subscriber | None,
    ending: _Ending,
) -> Result:
    spec, decider, emit = experiment.spec, experiment.decider, broadcaster(on_event)
    assert decider is not None
    caveat = warning_for(decider.policy, spec.horizon, _true_gap(backend.backend_traits, spec))
    if spec.guards:
        notices.append(
            "Rounds move on by themselves here, so a guard sees only what is recorded before each "
            "decision. Record its reports often, with `detc record --guard`."
        )
    for notice in filter(None, (*notices, caveat, silence_warning(spec, experiment.rules))):
        emit(Notice(backend.now(), notice))
    return await Scheduler(experiment, backend, emit, *ending).run()
