"""A real Label Studio on loopback, an annotator for it, and a proxy that misbehaves."""

import os
import secrets
import shutil
from contextlib import contextmanager, suppress

import httpx

from . import require, running, spare_port, wait_until
from .serving import web_server

_OFFLINE = {
    "COLLECT_ANALYTICS": "false",
    "SENTRY_DSN": "",
    "FRONTEND_SENTRY_DSN": "",
    "LATEST_VERSION_CHECK": "false",
    "FEATURE_FLAGS_OFFLINE": "true",
}


@contextmanager
def label_studio(folder):
    program = shutil.which(os.environ.get("LABEL_STUDIO", ""))
    require(program, "needs Label Studio: run `make test-label-studio`")
    port, token = spare_port(), secrets.token_hex(20)
    command = [
        *(program, "start", "--no-browser", "--internal-host", "127.0.0.1", "--port", port),
        *("--data-dir", folder, "--username", "tests@example.com", "--password", token),
        *("--user-token", token, "--enable-legacy-api-token"),
    ]
    with (
        running(*command, log=folder / "server.log", env=os.environ | _OFFLINE) as process,
        Server(f"http://127.0.0.1:{port}", token) as server,
    ):

        def is_ready():
            assert process.poll() is None, (folder / "server.log").read_text()
            with suppress(httpx.TransportError):
                return server.get("/health").is_success

        wait_until(is_ready, 300)
        yield server


class Server(httpx.Client):
    def __init__(self, url, token):
        headers = {"Authorization": f"Token {token}", "Connection": "close"}
        super().__init__(base_url=url, headers=headers, timeout=60)
        self.url, self.token = url, token

    def create(self, path, **body):
        return self.post(f"/api/{path}/", json=body).raise_for_status().json()

    def project(self, control='<Rating name="reward" toName="text" maxRating="5"/>'):
        config = f'<View><Text name="text" value="$text"/>{control}</View>'
        return self.create("projects", title="A test", label_config=config)["id"]

    def tasks(self, project):
        params = {"project": project, "fields": "all", "page_size": 1000}
        found = self.get("/api/tasks/", params=params).raise_for_status().json()["tasks"]
        return sorted(found, key=lambda task: task["id"])

    def annotate(self, task, value=None, **options):
        result = [] if value is None else result_of(value)
        return self.create(f"tasks/{task['id']}/annotations", result=result, **options)["id"]


def result_of(value):
    (kind,) = ["textarea"] if "text" in value else value
    return [{"from_name": "reward", "to_name": "text", "type": kind, "value": value}]


@contextmanager
def proxy_to(server, meddle):
    """`meddle(request, forward)` returns a status to fail with, or `forward()`."""

    def respond(request, body):
        def forward():
            names = ("Authorization", "Content-Type")
            headers = {name: request.headers[name] for name in names if name in request.headers}
            url = server.url + request.path
            sent = httpx.request(request.command, url, headers=headers, content=body, timeout=60)
            return sent.status_code, {"Content-Type": "application/json"}, sent.content

        outcome = meddle(request, forward)
        return (outcome, {"Retry-After": "1"}, b"") if isinstance(outcome, int) else outcome

    with web_server(respond) as url:
        yield url
