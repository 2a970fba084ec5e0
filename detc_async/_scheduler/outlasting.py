"""Has a run wait for a ledger that is out at its start, and keeps a `LeaseBackend` told of it."""

import time
from collections.abc import Awaitable, Callable

import anyio

from .._errors import OutageError
from .._experiment.plan import Spec
from .._ledger.location import LedgerName, StudyUrl, locate, naming_notice
from .._values import Result
from ..backends._backend import Backend, Stop
from ..backends._leases import LeaseBackend, link_of
from ..backends._outage import Outage
from ..backends._run_link import RunLink
from ..events import Event, Notice


def introduce_arms(backend: Backend, spec: Spec, *, are_all: bool) -> None:
    """A fallback needs its fields even while the ledger is out. An amendment may add arms."""
    if isinstance(backend, LeaseBackend):
        link_of(backend).know_plan(spec, are_all=are_all)


async def outlast(
    attempt: Callable[[Outage], Awaitable[Result]],
    ledger: LedgerName | None,
    backend: Backend,
    emit: Callable[[Event], object],
    stop: Stop | None,
) -> Result:
    link = link_of(backend) if isinstance(backend, LeaseBackend) else RunLink(None)
    link.begin(outage := Outage(emit, link.fallback is not None, stop, link.fallback), ledger)
    try:
        if ledger is not None and (notice := naming_notice(locate(ledger))):
            emit(Notice(time.time(), notice))
        outage.may_wait |= ledger is not None and isinstance(locate(ledger), StudyUrl)
        while True:
            try:
                result = await attempt(outage)
            except OutageError as error:
                if not outage.is_waited_out():
                    raise
                await anyio.sleep(outage.pause_after(error))
            else:
                if link.context and link.context.finished:
                    link.winner = result.winner
                return result
    except Exception as error:
        link.fail(error)
        raise
    finally:
        link.is_running = False
