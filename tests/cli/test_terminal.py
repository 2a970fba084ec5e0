"""Users' text can't steer a terminal, and stays exact everywhere else."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from support import DETC, detc, rows_of, text_of
from support.studies import create

ESCAPE, SPELLED = "\x1b[2J\x9b", r"\x1b[2J\x9b"
ITEMS = [f"item{ESCAPE}{number}" for number in range(3)]


@pytest.fixture(autouse=True)
def _study():
    with create("uniform", [f"a{ESCAPE}", "b"], items=ITEMS, horizon=6) as study:
        study.record({pull.id: 1 for pull in study.next(limit=3)})


def on_a_terminal(*command):
    screen, terminal = pty.openpty()
    shown = b""
    with subprocess.Popen(command, stdout=terminal, stderr=terminal):
        os.close(terminal)
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(screen, 65536):
                shown += chunk
    os.close(screen)
    return shown.decode()


def assert_spelled_out(shown):
    assert SPELLED in shown
    assert "\x1b[2J" not in shown
    assert "\x9b" not in shown


@pytest.mark.parametrize(
    "words",
    [
        "export study.db",
        "export study.db -o /dev/stdout",
        "export study.db --answers -o /dev/stderr",
        "next study.db",
        "next study.db -o /dev/stdout",
        "status study.db",
        "report study.db -o -",
        "report study.db -o /dev/stdout",
        f"status study.db {ESCAPE}",
        f"record study.db {ESCAPE}",
    ],
    ids=ascii,
)
def test_a_command_spells_control_characters_out(words):
    assert_spelled_out(on_a_terminal(*DETC, *words.split()))


def test_so_does_a_program_that_exports_to_a_terminal():
    program = "import sys, detc_async; detc_async.Study.open('study.db').write_export(sys.stdout)"
    assert_spelled_out(on_a_terminal(sys.executable, "-c", program))


def test_so_does_a_functions_traceback():
    Path("mine.py").write_text(
        "from detc_async.backends import FunctionBackend\n"
        "def rate(pull):\n"
        "    raise ValueError(pull.item)\n"
        "backend = FunctionBackend(rate, retries=0)"
    )
    shown = on_a_terminal(*DETC, "run", "study.db", "mine:backend")
    assert_spelled_out(shown.partition("Traceback")[2])


def test_a_file_or_a_pipe_gets_the_exact_text():
    detc("export", "study.db", "-o", "pulls.csv")
    for table in (text_of("pulls.csv"), detc("export", "study.db").stdout):
        assert {row["item"] for row in rows_of(table)} == set(ITEMS)
