"""The desk as the page and a crowd platform use it: from the event loop, beside a run."""

from collections.abc import Callable, Mapping
from typing import TypeVar, cast

import anyio

from .._errors import LedgerError
from .._experiment import Experiment
from .._ledger.experiment import LedgerExperiment
from .._scheduler.context import RunContext
from .._sets.checks import check_warning
from .._sets.desk import Demand, Desk, SetReview
from ..backends._leases import LeaseBackend, link_of

T = TypeVar("T")

_LONGEST_NAP = 2.0


class FrontDesk:
    leases: LeaseBackend
    """The backend of the run. It is set once that is made, as Prolific's is given this desk."""

    def __init__(self, per_rater: int, lease: float) -> None:
        self._per_rater, self._lease = per_rater, lease
        self._desk: Desk | None = None
        self._experiment: Experiment | None = None
        self._said: set[str] = set()

    async def ask(self, work: Callable[[Desk, float], T]) -> T:
        """What `work` did is on disk when this returns."""

        def at_desk(experiment: Experiment, now: float) -> T:
            if self._desk is None or experiment is not self._experiment:  # Each run has its own.
                self._experiment = experiment
                self._desk = Desk(cast(LedgerExperiment, experiment), self._per_rater, self._lease)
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
