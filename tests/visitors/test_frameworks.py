"""The guide's apps as they are deployed: several workers each, over real sockets."""

import os
import re
import signal
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

import detc_async

from support import ROOT, detc, is_listening, running, spare_port, text_of, wait_until
from support.split import pulls_by_user, sums

SITE = """
from django.conf import settings
from django.core.wsgi import get_wsgi_application
settings.configure(ROOT_URLCONF="urls", ALLOWED_HOSTS=["127.0.0.1"], SECRET_KEY="for a test")
application = get_wsgi_application()
import urls
"""
COMMANDS = {
    "fastapi": "uvicorn shop:app --workers 3 --no-access-log --port {}",
    "django": "gunicorn wsgi --preload --workers 3 --threads 4 --bind 127.0.0.1:{}",
}


def write_apps():
    guide = text_of(ROOT / "docs/web-test.md")
    for name, code in re.findall(r"(?s)<!-- file: (\S+) -->\n```python(.*?)```", guide):
        # On a busy machine, a second may not be enough for a worker's first call.
        Path(name).write_text(code.replace('rewards="real"', 'rewards="real", timeout=30'))
    Path("wsgi.py").write_text(SITE)


@contextmanager
def deployed(command, ledger):
    port, env = spare_port(), os.environ | {"LEDGER": ledger, "HOME": str(Path.cwd())}
    words = command.format(port).split()
    with running(sys.executable, "-m", *words, env=env, start_new_session=True) as server:
        try:
            wait_until(lambda: is_listening(port))
            # Each request has its own connection, and so may reach any worker.
            headers = {"Connection": "close"}
            with httpx.Client(
                base_url=f"http://127.0.0.1:{port}", headers=headers, timeout=60
            ) as client:
                yield client
            server.terminate()
            server.wait(30)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    ("app", "ledger"), [("fastapi", "postgres"), ("django", "sqlite")], indirect=["ledger"]
)
def test_the_guides_app_keeps_arms_and_counts_each_order_once(app, ledger):
    def shop(user):
        def post(path, **params):
            return client.post(path, params={"user": user} | params).json()

        assert post("/order", order="before", amount=100) == {"stored": False}
        arm = client.get("/banner", params={"user": f"cookie-{user}"}).json()["arm"]
        assert post("/login", cookie=f"cookie-{user}") == {"joined": True}
        for order in (1, 2, 2):
            assert client.get("/banner", params={"user": user}).json() == {"arm": arm}
            assert post("/order", order=order, amount=order) == {"stored": True}
        return arm

    write_apps()
    with deployed(COMMANDS[app], ledger) as client, ThreadPoolExecutor(8) as pool:
        arms = Counter(pool.map(shop, range(40)))
        assert "is in use" in detc("delete", ledger, "--yes", status=1).stderr
    assert sums(detc_async.status(ledger)) == {arm: 3 * arms[arm] for arm in ("old", "new")}
    assert {*pulls_by_user(ledger)} == {f"cookie-{user}" for user in range(40)}
    assert "Traceback" not in text_of("process.log")
    detc("delete", ledger, "--yes")


def test_djangos_check_creates_no_study():
    write_apps()
    code = "import wsgi, django.core.management as m; m.call_command('check')"
    said = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"LEDGER": "a.db"}
    )
    assert (b"no issues" in said, list(Path().glob("*a.db*"))) == (True, [])
