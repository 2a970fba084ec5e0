"""The study link, `/go`: the one address that participants see."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlencode, urlsplit

from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from .._errors import InputError, LedgerError, quoted
from .._report.page import template
from .._values import Pull
from .._visitors.names import LONGEST_NAME, PLACEHOLDERS
from ..backends._leases import LeaseBackend, link_of
from .access import RateLimit

LONGEST_QUERY = 2048
RETRY_SECONDS = 30
# This leaves out Prolific's unfilled {{%PROLIFIC_PID%}}, which is what a link preview fetches.
_ID = re.compile(rf"(?!\s)[^{{}}<>\x00-\x1f\x7f\ufffd]{{1,{LONGEST_NAME}}}")
_ROBOT = re.compile(r"bot\b|crawl|spider|preview|externalhit|whatsapp|embedly|slack-", re.I)
# A phone names its maker and model here, and some are called "Cubot" or "M bot 60".
_DEVICE = re.compile(r"\(Linux;(?: U;)? Android [^()]*\)")
_URL = re.compile(r"https?://[^\s/?#\[\]]+\S*|https?://\[[\da-f:]+\]\S*", re.IGNORECASE)
_NOT_NOW = "The study can't take anyone just now."
_THANKS = "Thank you for your interest"


def destinations(arms: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """Each arm's `url` field, or nothing if the experiment has none."""
    urls = {
        arm: next((value for key, value in fields.items() if key.lower() == "url"), "")
        for arm, fields in arms.items()
    }
    if not any(urls.values()):
        return {}
    for arm, url in urls.items():
        if not isinstance(url, str) or not _URL.fullmatch(url):
            raise InputError(
                f"The url of {quoted(arm)} is {quoted(url)}. Each arm's must start with http:// "
                "or https://, and hold no spaces. Correct the arms file, and make a new ledger."
            )
    return urls


class Visitor(NamedTuple):
    participant: str
    session: str | None


def visitor_of(request: Request, unnamed: str = "") -> Visitor:
    params = request.query_params
    participant = params.get("PROLIFIC_PID") or params.get("participant") or unnamed
    session = params.get("SESSION_ID")
    return Visitor(participant, None if not session or session in PLACEHOLDERS else session)


def refusal(request: Request, visitor: Visitor) -> tuple[int, str, str] | None:
    """The status, title and text for a visit that must get nothing."""
    again = "Please open it again from the study's page."
    if len(request.scope["query_string"]) > LONGEST_QUERY:
        return 414, "This link is too long", again
    has_id = _ID.fullmatch(visitor.participant) and visitor.participant not in PLACEHOLDERS
    if not has_id or not _ID.fullmatch(visitor.session or "none"):
        return 400, "This link is incomplete", f"It has no valid participant id. {again}"
    if _is_robot(request):
        # Not a success, so that a browser which prefetched it asks again on the real visit.
        return 403, "A study", "Open this link in a browser to take part."
    return None


class StudyLink:
    def __init__(
        self, leases: LeaseBackend, per_minute: int, urls: Mapping[str, str] | None
    ) -> None:
        self._leases = leases
        self._urls = urls
        self._limit = RateLimit(per_minute)

    async def go(self, request: Request) -> Response:
        if self._urls is None and (context := link_of(self._leases).context):
            self._urls = destinations(context.arms)
        if self._urls is None:
            return _come_back(503, _NOT_NOW)
        if not self._urls:
            return message(404, "This study has no link", "Its arms have no `url` field.")
        if refused := refusal(request, visitor := visitor_of(request)):
            return message(*refused)
        return await self._admit(request, *visitor)

    async def _admit(self, request: Request, participant: str, session: str | None) -> Response:
        admitted = True

        def admit() -> bool:
            nonlocal admitted
            return (admitted := self._limit.admit())

        try:
            lease = await self._leases.take(participant, session=session, admit=admit)
        except LedgerError:
            return _come_back(503, _NOT_NOW)
        if lease is None:
            if self._leases.finished:
                return message(200, _THANKS, "This study is complete, and needs nobody else.")
            if not admitted:
                return _come_back(429, "Many people are joining at once.")
            return _come_back(
                200, "All the places in this round are taken, and more will open soon."
            )
        if lease.answered:
            return message(200, "Thank you", "You have already taken part in this study.")
        # The pull's own fields, as its arm may have been added since the server started.
        urls = {**(self._urls or {}), **destinations({lease.pull.arm: lease.pull.fields})}
        url = urls[lease.pull.arm]
        return RedirectResponse(_with_parameters(url, request, lease.pull), 302, _HEADERS)


def _is_robot(request: Request) -> bool:
    headers = request.headers
    purpose = "".join(headers.get(name, "") for name in ("sec-purpose", "purpose", "x-purpose"))
    agent = _DEVICE.sub("", headers.get("user-agent", "")[:1000], count=1)
    return request.method == "HEAD" or bool(purpose or _ROBOT.search(agent))


def _with_parameters(url: str, request: Request, pull: Pull) -> str:
    """A participant adds parameters, but never replaces the experimenter's, or the pull's own."""
    parts = urlsplit(url)
    ours = (
        {"pull_id": pull.id} if pull.item is None else {"item": str(pull.item), "pull_id": pull.id}
    )
    fixed = {key.lower() for key, _ in parse_qsl(parts.query, keep_blank_values=True)} | {*ours}
    added = [item for item in request.query_params.multi_items() if item[0].lower() not in fixed]
    added += [(key, value) for key, value in ours.items() if value]
    return parts._replace(query="&".join(filter(None, [parts.query, urlencode(added)]))).geturl()


_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Robots-Tag": "noindex",
    "X-Frame-Options": "DENY",
}


def page(status: int, html: str, **headers: str) -> Response:
    return HTMLResponse(html, status, _HEADERS | headers)


def message(status: int, title: str, text: str) -> Response:
    return page(status, template("message.html").render(title=title, text=text, retry=None))


def for_the_owner() -> Response:
    return message(401, "This page is the experimenter's", "Open it as /?token=… with your token.")


def _come_back(status: int, reason: str) -> Response:
    text = f"{reason} Please come back later, or keep this page open: it tries again by itself."
    html = template("message.html").render(title=_THANKS, text=text, retry=RETRY_SECONDS)
    return page(status, html, **{"Retry-After": str(RETRY_SECONDS)})
