"""`detc worker`."""

from typing import TYPE_CHECKING, Annotated

import typer

from . import options as o
from .loading import load
from .terminal import set_up_logging

if TYPE_CHECKING:
    from ..backends._backend import Stop


def worker(
    url: Annotated[str, typer.Argument(metavar="URL", help="redis://… or amqp://…")],
    function: Annotated[
        str,
        typer.Argument(metavar="MODULE:FUNCTION", help="Takes a pull, and returns its reward."),
    ],
    queue: o.Queue = "default",
    concurrency: Annotated[int, o.option("--concurrency", "N", "Pulls in progress at once.")] = 10,
    retries: Annotated[int, o.option("--retries", "N", "More tries after an error.")] = 3,
    timeout: Annotated[
        str | None, o.option("--timeout", "TIME", "A longer call counts as an error.")
    ] = None,
    rate: Annotated[
        str | None, o.option("--rate", "N/TIME", "The most calls in a time, such as 500/m.")
    ] = None,
    grace: o.Grace = "10s",
    patience: Annotated[
        str, o.option("--patience", "TIME", "How long to wait out a rate limit or an outage.")
    ] = "5m",
    lease: Annotated[
        str, o.option("--lease", "TIME", "Redis: take over from a worker silent this long.")
    ] = "20s",
    log_level: o.LogLevel = None,
    log_json: o.LogJson = False,
) -> None:
    """Answer a queue's pulls with a function. SIGTERM finishes those in hand.

    \b
    Example:
      detc worker redis://localhost:6379 scoring:score --concurrency 20
    """
    set_up_logging(log_level or "info", log_json)
    from ..backends import work
    from .signals import INTERRUPTED, until_signalled

    answer = load(function, "function")

    async def serve_queue(stop: "Stop") -> None:
        await work(
            url,
            answer,
            queue=queue,
            concurrency=concurrency,
            retries=retries,
            timeout=timeout,
            rate=rate,
            grace=grace,
            patience=patience,
            lease=lease,
            stop=stop,
        )

    if until_signalled(serve_queue) > 1:
        raise typer.Exit(INTERRUPTED)
