"""Debian's Firefox, which Playwright can't drive, by its own Marionette protocol."""

import json
import shutil
import socket
from contextlib import contextmanager, suppress
from pathlib import Path

from . import is_listening, require, running, spare_port, wait_until

# With no names resolved, none of its own services can be reached.
_OFFLINE = {
    "network.dns.disabled": True,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
}
# A server has no sound card, and Firefox plays nothing without one unless it is told to.
_SILENT = {"media.cubeb.force_mock_context": True}
_KEYS = {"Enter": "\ue007", "Escape": "\ue00c", "ArrowUp": "\ue013", "Space": " "}


class Firefox:
    def __init__(self, stream):
        self._stream = stream
        self._read()
        self.send("NewSession")

    def _read(self):
        length = b"".join(iter(lambda: self._stream.read(1) or b":", b":"))
        return json.loads(self._stream.read(int(length)))

    def send(self, command, **parameters):
        message = json.dumps([0, 0, f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        *_, error, result = self._read()
        assert error is None, error
        return result

    def value(self, expression):
        return self.send("ExecuteScript", script=f"return {expression}", args=[])["value"]

    def press(self, *keys):
        strokes = [
            {"type": kind, "value": _KEYS.get(key, key)}
            for key in keys
            for kind in ("keyDown", "keyUp")
        ]
        self.send("PerformActions", actions=[{"type": "key", "id": "keys", "actions": strokes}])

    def wait_for(self, words):
        def is_there():
            with suppress(AssertionError):  # The page may be changing.
                page = "document.readyState == 'complete' ? document.body.innerText : ''"
                return words in (self.value(page) or "")

        wait_until(is_there, 30)


@contextmanager
def firefox():
    require(path := shutil.which("firefox-esr"), "needs firefox-esr on the PATH")
    (profile := Path("profile")).mkdir()
    settings = _OFFLINE | _SILENT | {"marionette.port": (port := spare_port())}
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(to)});" for name, to in settings.items())
    (profile / "user.js").write_text("\n".join(lines))
    options = ["--headless", "--marionette", "--no-remote", "--profile", profile]
    with running(path, *options, log="firefox.log"):
        wait_until(lambda: is_listening(port))
        with socket.create_connection(("127.0.0.1", port)) as link, link.makefile("rwb") as stream:
            yield Firefox(stream)
