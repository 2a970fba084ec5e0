"""What a `LeaseBackend` knows of the run that it serves."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import anyio

from .._errors import BackendError, InputError, listed, quoted
from .._experiment.plan import Spec
from .._ledger.location import LedgerName
from ._backend import Context
from ._onlooker import Onlooker
from ._outage import Outage


class RunLink:
    """The run keeps this up to date, from before its ledger opens until after its end."""

    def __init__(self, fallback: str | None) -> None:
        self.fallback = fallback
        self.counts: Counter[tuple[str, str]] = Counter()
        """Of takes and answers, by their outcome."""
        self.context: Context | None = None
        self.is_connected = self.is_running = False
        self.winner: str | None = None
        self.onlooker: Onlooker | None = None
        self.adds_up = False
        """Whether a pull's reward is the sum of its answers."""
        self._said: set[str] = set()
        self._for_the_start: list[str] = []
        self._arms: Mapping[str, Mapping[str, Any]] = {}
        self._stand_in: str | None = None
        self._failure: Exception | None = None
        self._news = anyio.Event()
        self.outage = Outage(lambda _: None, may_wait=False)

    def begin(self, outage: Outage, ledger: LedgerName | None = None) -> None:
        if ledger is not None and self.fallback is not None:
            self.onlooker = Onlooker(ledger, self.fallback)
        if self._failure is not None:
            self._news, self.context = anyio.Event(), None
        self.outage, self._failure, self.winner, self.is_running = outage, None, None, True

    def know_plan(self, spec: Spec, *, are_all: bool) -> None:
        self._arms = arms = spec.arms
        self.adds_up = spec.combine == "sum"
        if are_all and self.fallback is not None and self.fallback not in arms:
            raise InputError(
                f"The fallback {quoted(self.fallback)} is no arm. Choose one of {listed(arms)}."
            )

    def connect(self, context: Context) -> None:
        self.context, self.is_connected = context, True
        while self._for_the_start:
            context.notify(self._for_the_start.pop(0))
        self._news.set()

    def fail(self, error: Exception) -> None:
        self._failure = error
        self._news.set()

    @property
    def has_failed(self) -> bool:
        return self._failure is not None

    @property
    def has_ended(self) -> bool:
        return self.has_failed or not (self.context is None or self.is_connected)

    async def ready(self) -> Context:
        """It waits for the run's start, and raises whatever the run has failed of."""
        if not self._news.is_set():
            await self._news.wait()
        if self._failure is not None:
            raise self._failure.with_traceback(None)  # Or it would grow with each visitor.
        if self.context is None:
            raise never_started()
        return self.context

    def notify_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            (self.context.notify if self.context else self._for_the_start.append)(message)

    def in_play(self, arm: str) -> str:
        """For a fallback: this arm, or if it is retired, the first that is not."""
        if self.context is None or arm not in self.context.retired:
            return arm
        choices = (self.fallback or arm, *self.context.arms)
        other = next(one for one in choices if one not in self.context.retired)
        if arm == self.fallback and other != self._stand_in:
            self._stand_in = other
            self.context.notify(
                f"The fallback {quoted(arm)} is retired, so {quoted(other)} takes its place. "
                "Name another fallback, as a start during an outage can't know of this."
            )
        return other

    def fields_of(self, arm: str) -> Mapping[str, Any]:
        return (self.context.arms if self.context else self._arms).get(arm, {})


def never_started() -> BackendError:
    return BackendError("No experiment runs on this LeaseBackend. Pass it to run() first.")
