"""`detc run`."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from .._errors import BackendError, DetcError, InputError
from . import options as o
from .guidance import advise, open_study
from .loading import load
from .status import show_status
from .terminal import command_line, remark, set_up_logging
from .watching import watching

if TYPE_CHECKING:
    from ..backends import Backend


def run(
    ledger: o.Ledger,
    url: Annotated[
        str,
        typer.Argument(
            metavar="URL", help="redis://…, amqp://…, a Label Studio project, or MODULE:BACKEND."
        ),
    ],
    once: Annotated[
        bool, o.option("--once", None, "Do what can be done now, and exit, as for cron.")
    ] = False,
    policy: o.PolicyAgain = None,
    queue: o.Queue = "default",
    create_project: Annotated[
        str | None,
        o.option("--create-project", "QUESTION", "Label Studio: make a project that asks this."),
    ] = None,
    deadline: o.Deadline = None,
    on_timeout: o.OnTimeout = None,
    quorum: o.Quorum = None,
    backlog: Annotated[
        int, o.option("--backlog", "N", "The most pulls that wait in the broker.")
    ] = 5000,
    grace: o.Grace = "10s",
    control: Annotated[
        str | None, o.option("--control", "NAME", "Label Studio: the control with the reward.")
    ] = None,
    labels: o.Labels = None,
    raters: Annotated[
        int, o.option("--raters", "N", "Label Studio: how many annotators answer each task.")
    ] = 1,
    poll: Annotated[str, o.option("--poll", "TIME", "Label Studio: how often to look.")] = "2s",
    as_json: o.AsJson = False,
    log_level: o.LogLevel = None,
    log_json: o.LogJson = False,
) -> None:
    """Run an experiment over a queue, Label Studio or batch jobs, from where it stands.

    Secrets may come from DETC_BROKER_USERNAME, DETC_BROKER_PASSWORD and LABEL_STUDIO_API_KEY.

    \b
    Example:
      detc run study.db redis://localhost:6379
    """
    set_up_logging(log_level, log_json)
    from .. import backends, resume
    from .._tables.labels import parse_labels
    from ..backends._calls.diagnosis import diagnose
    from ..backends._calls.errors import reason_of
    from ..backends._queues.broker import DEFAULT_QUEUE
    from ..backends._queues.drivers import AMQP_SCHEMES, REDIS_SCHEMES
    from .own_policy import policy_of
    from .signals import INTERRUPTED, until_signalled

    backend: Backend
    scheme = url.strip().partition("://")[0].lower()
    is_own = re.fullmatch(r"[\w./-]+:[^\W\d][\w.]*", url)
    if scheme in ("http", "https"):
        mapped = parse_labels(labels or ())
        backend = backends.LabelStudioBackend(
            url, question=create_project, control=control, labels=mapped, raters=raters, poll=poll
        )
    elif not is_own and scheme not in (*REDIS_SCHEMES, *AMQP_SCHEMES):
        raise InputError(
            "The URL must start with redis://, amqp://, http:// or their TLS forms. "
            "Name a backend of your own as module:name."
        )
    elif create_project or control or labels or raters != 1:
        raise InputError(
            "--create-project, --control, --map and --raters go with Label Studio only."
        )
    elif is_own:
        backend = load(url, "backend")
    else:
        kind = backends.RedisBackend if scheme in REDIS_SCHEMES else backends.AmqpBackend
        backend = kind(url, queue=queue, backlog=backlog, grace=grace)

    timing, own = o.timing(quorum, deadline, on_timeout), policy_of(ledger, policy)
    with watching(quiet=log_json) as on_event:
        options = {"on_event": on_event, "once": once, "policy": own, **timing}
        try:
            signals = until_signalled(lambda stop: resume(ledger, backend, stop=stop, **options))
        except Exception as error:
            if (
                isinstance(error, DetcError | BrokenPipeError)
                or (found := diagnose(error)).kind == "pull"
            ):
                raise
            # A vendor's fault is no bug in the function, so its traceback would not help.
            raise BackendError(f"The run has stopped: {reason_of(found.cause)}") from error
    if signals:
        queue_option = ["--queue", queue] if queue != DEFAULT_QUEUE else []
        remark(
            "Stopped, and nothing is lost. To resume, run the same command again: "
            f"{command_line('run', ledger, 'URL', *queue_option)}"
        )
        raise typer.Exit(INTERRUPTED)
    with open_study(ledger) as study:
        show_status(study, as_json)
        if study.finished and study.status().winner is None:
            raise BackendError(
                "The study has ended with no answers, so it has no winner. Fix whatever should "
                "have answered. Then start a new study, or send any failed pulls again with: "
                f"{command_line('amend', ledger, '--redo-failed')}"
            )
        if once and not study.finished:
            remark("Next: run the same command again later.")
        elif not log_json:
            advise(study)
