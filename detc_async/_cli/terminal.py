"""Writing to people: results to standard output; hints, progress and logs to standard error."""

import dataclasses
import io
import json
import logging
import shlex
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

from .._errors import InputError, printable
from .._progress import LISTENER
from .._secrets import without_secrets

_LEVELS = ("debug", "info", "warning", "error")
_WIDEST_NAME = 48
_PLAIN_STEP_SECONDS = 10

Update = Callable[[int, float, float | None, str], None]
"""Sets a progress bar, by its position: how much is done, of how much, and a remark."""


def shortened(name: str, width: int = _WIDEST_NAME) -> str:
    return name if len(name) <= width else f"{name[: width - 1]}…"


def show(*lines: str) -> None:
    for line in lines:
        print(printable(line).rstrip())


def show_json(value: Any) -> None:
    print(json.dumps(value, indent=2, default=dataclasses.asdict, allow_nan=False))


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> None:
    """`align` has a < or a > for each column. Nothing is wrapped, whatever the terminal's width."""
    from rich.cells import cell_len

    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = (
            cell + gap if side == "<" else gap + cell
            for cell, width, side in zip(line, widths, align, strict=True)
            for gap in [" " * (width - cell_len(cell))]
        )
        print("  ".join(padded).rstrip())


def table_output() -> IO[str]:
    """Standard output, made ready for CSV."""
    if sys.stdout.isatty():
        LISTENER.set(None)  # The rows show the progress themselves, and a counter would mar them.
    elif isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(newline="")  # Windows would alter the line breaks inside cells.
    return sys.stdout


class StepCounter:
    """After a second, a line that counts the rows. Off a terminal, a line now and then."""

    is_on_screen = False

    def __init__(self) -> None:
        self._due = time.monotonic() + (1 if sys.stderr.isatty() else _PLAIN_STEP_SECONDS)

    def __call__(self, step: str, rows: int | None, things: str) -> None:
        if rows is None:
            self.wipe()
        elif time.monotonic() >= self._due:
            StepCounter.is_on_screen = is_live = sys.stderr.isatty()
            self._due = time.monotonic() + (0.2 if is_live else _PLAIN_STEP_SECONDS)
            print(f"{step}: {rows:,} {things}", end="\r" if is_live else "\n", file=sys.stderr)

    @classmethod
    def wipe(cls) -> None:
        if cls.is_on_screen:
            cls.is_on_screen = False
            print(" " * 40, end="\r", file=sys.stderr)


def remark(text: str) -> None:
    StepCounter.wipe()
    sys.stdout.flush()  # So that it follows the result that it is about.
    print(printable(without_secrets(text)), file=sys.stderr)


def safe_lines(message: str) -> str:
    """A message of several lines, with no secret and no control character in any."""
    return "\n".join(printable(without_secrets(line)) for line in message.splitlines())


def command_line(*words: object) -> str:
    """A `detc` command that is safe to paste into a shell."""
    return shlex.join(["detc", *map(str, words)])


@contextmanager
def progress_bars(labels: Sequence[str]) -> Iterator[Update]:
    """Live bars on a terminal. Anywhere else, nothing."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
    from rich.table import Column

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=20),
        TaskProgressColumn(),
        TextColumn(
            "{task.fields[remark]}", markup=False, table_column=Column(no_wrap=True, ratio=1)
        ),
        console=Console(stderr=True),
        expand=True,
        transient=True,
        redirect_stdout=False,
    ) as bars:
        tasks = [bars.add_task(printable(label), total=None, remark="") for label in labels]
        yield lambda index, done, total, text: bars.update(
            tasks[index], completed=done, total=total, remark=printable(text)
        )


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, as live bars swap it for one that prints above them."""

    as_json = False

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "" if self.as_json else f"{record.levelname.capitalize()}: "
        print(prefix + printable(record.getMessage()), file=sys.stderr)


_HANDLER = _ToStandardError()


def set_up_logging(level: str | None, as_json: bool) -> None:
    """The options may come before the command or after it, so a later call adds to an earlier."""
    if level is not None and level.lower() not in _LEVELS:
        raise InputError(f"--log-level is one of {', '.join(_LEVELS)}, not {level!r}.")
    logger = logging.getLogger("detc_async")
    logger.addHandler(_HANDLER)
    logger.propagate = False
    if level:
        logger.setLevel(level.upper())
    if as_json:
        import structlog
        from structlog.processors import JSONRenderer, TimeStamper, add_log_level

        _HANDLER.as_json = True
        logger.setLevel(logger.level or logging.INFO)
        structlog.configure(
            [add_log_level, TimeStamper(fmt="iso"), JSONRenderer()],
            logger_factory=structlog.stdlib.LoggerFactory(),
        )


def note(message: str) -> None:
    remark(message if message.startswith("Warning: ") else f"Note: {message}")
