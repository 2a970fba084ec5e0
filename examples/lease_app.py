"""A small Starlette app that tests which headline is clicked most. It needs the `serve` extra.

    LEDGER=headlines.db python examples/lease_app.py [PORT]

Use a private window to be a new visitor. The test carries on when the app starts again, and
`detc status headlines.db` shows how it stands.
"""

import os
import secrets
import sys

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from detc_async import AsyncSplitTest

HEADLINES = {"plain": "Our spring sale has begun", "urgent": "Three days left"}

headline = AsyncSplitTest(
    os.environ.get("LEDGER", "headlines.db"),
    arms=list(HEADLINES),
    control="plain",
    horizon=20_000,
    window="30m",  # A visitor who has not clicked by then counts as a no.
)


def visitor_of(request: Request) -> str:
    """A cookie may hold anything, so only one of our own making is taken."""
    cookie = request.cookies.get("visitor", "")
    return cookie if len(cookie) == 32 and cookie.isalnum() else secrets.token_hex(16)


async def home(request: Request) -> Response:
    arm = await headline.arm(visitor := visitor_of(request))
    response = HTMLResponse(f"<h1><a href='/sale?from=home'>{HEADLINES[arm]}</a></h1>")
    response.set_cookie("visitor", visitor, max_age=90 * 86_400, httponly=True)
    return response


async def sale(request: Request) -> Response:
    await headline.track(visitor_of(request))  # Someone who never saw a headline is not counted.
    return PlainTextResponse("Welcome to the sale.")


app = Starlette(routes=[Route("/", home), Route("/sale", sale)])

if __name__ == "__main__":
    uvicorn.run(app, port=int(sys.argv[1]) if len(sys.argv) > 1 else 8000)
