"""The desk as the page and a crowd platform use it: from the event loop, beside a run."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeVar, cast

import anyio

from .._errors import LedgerError
from .._experiment import Experiment
from .._ledger.experiment import LedgerExperiment
from .._scheduler.context import RunContext
from .._sets.audience import MISSING_FILES
from .._sets.checks import check_warning
from .._sets.desk import Demand, Desk, SetReview
from .._sets.shelf import Shelf
from .._threads import ThreadCall
from ..backends._leases import LeaseBackend, link_of

T = TypeVar("T")

_LONGEST_NAP = 2.0
_FILES_NAP = 0.5
_FILES_ARE_BACK = "The samples' files are back, and are shown again."
# Files that have changed are hashed at each look, which may take this share of the time at most.
_SHARE_FOR_LOOKING = 0.1


class FrontDesk:
    leases: LeaseBackend
    """The backend of the run. It is set once that is made, as Prolific's is given this desk."""

    def __init__(self, per_rater: int, lease: float, shelf: Shelf) -> None:
        self._per_rater, self._lease, self._shelf = per_rater, lease, shelf
        self._desk: Desk | None = None
        self._experiment: Experiment | None = None
        self._said: set[str] = set()

    async def ask(self, work: Callable[[Desk, float], T]) -> T:
        """What `work` did is on disk when this returns."""

        def at_desk(experiment: Experiment, now: float) -> T:
            if self._desk is None or experiment is not self._experiment:  # Each run has its own.
                self._experiment = experiment
                ours = cast(LedgerExperiment, experiment)
                self._desk = Desk(ours, self._per_rater, self._lease, self._shelf)
            self._desk.let_lapse(now)
            return work(self._desk, now)

        return await (await self._context()).transact(at_desk)

    async def review(self, reviews: Mapping[str, SetReview], renewal: float) -> Demand:
        return await self.ask(lambda desk, now: desk.review(reviews, renewal, now))

    async def smallest_set(self) -> int:
        return await self.ask(lambda desk, _: desk.smallest_set())

    async def tell_owner(self, message: str) -> None:
        """Once."""
        if message not in self._said:
            self._said.add(message)
            (await self._context()).notify(message)

    async def keep_watch(self) -> None:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._watch_files)
            await self._watch_sets()

    async def _watch_files(self) -> None:
        """Tells the owner when files go and when they are back, here and in the status."""
        told: str | None = None
        kept: str | None = ""  # So that a warning from before a restart is cleared.
        while True:
            began, context = time.monotonic(), await self._context()
            await ThreadCall(self._shelf.look_again).result()
            if (warning := self._shelf.warning()) != told:
                fault = await ThreadCall(self._shelf.first_fault).result()
                context.notify(f"{warning} {fault or ''}" if warning else _FILES_ARE_BACK)
                told = warning
            if warning != kept and not self.leases.finished:
                with suppress(LedgerError):  # The other watch tells of that.
                    await context.keep({MISSING_FILES: warning})
                    kept = warning
            await anyio.sleep(max(_FILES_NAP, (time.monotonic() - began) / _SHARE_FOR_LOOKING))

    async def _watch_sets(self) -> None:
        """Sets must lapse when nobody comes too, or the last quitter would hold the study open."""
        was_in_doubt = False
        while True:
            if not self.leases.finished:
                context = await self._context()
                try:
                    await self.ask(lambda *_: None)
                    doubt = await context.transact(_check_warning)
                    if doubt and not was_in_doubt:
                        context.notify(doubt)
                    was_in_doubt = bool(doubt)
                except LedgerError as error:
                    await self.tell_owner(str(error))
            await anyio.sleep(min(self._lease / 4, _LONGEST_NAP))

    async def _context(self) -> RunContext:
        return cast(RunContext, await link_of(self.leases).ready())


def _check_warning(experiment: Experiment, _: float) -> str | None:
    return check_warning(cast(LedgerExperiment, experiment).store)
