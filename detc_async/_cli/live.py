"""The commands that keep running: `run`, `worker` and `serve`."""

import os
import re
import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .._errors import InputError, quoted, require_count
from . import options as o
from .terminal import command_line, remark, set_up_logging

if TYPE_CHECKING:
    from ..backends import Backend
    from ..backends._calling import RewardFunction

Queue = Annotated[str, o.option("--queue", "NAME", "The queue that run and its workers share.")]
_INTERRUPTED = 130


def run(
    ledger: o.Ledger,
    url: Annotated[
        str, typer.Argument(metavar="URL", help="redis://…, amqp://…, or a Label Studio project.")
    ],
    queue: Queue = "default",
    backlog: Annotated[
        int, o.option("--backlog", "N", "The most pulls that wait in the broker.")
    ] = 5000,
    create_project: Annotated[
        str | None,
        o.option("--create-project", "QUESTION", "Label Studio: make a project that asks this."),
    ] = None,
    control: Annotated[
        str | None, o.option("--control", "NAME", "Label Studio: the control with the reward.")
    ] = None,
    labels: o.Labels = None,
    poll: Annotated[str, o.option("--poll", "TIME", "Label Studio: how often to look.")] = "2s",
    quorum: o.Quorum = None,
    deadline: o.Deadline = None,
    on_timeout: o.OnTimeout = None,
    as_json: o.AsJson = False,
    log_level: o.LogLevel = None,
    log_json: o.LogJson = False,
) -> None:
    """Run an experiment over a queue or Label Studio, from where it stands.

    Secrets may come from DETC_BROKER_USERNAME, DETC_BROKER_PASSWORD and LABEL_STUDIO_API_KEY.

    \b
    Example:
      detc run study.db redis://localhost:6379
    """
    set_up_logging(log_level, log_json)
    from .. import backends, resume
    from .._ledger.opening import open_study
    from .._tables.numbers import parse_labels
    from ..backends._queues.broker import DEFAULT_QUEUE
    from ..backends._queues.drivers import AMQP_SCHEMES, REDIS_SCHEMES
    from .guidance import advise
    from .report import show_status
    from .watching import until_signalled, watching

    backend: Backend
    scheme = url.strip().partition("://")[0].lower()
    if scheme in ("http", "https"):
        mapped = parse_labels(labels or ())
        backend = backends.LabelStudioBackend(
            url, question=create_project, control=control, labels=mapped, poll=poll
        )
    elif scheme not in (*REDIS_SCHEMES, *AMQP_SCHEMES):
        raise InputError("The URL must start with redis://, amqp://, http:// or their TLS forms.")
    elif create_project or control or labels:
        raise InputError("--create-project, --control and --map go with Label Studio only.")
    else:
        kind = backends.RedisBackend if scheme in REDIS_SCHEMES else backends.AmqpBackend
        backend = kind(url, queue=queue, backlog=backlog)

    with watching(quiet=log_json) as on_event:
        rules: dict[str, Any] = {"quorum": quorum, "deadline": deadline}
        rules["on_timeout"] = o.timeout_choice(on_timeout)
        finished = until_signalled(lambda: resume(ledger, backend, on_event=on_event, **rules))
    if not finished:
        queue_option = ["--queue", queue] * (queue != DEFAULT_QUEUE)
        remark(
            "Stopped, and nothing is lost. To resume, run the same command again: "
            f"{command_line('run', ledger, 'URL', *queue_option)}"
        )
        raise typer.Exit(_INTERRUPTED)
    with open_study(ledger) as study:
        show_status(study, as_json)
        if not log_json:
            advise(study)


def worker(
    url: Annotated[str, typer.Argument(metavar="URL", help="redis://… or amqp://…")],
    function: Annotated[
        str,
        typer.Argument(metavar="MODULE:FUNCTION", help="Takes a pull, and returns its reward."),
    ],
    queue: Queue = "default",
    concurrency: Annotated[int, o.option("--concurrency", "N", "Pulls in progress at once.")] = 10,
    retries: Annotated[int, o.option("--retries", "N", "More tries after an error.")] = 3,
    timeout: Annotated[
        str | None, o.option("--timeout", "TIME", "A longer call counts as an error.")
    ] = None,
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
    import threading

    from ..backends import work
    from .watching import until_signalled

    answer, stop = _load(function), threading.Event()

    async def serve_queue() -> None:
        await work(
            url,
            answer,
            queue=queue,
            concurrency=concurrency,
            retries=retries,
            timeout=timeout,
            lease=lease,
            stop=stop,
        )

    if not until_signalled(serve_queue, first=stop):
        os._exit(_INTERRUPTED)  # A second signal: don't wait for threads either.


def _load(reference: str) -> "RewardFunction":
    import importlib
    import sys
    from operator import attrgetter
    from pathlib import Path

    module, _, name = reference.rpartition(":")
    module = module.removesuffix(".py").removeprefix("./").replace("/", ".")
    if not re.fullmatch(r"\w[\w.-]*", module) or not name:
        raise InputError("Name the function as module:function, such as scoring:score.")
    sys.path.insert(0, str(Path.cwd()))
    try:
        found: RewardFunction = attrgetter(name)(importlib.import_module(module))
    except Exception as error:
        raise InputError(
            f"Can't load {quoted(reference)}: {type(error).__name__}: {error}. "
            "Run this in the folder that holds the module, and check the names."
        ) from None
    return found


def serve(
    ledger: o.Ledger,
    port: Annotated[int, o.option("--port", "P", "0 picks a free one.")] = 8000,
    host: Annotated[str, o.option("--host", "ADDRESS", "Where to listen.")] = "127.0.0.1",
    lease: Annotated[
        str, o.option("--lease", "TIME", "After this, a pull may go to someone else.")
    ] = "30m",
    when_full: Annotated[
        str, o.option("--when-full", "WHAT", "wait, or leader: show the best arm, uncounted.")
    ] = "wait",
    repeat: Annotated[
        bool, o.option("--repeat", None, "Give participants a new pull after they answer.")
    ] = False,
    leases_per_minute: Annotated[
        int, o.option("--leases-per-minute", "N", "The most new leases through /go.")
    ] = 300,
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
    from .._web.server import listen, serving

    # isort: split
    import anyio

    from .. import resume
    from .._ledger.opening import open_study
    from .._web.app import create_app
    from .._web.link import destinations
    from ..backends import LeaseBackend
    from ..events import Event
    from .watching import until_signalled, watching

    require_count("--leases-per-minute", leases_per_minute)
    settings: dict[str, Any] = {"lease": lease, "when_full": when_full.lower(), "repeat": repeat}
    leases = LeaseBackend(**settings)
    rules: dict[str, Any] = {"quorum": quorum, "deadline": deadline}
    rules["on_timeout"] = o.timeout_choice(on_timeout)
    given = os.environ.get("DETC_TOKEN", "").strip()
    token = given or secrets.token_urlsafe(24)

    with open_study(ledger) as study, listen(host, port) as listener:
        app = create_app(study, leases, token, leases_per_minute)
        base = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"

        async def announce() -> None:
            await leases._until_started()
            link = f"{base}/go?PROLIFIC_PID=…" if destinations(study.spec.arms) else _NO_LINK
            remark(f"Study link: {link}")
            remark(f"API:        {base}/openapi.json")
            remark(f"Live page:  {base}/?token={'$DETC_TOKEN' if given else token}")
            if not given:
                remark("That token is shown only now. To keep one across restarts, set DETC_TOKEN.")

        async def host_study(on_event: Callable[[Event], None]) -> None:
            async with serving(app, listener), anyio.create_task_group() as tasks:
                tasks.start_soon(announce)
                await resume(ledger, leases, on_event=on_event, **rules)
                remark("The experiment is finished. The live page stays up until Ctrl-C.")
                await anyio.sleep_forever()

        with watching(quiet=log_json) as on_event:
            until_signalled(lambda: host_study(on_event))
    remark("Stopped, and nothing is lost. To resume, run the same command again.")


_NO_LINK = "none, as the arms have no `url` field"
