"""Reads visitors' arms from the ledger of a run that has failed, so that nobody is moved."""

import weakref
from contextlib import suppress

import anyio

from .._errors import DetcError
from .._ledger.experiment import LedgerExperiment
from .._ledger.location import LedgerName
from .._study.opening import open_experiment
from .._threads import ThreadCall
from .._values import Pull
from .._visitors.enrolling import Enroller, own_arms


class Onlooker:
    """It writes nothing. Where the run was refused, the study is not this code's to change."""

    def __init__(self, ledger: LedgerName, fallback: str) -> None:
        self._ledger, self._fallback = ledger, fallback
        self._opened: tuple[LedgerExperiment, Enroller] | None = None
        self._turn = anyio.Lock()
        self._reading: ThreadCall[Pull | None] | None = None

    async def pull_of(self, participant: str, last_shown: str | None) -> Pull | None:
        """With no id: their own arm, the winner or the fallback. None if the ledger can't say."""
        async with self._turn:
            if self._reading is not None:  # Or a ledger that hangs would take a thread a visitor.
                await self._reading.result()
            self._reading = ThreadCall(self._read, participant, last_shown)
            return await self._reading.result()

    def _read(self, participant: str, last_shown: str | None) -> Pull | None:
        with suppress(DetcError, OSError):
            experiment, enroller = self._opened or self._open()
            ledger = experiment.store
            with ledger.transaction(write=False):
                own = own_arms(experiment, ledger.leases, [participant]).get(participant)
                arm = enroller.showing(ledger.now()).in_place_of(own or last_shown)
                return Pull("", arm, 0, experiment.spec.arms[arm])
        return None

    def _open(self) -> tuple[LedgerExperiment, Enroller]:
        experiment = open_experiment(self._ledger)
        weakref.finalize(self, experiment.store.close).atexit = False
        enroller = Enroller(experiment, experiment.store.leases, None, self._fallback)
        self._opened = experiment, enroller
        return self._opened
