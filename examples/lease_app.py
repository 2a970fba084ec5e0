"""A small Starlette app that tests its own headline. It needs the `serve` extra.

    python examples/lease_app.py [PORT]

Each visitor sees one headline and rates it; use a private window to be a new visitor. The
experiment lives in headlines.db, and carries on when the app starts again.
"""

import html
import secrets
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

import anyio
import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

import detc_async
from detc_async.backends import LeaseBackend

HEADLINES = {"plain": {"text": "Our spring sale has begun"}, "urgent": {"text": "Three days left"}}

leases = LeaseBackend(lease="10m", when_full="leader")


@asynccontextmanager
async def lifespan(app: Starlette) -> AsyncIterator[None]:
    options = {"arms": HEADLINES, "horizon": 1000, "rewards": "binary", "ledger": "headlines.db"}
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(partial(detc_async.run, "detc-auto", leases, **options))
        yield
        tasks.cancel_scope.cancel()


async def home(request: Request) -> Response:
    visitor = request.cookies.get("visitor") or secrets.token_hex(16)
    lease = await leases.take(visitor)
    assert lease is not None  # With when_full="leader", everyone gets something to see.
    page = f"<h1>{html.escape(lease.pull.fields['text'])}</h1>"
    if lease.counted and not lease.answered:
        page += "<form method=post>Would you read on? " + " ".join(
            f"<button formaction='/rate/{lease.pull.id}/{reward}'>{label}</button>"
            for label, reward in (("Yes", 1), ("No", 0))
        )
    response = HTMLResponse(page)
    response.set_cookie("visitor", visitor, httponly=True)
    return response


async def rate(request: Request) -> Response:
    pull_id, reward = request.path_params["pull_id"], request.path_params["reward"]
    await leases.answer(pull_id, reward, participant=request.cookies.get("visitor", ""))
    return PlainTextResponse("Thank you.")


async def refuse(request: Request, error: Exception) -> Response:
    return PlainTextResponse(str(error), 400)


app = Starlette(
    routes=[Route("/", home), Route("/rate/{pull_id}/{reward:int}", rate, methods=["POST"])],
    exception_handlers={detc_async.InputError: refuse, LookupError: refuse},
    lifespan=lifespan,
)

if __name__ == "__main__":
    uvicorn.run(app, port=int(sys.argv[1]) if len(sys.argv) > 1 else 8000)
