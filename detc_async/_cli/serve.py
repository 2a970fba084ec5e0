"""`detc serve`."""

import os
import secrets
from collections.abc import Callable
from typing import Annotated, Any

from .._errors import InputError, require_count
from ..events import Event
from . import options as o
from .guidance import open_study
from .terminal import remark, set_up_logging
from .watching import watching

_NO_LINK = "none, as the arms have no `url` field"


def serve(
    ledger: o.Ledger,
    port: Annotated[int, o.option("--port", "P", "0 picks a free one.")] = 8000,
    host: Annotated[str, o.option("--host", "ADDRESS", "Where to listen.")] = "127.0.0.1",
    lease: Annotated[
        str, o.option("--lease", "TIME", "After this, a pull may go to someone else.")
    ] = "30m",
    when_full: Annotated[
        str,
        o.option(
            "--when-full", "WHAT", "wait; share: an extra pull; leader: the best arm, uncounted."
        ),
    ] = "wait",
    repeat: Annotated[
        bool, o.option("--repeat", None, "Give participants a new pull after they answer.")
    ] = False,
    leases_per_minute: Annotated[
        int, o.option("--leases-per-minute", "N", "The most new leases through /go.")
    ] = 300,
    prolific_study: Annotated[
        str | None,
        o.option("--prolific-study", "ID", "Open its places round by round. Needs PROLIFIC_TOKEN."),
    ] = None,
    poll: Annotated[str, o.option("--poll", "TIME", "Prolific: how often to look.")] = "30s",
    dry_run: Annotated[
        bool, o.option("--dry-run", None, "Prolific: say what would be done, and change nothing.")
    ] = False,
    quorum: o.Quorum = None,
    deadline: o.Deadline = None,
    on_timeout: o.OnTimeout = None,
    log_level: o.LogLevel = None,
    log_json: o.LogJson = False,
) -> None:
    """Serve a study link, an HTTP API and a live page.

    The API and the page need a token: DETC_TOKEN, or else one that is generated and shown once.

    \b
    Example:
      detc serve study.db --port 8000
    """
    set_up_logging(log_level, log_json)
    if prolific_study is not None:  # First, as its extra holds the server's.
        from ..backends._prolific.backend import ProlificBackend
    from .._web.server import listen, serving

    # isort: split
    import asyncio

    import anyio

    from .. import resume
    from .._web.app import create_app
    from .._web.link import destinations
    from ..backends import LeaseBackend
    from .signals import until_signalled

    require_count("--leases-per-minute", leases_per_minute)
    settings: dict[str, Any] = {"lease": lease, "when_full": when_full.lower(), "repeat": repeat}
    if prolific_study is not None:
        leases: LeaseBackend = ProlificBackend(prolific_study.strip(), poll, dry_run, **settings)
    elif dry_run:
        raise InputError(
            "--dry-run goes with --prolific-study. To try the link, use a spare ledger."
        )
    else:
        leases = LeaseBackend(**settings)
    timing = o.timing(quorum, deadline, on_timeout)
    given = os.environ.get("DETC_TOKEN", "").strip()
    token = given or secrets.token_urlsafe(24)

    with open_study(ledger) as study, listen(host, port) as listener:
        app = create_app(study, leases, token, leases_per_minute)
        base = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"

        async def announce() -> None:
            await leases.started()
            link = f"{base}/go?PROLIFIC_PID=…" if destinations(study.arms) else _NO_LINK
            remark(f"Study link: {link}")
            remark(f"API:        {base}/openapi.json")
            remark(f"Live page:  {base}/?token={'$DETC_TOKEN' if given else token}")
            if not given:
                remark("That token is shown only now. To keep one across restarts, set DETC_TOKEN.")

        async def host_study(on_event: Callable[[Event], None], stop: asyncio.Event) -> None:
            async with serving(app, listener), anyio.create_task_group() as tasks:
                tasks.start_soon(announce)
                await resume(ledger, leases, on_event=on_event, stop=stop, **timing)
                if not stop.is_set():
                    remark("The experiment is finished. The live page stays up until Ctrl-C.")
                    await stop.wait()

        with watching(quiet=log_json) as on_event:
            until_signalled(lambda stop: host_study(on_event, stop))
    remark("Stopped, and nothing is lost. To resume, run the same command again.")
