"""The rating page's routes: `/rate` for raters, and `/try` for the owner."""

import hashlib
import secrets
from collections.abc import Awaitable, Callable
from importlib import resources

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from .._errors import DetcError
from .._sets.positions import Ended, Showing
from .._sets.samples.files import SampleFiles
from .access import RateLimit, form_body
from .front_desk import FrontDesk
from .link import Visitor, for_the_owner, refusal, visitor_of
from .sample_files import file_response, token_in
from .screens import Outcome, Screens, Viewer
from .trial import Trial

Handler = Callable[[Request], Awaitable[Response]]

_COOKIE_SECONDS = 90 * 86_400
_ASSETS = {"style.css": "text/css", "script.js": "text/javascript"}
_STALLED = (
    "A rater could not load several samples in a row, and has no completion code. `detc status` "
    "counts such raters, and `detc export --answers` names the files."
)


class RatingPage:
    def __init__(
        self, desk: FrontDesk, screens: Screens, files: SampleFiles, study_id: str, per_minute: int
    ) -> None:
        self._desk, self._screens, self._files = desk, screens, files
        self._cookie, self._limit = f"detc_rater_{study_id}", RateLimit(per_minute)

    def routes(self, is_owner: Callable[[Request], bool]) -> list[Route]:
        def owners(handler: Handler) -> Handler:
            async def guarded(request: Request) -> Response:
                return await handler(request) if is_owner(request) else for_the_owner()

            return guarded

        trial = Trial(self._desk, self._screens, self._files)
        return [
            Route("/rate", self._rate, methods=["GET", "POST"]),
            Route("/rate/sample/{name}", self._sample),
            *(Route(f"/rate/{name}", _asset(name)) for name in _ASSETS),
            Route("/try", owners(trial.page), methods=["GET", "POST"]),
            Route("/try/sample/{name}", owners(trial.sample)),
        ]

    async def _rate(self, request: Request) -> Response:
        cookie = request.cookies.get(self._cookie) or secrets.token_urlsafe(16)
        browser = f"browser-{hashlib.sha256(cookie.encode(errors='replace')).hexdigest()[:16]}"
        participant, session = visitor_of(request, browser)
        # A link that was pasted, or merged from a spreadsheet, often gains a space.
        visitor = Visitor(participant.strip(), (session or "").strip() or None)
        if refused := refusal(request, visitor):
            return self._screens.message(*refused)
        viewer = Viewer(
            is_from_prolific="PROLIFIC_PID" in request.query_params,
            is_named=visitor.participant != browser,
        )
        form = await form_body(request) if request.method == "POST" else None
        try:
            if form is None:
                response = await self._look(visitor, viewer)
            elif not viewer.is_named and self._cookie not in request.cookies:
                text = "Please allow cookies for this page, and open it again."
                return self._screens.message(400, "This page needs a cookie", text)
            else:
                act = self._answer if "screen" in form else self._start
                response = await act(form, visitor, viewer) or _onwards(request)
        except DetcError:
            return self._screens.come_back("unsaved" if form and "screen" in form else "trouble")
        if not viewer.is_named:
            secure = request.url.scheme == "https"
            response.set_cookie(self._cookie, cookie, _COOKIE_SECONDS, httponly=True, secure=secure)
        return response

    async def _look(self, visitor: Visitor, viewer: Viewer, after: Outcome = "saved") -> Response:
        standing = await self._desk.ask(lambda desk, now: desk.look(visitor.participant, now))
        if isinstance(standing, Ended) and standing.how == "stalled":
            await self._desk.tell_owner(_STALLED)
        return self._screens.show(standing, viewer, after)

    async def _start(
        self, form: dict[str, str], visitor: Visitor, viewer: Viewer
    ) -> Response | None:
        """Returns a page only if it did not go as asked, as `_answer` does."""
        if (consent := form.get("consent")) == "no":
            standing = await self._desk.ask(lambda desk, now: desk.look(visitor.participant, now))
            if isinstance(standing, Showing | Ended):  # They had agreed in another tab.
                return self._screens.show(standing, viewer, "agreed before")
            return self._screens.declined(viewer)
        standing = await self._desk.ask(
            lambda desk, now: desk.start(*visitor, self._limit.admit, now, agrees=consent == "yes")
        )
        return self._screens.show(standing, viewer) if isinstance(standing, str) else None

    async def _answer(
        self, form: dict[str, str], visitor: Visitor, viewer: Viewer
    ) -> Response | None:
        if (rating := self._screens.scale.rating_in(form)) is None and "broken" not in form:
            return await self._look(visitor, viewer, "blank")
        receipt = await self._desk.ask(
            lambda desk, now: desk.submit(visitor.participant, form["screen"], rating, now)
        )
        return None if receipt == "saved" else await self._look(visitor, viewer, receipt)

    async def _sample(self, request: Request) -> Response:
        name = request.path_params["name"]
        samples = await self._desk.ask(lambda desk, _: desk.samples_of(token_in(name)))
        return await file_response(self._files, name, samples)


def _onwards(request: Request) -> Response:
    """So that a reload, or Back, asks where they are and sends nothing again."""
    query = request.scope["query_string"].decode("latin-1")
    return RedirectResponse(f"rate?{query}".removesuffix("?"), 303)


def _asset(name: str) -> Handler:
    content = resources.files(__package__).joinpath("static", name).read_bytes()

    async def serve(_: Request) -> Response:
        return Response(content, 200, {"Cache-Control": "max-age=600"}, _ASSETS[name])

    return serve
