"""The routes: the API, the live page, and the study link."""

import dataclasses
import json
import secrets
from collections.abc import Callable, Mapping
from functools import partial
from importlib import resources
from typing import Any, TypeVar

import anyio
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route

from .._errors import DetcError, InputError
from .._report.page import Owner, WayIn, render_report
from .._study.study import Study, read_for_owner
from .._threads import ThreadCall
from .._values import LARGEST_REWARD, RewardRange
from ..backends import LeaseBackend
from ..backends._leases import link_of
from .access import Token
from .api import Endpoint, require_writable, reward, take, track
from .link import StudyLink, destinations, for_the_owner, message, page
from .metrics import CONTENT_TYPE, metrics
from .rating import RatingPage

T = TypeVar("T")

_HEALTH_SECONDS = 1.0


def create_app(
    study: Callable[[], Study],
    urls: Mapping[str, str] | None,
    leases: LeaseBackend,
    secret: str,
    per_minute: int,
    rating: RatingPage | None = None,
) -> Starlette:
    """The study is only read: everything that writes goes through `leases`.

    If its database is out at the start, `urls` is None, and `study` raises until that is back.
    """
    token = Token(secret)
    link = StudyLink(leases, per_minute, urls)

    async def read(question: Callable[[Study], T]) -> T:
        return await ThreadCall(lambda: question(study())).result()

    def cookie() -> str:
        return f"detc_{study().id}"

    def is_owner(request: Request) -> bool:
        is_bearer = token.is_in(request.headers.get("authorization", ""))
        return is_bearer or token.matches_cookie(request.cookies.get(cookie(), ""))

    async def no_samples(_: Request) -> Response:
        return message(404, "This study has no rating page", "It was made without --samples.")

    async def status(request: Request) -> Response:
        token.require(request.headers.get("authorization", ""))
        return JSONResponse(dataclasses.asdict(await read(Study.status)))

    async def counts(request: Request) -> Response:
        token.require(request.headers.get("authorization", ""))
        return Response(metrics(link_of(leases)), media_type=CONTENT_TYPE)

    async def health(_: Request) -> Response:
        """For a load balancer: it needs no token, and tells nothing of the study."""
        with anyio.move_on_after(_HEALTH_SECONDS):
            await leases.started()
            await read(Study.current_round)
            await require_writable(leases)
            return JSONResponse({"state": "finished" if leases.finished else "serving"})
        return JSONResponse({"error": "The experiment has not started."}, 503)

    async def live(request: Request) -> Response:
        await read(id)  # The cookie's name needs the study, which must not open on the event loop.
        if token.matches(request.query_params.get("token", "")):
            # Trade the token for a cookie, so that it does not stay in the address bar.
            response = RedirectResponse("./", 303, {"Cache-Control": "no-store"})
            secure = request.url.scheme == "https"
            response.set_cookie(
                cookie(), token.cookie, httponly=True, secure=secure, samesite="lax"
            )
            return response
        if not is_owner(request):
            return for_the_owner()
        return page(200, await read(partial(live_page, address=str(request.base_url))))

    def live_page(found: Study, address: str) -> str:
        has_link = destinations(found.arms) if urls is None else urls
        way_in: WayIn = "rate" if found.has_samples else "go" if has_link else "api"
        owner = Owner(ledger=str(found.path), address=address, way_in=way_in)
        nonce = secrets.token_urlsafe(16)
        return render_report(*read_for_owner(found), nonce=nonce, owner=owner)

    async def openapi(_: Request) -> Response:
        return JSONResponse(_description(await read(lambda found: found.rewards)))

    async def robots(_: Request) -> Response:
        return PlainTextResponse("User-agent: *\nDisallow: /\n")

    return Starlette(
        routes=[
            Route("/api/pulls/take", Endpoint(take, leases, token), methods=["POST"]),
            Route("/api/pulls/{id}/reward", Endpoint(reward, leases, token), methods=["POST"]),
            Route("/api/track", Endpoint(track, leases, token), methods=["POST"]),
            Route("/api/status", status),
            Route("/metrics", counts),
            Route("/health", health),
            Route("/go", link.go),
            Route("/", live),
            Route("/openapi.json", openapi),
            Route("/robots.txt", robots),
            *(rating.routes(is_owner) if rating else [Route("/rate", no_samples)]),
        ],
        exception_handlers={HTTPException: _refuse, DetcError: _refuse},
    )


def _description(rewards: RewardRange) -> dict[str, Any]:
    """The OpenAPI document, with this study's rewards in it."""
    text = resources.files(__package__).joinpath("openapi.json").read_bytes()
    document: dict[str, Any] = json.loads(text)
    low, high = max(rewards.low, -LARGEST_REWARD), min(rewards.high, LARGEST_REWARD)
    numbers = (
        {"enum": [0, 1]} if rewards.binary else {"type": "number", "minimum": low, "maximum": high}
    )
    truths = [{"const": truth} for truth in (False, True) if not rewards.fault(truth)]
    document["components"]["schemas"]["Reward"] = {"anyOf": [numbers, *truths]}
    return document


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    return JSONResponse({"error": str(error)}, 422 if isinstance(error, InputError) else 503)
