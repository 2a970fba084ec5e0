"""Each page's snippets run in order in one folder, as a reader would run them.

A comment before a block changes that: `file: NAME` saves it, `not run` only parses its commands,
and `output of: COMMAND` checks it against what that prints.
"""

import os
import re
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import typer

from detc_async._cli import app

from support import ROOT, is_listening, require, spare_port, text_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (.*?) -->\n)?```(\w+)\n((?s:.*?))```")
COMMANDS = typer.main.get_command(app).commands


def execute(language, code):
    if "redis://" in code:
        require(is_listening(6379), "needs a broker: start redis-server")
    require("curl" not in code or shutil.which("curl"), "needs curl on the PATH")
    code = code.replace("8123", str(spare_port()))
    code = code.replace("--queue demo", f"--queue test-{secrets.token_hex(4)}")
    command = [sys.executable, "-c"] if language == "python" else ["bash", "-eo", "pipefail", "-c"]
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with Path("snippet.log").open("w") as log:
        options = {"env": os.environ | path, "stdout": log, "stderr": log}
        process = subprocess.Popen([*command, code], start_new_session=True, **options)
    try:
        assert process.wait(150) == 0, f"{code}\n{text_of('snippet.log')}"
    finally:
        with suppress(ProcessLookupError):  # Whatever it left in the background.
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    return text_of("snippet.log")


def parse_commands(code):
    for line in re.findall(r"^detc (.*)", code.replace("\\\n", ""), re.M):
        name, *words = shlex.split(line)
        COMMANDS[name].make_context(name, words)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(sh|python)", text_of(page))],
    ids=lambda page: page.name,
)
def test_the_snippets_run(page):
    for note, language, code in BLOCK.findall(text_of(page)):
        if note.startswith("file: "):
            Path(note.removeprefix("file: ")).write_text(code, encoding="utf-8")
        elif note == "not run":
            parse_commands(code)
        elif note.startswith("output of: "):
            assert code in execute("sh", note.removeprefix("output of: "))
        elif language in ("sh", "python"):
            assert "Traceback" not in execute(language, code)


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
            target = page.parent / file if file else page
            headings = re.findall(r"^#+ (.*)", text_of(target), re.M) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of(PAGES[0])] == []
