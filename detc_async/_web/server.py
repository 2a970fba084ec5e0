"""Runs the web app and the scheduler together."""

import os
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import anyio

from .._errors import BackendError, needs_extra

with needs_extra("serve"):
    import jinja2  # noqa: F401  # So that its absence names this extra, not the report's.
    import uvicorn
    from starlette.responses import RedirectResponse
    from starlette.types import ASGIApp, Receive, Scope, Send

_BACKLOG = 2048
# Load balancers keep an idle connection for 60 s, and give a 502 if we close it as they use it.
_IDLE_SECONDS = 75


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # The command handles them, to stop the scheduler too.


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except (OSError, OverflowError) as error:
        raise BackendError(
            f"Can't listen on {host}, port {port}: {error}. Choose another --host or --port."
        ) from None
    # Connections inherit this. Without it, each response's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _without_final_slashes(app: ASGIApp) -> ASGIApp:
    """Starlette's own redirect is absolute, and so loses the prefix that a proxy took off."""

    async def redirecting(scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["raw_path"].decode("latin-1")
        if scope["type"] != "http" or not (path.endswith("/") and (bare := path.rstrip("/"))):
            return await app(scope, receive, send)
        target = "../" * (len(path) - len(bare)) + bare.rpartition("/")[2]
        query = scope["query_string"].decode("latin-1")
        return await RedirectResponse(f"{target}?{query}".removesuffix("?"))(scope, receive, send)

    return redirecting


@asynccontextmanager
async def serving(app: ASGIApp, listener: socket.socket) -> AsyncIterator[None]:
    """Serve for the length of the block, then finish the requests in hand."""
    # No access log: its URLs would hold the token, and participants' ids.
    config = uvicorn.Config(
        _without_final_slashes(app),
        log_config=None,
        access_log=False,
        lifespan="off",
        server_header=False,
        timeout_graceful_shutdown=3,
        timeout_keep_alive=_IDLE_SECONDS,
        # A proxy's headers only decide whether a cookie is `Secure`, so a lie harms nobody else.
        forwarded_allow_ips=os.environ.get("FORWARDED_ALLOW_IPS", "*"),
    )
    server = _Server(config)

    async def serve() -> None:
        with anyio.CancelScope(shield=True):
            await server.serve([listener])

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(serve)
        try:
            yield
        finally:
            server.should_exit = True
