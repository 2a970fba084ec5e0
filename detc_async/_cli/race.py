"""Runs the policies of `detc simulate`, and draws what their events tell."""

import logging
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import anyio
import numpy as np

from .._durations import spoken
from .._errors import DetcError
from .._experiment.plan import checked_horizon
from .._logging import log
from .._report.timeline import Timeline, TimeSpan
from .._scheduler.running import run
from .._values import Result
from ..events import Event, Progress, RoundClosed, RoundOpened
from ..policies._policy import Configured, minimizing
from ..simulation import Problem, SimulatedBackend
from ..simulation._fairness import shortcomings, unspent_warning
from ..simulation._monte_carlo import fitted_to
from ..simulation._problems import model_of
from .scenario import warn_only_once
from .signals import first_of
from .terminal import Update, note, progress_bars, shortened, show, show_json, show_table

_MOST_SPANS = 12
_BAR_WIDTH = 24
_REDRAW_SECONDS = 0.05


class Lane:
    """One policy's run."""

    result: Result

    def __init__(
        self,
        policy: Configured,
        backend: SimulatedBackend,
        problem: Problem,
        horizon: int,
        minimize: bool,
    ) -> None:
        # Checked now, so that a mistake in the last policy does not wait for the first to finish.
        self.minimize = minimizing(policy, minimize or None)
        horizon = checked_horizon(horizon, len(problem.arms))
        fitted_to(model_of(problem), policy, horizon, self.minimize)
        self.policy, self.backend, self.problem, self.horizon = policy, backend, problem, horizon
        self.timeline = Timeline(_MOST_SPANS)
        self._issued = 0
        self._redraw_at = 0.0

    @property
    def regret(self) -> float:
        return self.problem.regret(self.result.pulls, minimize=self.minimize)

    def watch(self, update: Update, position: int, event: Event) -> None:
        if isinstance(event, RoundOpened):
            self.timeline.opened(event.at, event.batch, event.stage, event.why, event.committed)
            done = self._issued
            self._issued += sum(event.batch.values())
        elif isinstance(event, RoundClosed):
            self.timeline.closed(event.at)
            done = self._issued
        elif isinstance(event, Progress):
            done = event.done
        else:
            return
        if done == self.horizon or time.monotonic() >= self._redraw_at:
            self._redraw_at = time.monotonic() + _REDRAW_SECONDS
            update(position, done, self.horizon, f"round {event.round:,}, {spoken(event.at)}")


def race(lanes: Sequence[Lane], side_by_side: bool, seed: int, settings: dict[str, Any]) -> None:
    async def drive(position: int, lane: Lane, update: Update) -> None:
        able = lane.policy.algorithm.able
        if lacks := shortcomings(lane.policy, settings["within"] is not None, lane.problem):
            note(lacks)
        lane.result = await run(
            lane.policy,
            lane.backend,
            arms=lane.problem.arms,
            horizon=lane.horizon,
            seed=seed,
            minimize=lane.minimize,
            items=lane.problem.items if "items" in able else None,
            pairs=lane.problem.pairs,
            on_event=partial(lane.watch, update, position),
            **(settings if "within" in able else settings | {"within": None}),
        )
        pulls = np.array([sum(lane.result.pulls.values())], dtype=float)
        if warning := unspent_warning(lane.policy, repr(lane.policy), lane.horizon, pulls):
            log(logging.WARNING, warning)

    async def drive_all(update: Update) -> None:
        async with anyio.create_task_group() as tasks:
            for position, lane in enumerate(lanes):
                if side_by_side:
                    tasks.start_soon(drive, position, lane, update)
                else:
                    await drive(position, lane, update)

    warn_only_once()
    with progress_bars([repr(lane.policy) for lane in lanes]) as update:
        try:
            anyio.run(drive_all, update)
        except* DetcError as errors:
            raise first_of(errors) from None


def show_lanes_as_json(lanes: Sequence[Lane]) -> None:
    results = [
        {
            "policy": repr(lane.policy),
            "pulls": lane.result.pulls,
            "regret": lane.regret,
            "rounds": lane.result.rounds,
            "winner": lane.result.winner,
            "decided_seconds": lane.result.decided_seconds,
            "elapsed_seconds": lane.result.elapsed_seconds,
        }
        for lane in lanes
    ]
    show_json({"means": lanes[0].problem.means, "results": results})


def show_lanes(lanes: Sequence[Lane], heading: str, every_timeline: bool) -> None:
    """The first policy's rounds, or with `every_timeline` each one's, and then the result."""
    show(heading, "")
    for lane in lanes if every_timeline else lanes[:1]:
        _show_timeline(lane)
    rows = [
        (
            repr(lane.policy),
            f"{lane.result.rounds:,}",
            spoken(lane.result.decided_seconds),
            spoken(lane.result.elapsed_seconds),
            f"{lane.regret:,.1f}" if lane.regret >= 10 else f"{lane.regret:.3g}",
            shortened(lane.result.winner or "none"),
        )
        for lane in lanes
    ]
    header = ("policy", "rounds", "time to decide", "time to finish", "regret", "winner")
    show_table(header, rows, "<>>>><")


def _show_timeline(lane: Lane) -> None:
    spans = lane.timeline.spans
    rows = [
        (
            span.label,
            _bar(span, spans[0].start, spans[-1].end),
            spoken(span.end - span.start),
            _allocation(span),
        )
        for span in spans
    ]
    show_table(("round", repr(lane.policy), "wait", "pulls planned"), rows, "><><")
    show("")


def _bar(span: TimeSpan, began: float, ended: float) -> str:
    scale = _BAR_WIDTH / (ended - began or 1)
    left = min(_BAR_WIDTH - 1, round((span.start - began) * scale))
    right = max(left + 1, round((span.end - began) * scale))
    return "·" * left + "█" * (right - left) + "·" * (_BAR_WIDTH - right)


def _allocation(span: TimeSpan) -> str:
    parts = [f"{shortened(arm, 20)} {count:,}" for arm, count in span.pulls.most_common(3)]
    if len(span.pulls) > 3:
        parts.append(f"{len(span.pulls) - 3:,} more")
    labels = [f"stage {span.stage}"] if span.stage else []
    if span.committed:
        labels.append("commit")
    return ", ".join(parts) + (f"  ({', '.join(labels)})" if labels else "")
