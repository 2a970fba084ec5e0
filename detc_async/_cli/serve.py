"""`detc serve`."""

import os
import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from .._durations import to_seconds
from .._errors import DetcError, InputError, OutageError, require_count
from ..events import Event
from . import options as o
from .guidance import PER_RATER, mention, open_study
from .terminal import remark, set_up_logging
from .watching import watching

if TYPE_CHECKING:
    from .. import Study

_LOOK_SECONDS = 1.0
_NO_LINK = "none, as the arms have no `url` field"


def serve(
    ledger: o.Ledger,
    port: Annotated[int, o.option("--port", "P", "0 picks a free one.")] = 8000,
    per_rater: o.PerRater = None,
    completion_code: Annotated[
        str | None, o.option("--completion-code", "CODE", "Shown to a rater who has finished.")
    ] = None,
    screened_code: Annotated[
        str | None, o.option("--screened-code", "CODE", "Shown to a rater who fails a check.")
    ] = None,
    prolific_study: Annotated[
        str | None,
        o.option("--prolific-study", "ID", "Open its places round by round. Needs PROLIFIC_TOKEN."),
    ] = None,
    host: Annotated[str, o.option("--host", "ADDRESS", "Where to listen.")] = "127.0.0.1",
    fallback: Annotated[
        str | None, o.option("--fallback", "ARM", "Give this when the ledger can't give a pull.")
    ] = None,
    when_full: Annotated[
        str,
        o.option(
            "--when-full",
            "WHAT",
            "When a round is full: wait, share (it grows) or leader (uncounted).",
        ),
    ] = "wait",
    lease: Annotated[
        str, o.option("--lease", "TIME", "If someone stays away this long, others get their work.")
    ] = "30m",
    repeat: Annotated[
        bool, o.option("--repeat", None, "Give participants a new pull after they answer.")
    ] = False,
    leases_per_minute: Annotated[
        int, o.option("--leases-per-minute", "N", "The most newcomers to /go or /rate.")
    ] = 300,
    samples: Annotated[
        list[Path] | None,
        o.option("--samples", "FOLDER", "Where the samples or checks have moved to. Repeats."),
    ] = None,
    poll: Annotated[str, o.option("--poll", "TIME", "Prolific: how often to look.")] = "30s",
    dry_run: Annotated[
        bool, o.option("--dry-run", None, "Prolific: say what would be done, and change nothing.")
    ] = False,
    policy: o.PolicyAgain = None,
    quorum: o.Quorum = None,
    deadline: o.Deadline = None,
    on_timeout: o.OnTimeout = None,
    log_level: o.LogLevel = None,
    log_json: o.LogJson = False,
) -> None:
    """Serve a rating page or a study link, an HTTP API and a live page.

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
    from .._web.screens import Codes
    from ..backends import LeaseBackend
    from .own_policy import policy_of
    from .rating_page import rating_page
    from .signals import until_signalled

    require_count("--leases-per-minute", leases_per_minute)
    settings: dict[str, Any] = {"lease": lease, "when_full": when_full.lower(), "repeat": repeat}
    if fallback is not None and prolific_study is not None:
        raise InputError(
            "On Prolific each place is paid for, and must count. Leave out --fallback."
        )
    settings["fallback"] = fallback
    if dry_run and prolific_study is None:
        raise InputError(
            "--dry-run goes with --prolific-study. To try the link, use a spare ledger."
        )
    timing, own = o.timing(quorum, deadline, on_timeout), policy_of(ledger, policy)
    given = os.environ.get("DETC_TOKEN", "").strip()
    token = given or secrets.token_urlsafe(24)

    with ExitStack() as held:
        get_study = cache(lambda: held.enter_context(open_study(ledger)))
        study = _at_the_start(get_study, not isinstance(ledger, Path), fallback is not None)
        desk, rating, codes = None, None, Codes(completion_code, screened_code)
        if study and study.has_samples:
            _require_fit_for_sets(settings, prolific_study is not None and not completion_code)
            require_count("--per-rater", size := PER_RATER if per_rater is None else per_rater)
            seconds = to_seconds(lease, "lease")
            desk, rating = rating_page(
                study.path, study.id, size, seconds, codes, samples or (), leases_per_minute
            )
        elif per_rater is not None or any(codes) or samples:
            raise InputError(
                "--per-rater, --samples and the codes are for a rating page. Make the study with "
                "`detc new --samples`, or leave them out."
            )
        leases = (
            LeaseBackend(**settings)
            if prolific_study is None
            else ProlificBackend(prolific_study.strip(), poll, dry_run, desk, **settings)
        )
        if desk:
            desk.leases = leases
        urls = destinations(study.arms) if study else None
        app = create_app(get_study, urls, leases, token, leases_per_minute, rating)
        listener = held.enter_context(listen(host, port))
        base = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"

        async def announce() -> None:
            with suppress(DetcError):  # The run tells of a failure, and an outage may pass.
                await leases.started()
            link = f"{base}/go?PROLIFIC_PID=…" if urls != {} else _NO_LINK
            remark(f"For raters: {base}/rate" if desk else f"Study link: {link}")
            remark(f"API:        {base}/openapi.json")
            remark(f"Live page:  {base}/?token={'$DETC_TOKEN' if given else token}")
            if not given:
                remark("That token is shown only now. To keep one across restarts, set DETC_TOKEN.")
            if desk:
                remark("To try the raters' page at no cost, follow the link on the live page.")
                await desk.keep_watch()

        async def is_opened_again(stop: asyncio.Event) -> bool:
            """It waits for that, as after `amend`, or for the stop."""
            while True:
                with anyio.move_on_after(_LOOK_SECONDS):
                    await stop.wait()
                    return False
                with suppress(DetcError):  # The live page tells of a ledger that is out.
                    if not await anyio.to_thread.run_sync(lambda: get_study().finished):
                        return True

        async def host_study(on_event: Callable[[Event], None], stop: asyncio.Event) -> None:
            async with serving(app, listener), anyio.create_task_group() as tasks:
                tasks.start_soon(announce)
                while True:
                    await resume(ledger, leases, policy=own, on_event=on_event, stop=stop, **timing)
                    if not stop.is_set():
                        remark("The study is finished. The live page stays up until Ctrl-C.")
                    if not await is_opened_again(stop):
                        break
                    if prolific_study is not None:  # Only its owner may raise what it can spend.
                        remark("The study was amended. To open more places, restart this command.")
                        await stop.wait()
                        break
                    remark("The study was amended, and goes on.")
                tasks.cancel_scope.cancel()

        with watching(quiet=log_json) as on_event:
            until_signalled(lambda stop: host_study(on_event, stop))
    remark("Stopped, and nothing is lost. To resume, run the same command again.")


def _at_the_start(
    get_study: Callable[[], "Study"], may_wait: bool, has_fallback: bool
) -> "Study | None":
    """A server may start before its database. With a fallback it does not wait, and gets None."""
    from ..backends._outage import Outage

    outage = Outage(mention, may_wait)
    while True:
        try:
            study = get_study()
        except OutageError as error:
            if has_fallback:
                return None
            time.sleep(outage.pause_after(error))
        else:
            outage.note_end()
            return study


def _require_fit_for_sets(settings: dict[str, Any], lacks_a_code: bool) -> None:
    if settings["repeat"] or settings["fallback"] or settings["when_full"] == "leader":
        raise InputError(
            "On the rating page each person gets one set, and nobody waits for a round. Leave out "
            "--repeat, --fallback and --when-full."
        )
    if lacks_a_code:
        raise InputError(
            "Raters need the study's completion code to be paid. Copy it from Prolific, and give "
            "it with --completion-code."
        )
