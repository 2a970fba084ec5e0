"""The `detc` command: a thin shell over the library, one module for each command."""

import os
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from .._errors import DetcError, InputError
from .._progress import LISTENER
from . import (
    amend,
    close_round,
    compare,
    copy,
    export,
    new,
    next_batch,
    plan,
    policies,
    record,
    report,
    run,
    serve,
    simulate,
    status,
    upkeep,
    worker,
)
from .help_groups import OPTION_GROUPS
from .options import LogJson, LogLevel
from .terminal import StepCounter, safe_lines, set_up_logging

_OF_A_PAGE = ("--question", "--samples", "--checks", "--reference", "--instructions", "--consent")


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Of a repeated option the last would win, and a second column be ignored in silence."""
        given = Counter(word.partition("=")[0] for word in args)
        for parameter in self.params:
            name = parameter.opts[0]
            if given[name] > 1 and name.endswith(("-column", "--key")) and not parameter.multiple:
                raise InputError(f"{name} is given twice, and takes one column. Choose one.")
            if given[name] > 1 and name in _OF_A_PAGE and not parameter.multiple:
                more = " A screen asks one question: make a study for each."
                raise InputError(
                    f"{name} is given twice, and only one would be used."
                    + (more if name == "--question" else " Choose one, or put them together.")
                )
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Typer groups options only with rich, which is slow to load."""
        if not (groups := OPTION_GROUPS.get(self.name or "")):
            return super().format_options(ctx, formatter)
        lines = {one.opts[0]: one.get_help_record(ctx) for one in self.get_params(ctx)}
        arguments = " ".join(name for name in lines if not name.startswith("-"))
        sections = {
            heading: [lines.pop(name) for name in names.split()]
            for heading, names in {"Arguments": arguments, **groups}.items()
        }
        for heading, listed in {**sections, "Other options": [*lines.values()]}.items():
            with formatter.section(heading):
                formatter.write_dl([*filter(None, listed)])
        return None


@contextmanager
def _safe_usage_errors() -> Iterator[None]:
    """Typer prints these itself, and quotes the word that was out of place, whatever it holds."""
    try:
        yield
    except Exception as error:
        if isinstance(message := getattr(error, "message", None), str):
            vars(error)["message"] = safe_lines(message)
        raise


_TASKS: dict[str, list[Callable[..., None]]] = {
    "Try it, and plan a study": [simulate.simulate, compare.compare, plan.plan, policies.policies],
    "Run a study with files": [new.new, next_batch.next_batch, record.record],
    "Run it on a queue, a platform or the web": [run.run, worker.worker, serve.serve],
    "Change it": [close_round.close_round, amend.amend, copy.copy],
    "Read the result": [status.status, report.report, export.export],
    "Look after studies": [upkeep.list_studies, upkeep.delete, upkeep.forget],
}

# Their functions can't have the names of Python's own.
_RENAMED: dict[object, str] = {next_batch.next_batch: "next", upkeep.list_studies: "list"}


class _ByTask(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with _safe_usage_errors():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _safe_usage_errors():
            return super().invoke(ctx)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Typer groups commands only with rich, which is slow to load."""
        names, width = iter(self.commands), max(map(len, self.commands))
        for task, functions in _TASKS.items():
            with formatter.section(task):
                for name in islice(names, len(functions)):
                    summary = self.commands[name].get_short_help_str(100 - width - 4)
                    formatter.write(f"  {name:{width}}  {summary}\n")


app = typer.Typer(
    name="detc",
    cls=_ByTask,
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # They would print local variables, secrets among them.
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in chain.from_iterable(_TASKS.values()):
    app.command(_RENAMED.get(command), cls=_Command)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"detc {version('detc-async')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
    log_level: LogLevel = None,
    log_json: LogJson = False,
) -> None:
    """Bandit experiments with slow feedback: UCB's regret in eight waits.

    Start with: detc simulate
    """
    set_up_logging(log_level, log_json)
    LISTENER.set(None if log_json else StepCounter())


def main() -> None:
    """Exit with 0, with 2 for bad input, or with 1 for a failure. Only a bug gives a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        try:
            app(prog_name="detc")
        finally:
            sys.stdout.flush()
    except DetcError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        _fail("This ran out of memory. Give it a smaller file or job.", 1)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Or Python's last flush would fail again.
        if isinstance(error, BrokenPipeError):  # As under `| head`.
            sys.exit(1)
        place = error.filename or "the output"
        _fail(
            f"Can't write {place}: {error.strerror}. Check the path, and the disk's free space.", 1
        )
    except Exception:  # As from a user's function, whose message may hold anything.
        print(safe_lines(traceback.format_exc()), file=sys.stderr)
        sys.exit(1)


def _fail(message: str, code: int) -> None:
    StepCounter.wipe()
    print("Error:", safe_lines(message), file=sys.stderr)
    sys.exit(code)
