"""What every backend must do, as tests that pytest or unittest-style runners can collect."""

import functools
import tempfile
import threading
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import anyio

from .._bandit import Bandit
from .._scheduler.running import run
from .._study.study import status
from .._values import Pull, Result
from ..backends import Backend
from ..events import Event, Progress, RoundClosed, RoundOpened

Answer = Callable[[Pull], Awaitable[float]]
C = TypeVar("C", bound="BackendContract")

_ARMS = {"plain": {"text": "2 stars"}, 'odd 😀 "<b>",': {"text": '4 stars 😀 "é", <i>\nline 2'}}
_REWARDS = {fields["text"]: float(fields["text"][0]) for fields in _ARMS.values()}


def _blocking(test: Callable[[C], Awaitable[None]]) -> Callable[[C], None]:
    """Each test runs its own event loop, so the suite needs no async plugin."""

    @functools.wraps(test)
    def run_test(self: C) -> None:
        async def limited() -> None:
            with anyio.fail_after(self.patience):
                await test(self)

        anyio.run(limited, backend=self.event_loop)

    return run_test


class BackendContract:
    """Subclass this in a test module, with a name that starts with `Test`, and write `backend`.

    Attributes:
        event_loop: "asyncio" or "trio".
        patience: The seconds that each test may take.
        large_batch: A size well past what your backend's `room` allows at once.
    """

    event_loop: ClassVar[str] = "asyncio"
    patience: ClassVar[float] = 60.0
    large_batch: ClassVar[int] = 3000

    def backend(self, answer: Answer) -> AbstractAsyncContextManager[Backend]:
        """Yield your backend, while something at its far end awaits `answer(pull)` for each pull.

        Rewards are whole numbers from 1 to 5. `answer` reads only a pull's `id` and `fields`.
        The backend may be run twice inside the block, as after a restart.
        """
        raise NotImplementedError("Write `backend` in your subclass of BackendContract.")

    @_blocking
    async def test_each_pull_is_answered_and_counts_once(self) -> None:
        seen: dict[str, str] = {}
        async with self.backend(_noting(seen)) as backend:
            result = await _run(backend, 24)
        _check_totals(result, 24)
        texts = {_ARMS[arm]["text"]: count for arm, count in result.pulls.items()}
        _check(Counter(seen.values()) == texts, f"pulls or their fields changed on the way: {seen}")

    @_blocking
    async def test_a_large_batch_gets_through(self) -> None:
        async with self.backend(_noting({})) as backend:
            _check_totals(await _run(backend, self.large_batch), self.large_batch)

    @_blocking
    async def test_a_pull_that_is_sent_again_counts_once(self) -> None:
        async def slowly(pull: Pull) -> float:
            await anyio.sleep(0.3)
            return _REWARDS[pull.fields["text"]]

        async with self.backend(slowly) as backend:
            _check_totals(await _run(backend, 6, deadline=0.2, on_timeout="reissue"), 6)

    @_blocking
    async def test_a_deadline_passes_while_nobody_answers(self) -> None:
        over = anyio.Event()

        async def too_late(pull: Pull) -> float:
            await over.wait()
            return _REWARDS[pull.fields["text"]]

        def after_the_last_round(event: Event) -> None:
            if isinstance(event, RoundClosed):
                heard.append(event.answered)
                if event.round == 2:
                    over.set()

        heard: list[int] = []
        async with self.backend(too_late) as backend:
            await _run(backend, 6, deadline=0.1, on_event=after_the_last_round)
        _check(heard == [0, 0], f"both rounds should close with no rewards, not with {heard}")

    @_blocking
    async def test_a_cancelled_run_carries_on_from_its_ledger(self) -> None:
        seen: dict[str, str] = {}
        scope = anyio.CancelScope()

        def interrupt(event: Event) -> None:
            if isinstance(event, RoundOpened | Progress | RoundClosed) and event.round == 2:
                scope.cancel()

        with tempfile.TemporaryDirectory() as folder:
            ledger = Path(folder, "contract.db")
            async with self.backend(_noting(seen)) as backend:
                with scope:
                    await _run(backend, 24, ledger=ledger, on_event=interrupt)
                _check_totals(await _run(backend, 24, ledger=ledger), 24)
            _check(status(ledger).state == "finished", "the ledger is not finished")
        _check(len(seen) == 24, f"{len(seen)} different pulls went out, not 24")

    @_blocking
    async def test_a_stopped_run_gives_a_result(self) -> None:
        stop = threading.Event()

        def after_one_round(event: Event) -> None:
            if isinstance(event, RoundClosed):
                stop.set()

        async with self.backend(_noting({})) as backend:
            result = await _run(backend, 24, stop=stop, on_event=after_one_round)
        _check(result.totals["plain"].count == 2, f"the first round's rewards are lost: {result}")


def _noting(seen: dict[str, str]) -> Answer:
    async def answer(pull: Pull) -> float:
        seen[pull.id] = pull.fields["text"]
        return _REWARDS[pull.fields["text"]]

    return answer


async def _explore_then_commit(bandit: Bandit) -> None:
    await bandit.pull(dict.fromkeys(bandit.arms, 2))
    await bandit.commit(bandit.arms[1])


async def _run(backend: Backend, horizon: int, **options: Any) -> Result:
    return await run(
        _explore_then_commit, backend, arms=_ARMS, horizon=horizon, rewards="1:5", **options
    )


def _check_totals(result: Result, horizon: int) -> None:
    _check(sum(result.pulls.values()) == horizon, f"not {horizon} pulls: {result.pulls}")
    for arm, count in result.pulls.items():
        totals, expected = result.totals[arm], (count, count * _REWARDS[_ARMS[arm]["text"]])
        _check(totals[:2] == expected, f"{arm!r} has {totals}, not a count and sum of {expected}")


def _check(holds: bool, fault: str) -> None:
    if not holds:  # Not `assert`, which python -O would remove.
        raise AssertionError(fault)
