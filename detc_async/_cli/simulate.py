"""`detc simulate`."""

from typing import Annotated

from .._errors import InputError
from . import options as o
from .groups import with_groups
from .scenario_options import ArmOptions, DataOptions, Policies, Seed, WaitOptions
from .terminal import remark, set_up_logging

_DEFAULT_POLICIES = ["detc-auto", "detc-unknown-batched", "ucb"]
_REALTIME_LATENCY = "1ms"


@with_groups
def simulate(
    *,
    horizon: Annotated[
        str | None, o.option("--horizon", "T", "The budget of pulls, or trials. Default: 10000.")
    ] = None,
    policy: Policies = None,
    arms: ArmOptions,
    waits: WaitOptions,
    realtime: Annotated[
        bool, o.option("--realtime", None, "Really wait, with the policies racing side by side.")
    ] = False,
    speed: Annotated[
        float | None, o.option("--speed", "X", "With --realtime: run the clock X times faster.")
    ] = None,
    data: DataOptions,
    seed: Seed = 1,
    as_json: o.AsJson = False,
    log_level: o.LogLevel = None,
    log_json: o.LogJson = False,
) -> None:
    """Run each policy once against slow, simulated rewards.

    With no options, it runs a built-in example.

    \b
    Example:
      detc simulate --rates 0.19,0.15 --horizon 20000 --latency lognormal:30m,1.5
    """
    set_up_logging(log_level, log_json)
    from ..simulation import SimulatedBackend
    from .race import Lane, race, show_lanes, show_lanes_as_json
    from .scenario import chosen_policies, describe, problem_of, usual_horizon

    if speed is not None and not realtime:
        raise InputError("--speed scales real waiting. Add --realtime, or leave it out.")
    problem = problem_of(arms, data)
    length = usual_horizon(problem) if horizon is None else o.horizon(horizon)
    crowd = waits.crowd()
    if realtime and speed is None:
        crowd, speed = waits.crowd(_REALTIME_LATENCY), 1.0

    lanes = []
    for chosen in chosen_policies(policy, _DEFAULT_POLICIES, problem, length, arms):
        backend = SimulatedBackend(problem, speed=speed, **crowd)
        lanes.append(Lane(chosen, backend, problem, length, arms.minimize))
    race(lanes, realtime, seed, waits.rules() | arms.aims())

    if as_json:
        show_lanes_as_json(lanes)
    else:
        remark("An arm is a variant, a pull is one trial of it, and the horizon is the budget.")
        remark("Regret is the reward lost by pulling worse arms. Lower is better.")
        remark("This is one run, so its regret is partly luck. For many runs: detc compare")
        setting = f"Horizon {length:,}; latency {crowd['latency']}."
        heading = f"{describe(problem, arms.minimize)} {setting}"
        show_lanes(lanes, heading, every_timeline=bool(policy))
