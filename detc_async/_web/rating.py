"""The rating page's routes: `/rate` for raters, and `/try` for the owner."""

import hashlib
import secrets
from collections.abc import Callable
from importlib import resources
from urllib.parse import parse_qsl

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, RedirectResponse, Response
from starlette.routing import Route

from .._errors import BackendError, InputError, LedgerError
from .._ledger.samples import Sample
from .._sets.desk import Ended, Offer, Showing
from .._sets.samples.files import SampleFiles
from .._threads import ThreadCall
from .access import RateLimit, small_body
from .front_desk import FrontDesk
from .link import Visitor, for_the_owner, refusal, visitor_of
from .screens import Screens

_COOKIE_SECONDS = 90 * 86_400
_ASSETS = {"style.css": "text/css", "script.js": "text/javascript"}
_SAMPLE_HEADERS = {
    "Cache-Control": "private, no-transform, max-age=3600",
    # A file's own time would tell which arm it was made with.
    "Last-Modified": "Thu, 01 Jan 1970 00:00:00 GMT",
    # An SVG that is opened by itself must not run its scripts.
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; sandbox",
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex",
}


class RatingPage:
    def __init__(
        self, desk: FrontDesk, screens: Screens, files: SampleFiles, study_id: str, per_minute: int
    ) -> None:
        self._desk, self._screens, self._files = desk, screens, files
        self._cookie, self._limit = f"detc_rater_{study_id}", RateLimit(per_minute)

    def routes(self, is_owner: Callable[[Request], bool]) -> list[Route]:
        async def trial(request: Request) -> Response:
            return await self._trial(request) if is_owner(request) else for_the_owner()

        return [
            Route("/rate", self._rate, methods=["GET", "POST"]),
            Route("/rate/sample/{token}", self._sample),
            *(Route(f"/rate/{name}", _asset(name)) for name in _ASSETS),
            Route("/try", trial, methods=["GET", "POST"]),
            Route("/try/sample/{token}", trial),
        ]

    async def _rate(self, request: Request) -> Response:
        cookie = request.cookies.get(self._cookie) or secrets.token_urlsafe(16)
        browser = f"browser-{hashlib.sha256(cookie.encode(errors='replace')).hexdigest()[:16]}"
        visitor = visitor_of(request, browser)
        if refused := refusal(request, visitor):
            return self._screens.message(*refused)
        try:
            if request.method == "GET":
                response = await self._look(request, visitor)
            elif visitor.participant == browser and self._cookie not in request.cookies:
                text = "Please allow cookies for this page, and open it again."
                return self._screens.message(400, "This page needs a cookie", text)
            else:
                response = await self._act(request, visitor)
        except (LedgerError, BackendError):
            return self._screens.come_back("trouble")
        if visitor.participant == browser:
            secure = request.url.scheme == "https"
            response.set_cookie(self._cookie, cookie, _COOKIE_SECONDS, httponly=True, secure=secure)
        return response

    async def _look(self, request: Request, visitor: Visitor, unanswered: bool = False) -> Response:
        standing = await self._desk.ask(lambda desk, now: desk.look(visitor.participant, now))
        from_prolific = "PROLIFIC_PID" in request.query_params
        return self._screens.show(standing, from_prolific=from_prolific, unanswered=unanswered)

    async def _act(self, request: Request, visitor: Visitor) -> Response:
        form, who = await _form(request), visitor.participant
        if (token := form.get("screen")) is None:
            standing = await self._desk.ask(
                lambda desk, now: desk.start(who, visitor.session, self._limit.admit, now)
            )
            if isinstance(standing, str):
                return self._screens.show(standing)
        else:
            rating = None if "broken" in form else self._screens.rating_in(form.get("reward", ""))
            if rating is None and "broken" not in form:
                return await self._look(request, visitor, unanswered=True)
            await self._desk.ask(lambda desk, now: desk.submit(who, token, rating, now))
        # So that a reload, or Back, asks where they are and sends nothing again.
        query = request.scope["query_string"].decode("latin-1")
        return RedirectResponse(f"rate?{query}".removesuffix("?"), 303)

    async def _sample(self, request: Request) -> Response:
        token = request.path_params["token"]
        return await self._file(await self._desk.ask(lambda desk, _: desk.sample_of(token)), token)

    async def _file(self, sample: Sample | None, token: str) -> Response:
        if sample is None or sample.file is None:
            raise HTTPException(404, "There is no such sample.")
        try:
            path, stat = await ThreadCall(self._files.locate, sample).result()
        except InputError as fault:
            await self._desk.tell_owner(f"{fault} No rater is shown it until it is put back.")
            raise HTTPException(404, "This sample can't be shown.") from None
        headers = _SAMPLE_HEADERS | {"ETag": f'"{token}"'}
        return FileResponse(path, 200, headers, sample.media_type, stat_result=stat)

    async def _trial(self, request: Request) -> Response:
        """It keeps nothing: a screen's token is the trial's seed, and its place in the set."""
        form = await _form(request) if request.method == "POST" else {}
        token = request.path_params.get("token") or form.get("screen", "")
        seed, _, place = token.partition("-")
        if not (len(token) < 20 and seed.isdecimal() and place.isdecimal()):
            seed, place = str(secrets.randbelow(10**9)), "0"
        samples, at = await self._desk.ask(lambda desk, _: desk.trial(int(seed))), int(place)
        if request.path_params:
            return await self._file(samples[at - 1] if 0 < at <= len(samples) else None, token)
        if request.method != "POST":
            return self._screens.show(Offer(len(samples)), trial=True)
        if at >= len(samples):
            return self._screens.show(Ended("done"), trial=True)
        showing = Showing(f"{int(seed)}-{at + 1}", samples[at], at + 1, len(samples))
        return self._screens.show(showing, trial=True)


async def _form(request: Request) -> dict[str, str]:
    body = await small_body(int(request.headers.get("content-length", 0)), request.receive)
    return dict(parse_qsl(body.decode(errors="replace"), keep_blank_values=True))


def _asset(name: str) -> Callable[[Request], object]:
    content = resources.files(__package__).joinpath("static", name).read_bytes()

    async def serve(_: Request) -> Response:
        return Response(content, 200, {"Cache-Control": "max-age=600"}, _ASSETS[name])

    return serve
