"""Draws what a rater sees. Nothing here writes an arm's or a file's name."""

from typing import Any, Literal, NamedTuple
from urllib.parse import urlencode

from starlette.responses import Response

from .._ledger.samples import Page
from .._report.page import template
from .._sets.positions import Ended, Offer, Position, Receipt, Showing
from .._sets.skips import SKIPS_TO_STALL
from .link import RETRY_SECONDS, page
from .panels import stage_of
from .scale import Scale
from .words import words_of

Outcome = Receipt | Literal["blank", "agreed before"]
"""What became of the form that a rater has just sent."""

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "media-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'"
)
_BACK_TO_PROLIFIC = "https://app.prolific.com/submissions/complete?"
_THANKS = "Thank you for your interest"
_REFUSALS = {
    "full": (200, "All the places are taken just now, but one may come free."),
    "paused": (200, "The study is paused just now."),
    "busy": (429, "Many people are joining at once."),
    "trouble": (503, "The study can't go on just now. What you have rated is saved."),
    "unsaved": (
        503,
        "The study can't go on just now. Your last answer may not have been saved, in which case "
        "you will be asked again. Those before it are saved.",
    ),
}
_TITLES = {
    "done": "Thank you",
    "screened": "Thank you for your time",
    "withdrawn": "Thank you for your time",
    "stalled": "The samples did not load",
    "empty": _THANKS,
}
_NOTICES: dict[Outcome, str] = {
    "answered before": "Already rated: you had answered that one, perhaps in another tab. Your "
    "first answer stands, and this one was not saved.",
    "not counted": "That answer does not count, as its screen was no longer open.",
    "agreed before": "You had already agreed and begun, and that is stored. You may stop at any "
    "time. To have your answers removed, please tell whoever sent you here.",
}


class Codes(NamedTuple):
    done: str | None = None
    screened: str | None = None


class Viewer(NamedTuple):
    """Who is looking, as far as that changes the words."""

    is_owner: bool = False
    is_from_prolific: bool = False
    is_named: bool = True
    """Whether their link says who they are. If not, only their browser's cookie does."""


class Screens:
    def __init__(self, words: Page, scale: Scale, codes: Codes) -> None:
        self._words, self._codes = words, codes
        self.scale = scale
        instructions = words_of(words.instructions, "instructions" in words.markdown)
        self._usual: dict[str, Any] = {
            "words": words,
            "scale": scale,
            "title": words.question,
            "question": words_of(words.question),
            "instructions": words.instructions and instructions,
            "consent": words.consent and words_of(words.consent, "consent" in words.markdown),
            "viewer": Viewer(),
            "retry": None,
            "notice": None,
        }

    def show(self, standing: Position, viewer: Viewer, after: Outcome = "saved") -> Response:
        notice = _NOTICES.get(after)
        told: dict[str, Any] = {"viewer": viewer, "notice": notice}
        if isinstance(standing, Offer):
            return self._draw(200, "start", screens=standing.screens, **told)
        if isinstance(standing, Showing):
            return self._sample(standing, viewer, notice, is_blank=after == "blank")
        if isinstance(standing, Ended):
            code = self._codes._asdict().get(standing.how)
            link = code and viewer.is_from_prolific and _BACK_TO_PROLIFIC + urlencode({"cc": code})
            told |= {"title": _TITLES[standing.how], "has_codes": bool(self._codes.done)}
            return self._draw(200, "end", ended=standing, code=code, link=link, **told)
        if standing == "over":
            return self.message(200, _THANKS, "This study is complete, and needs nobody else.")
        return self.come_back(standing)

    def declined(self, viewer: Viewer) -> Response:
        return self._draw(200, "declined", title=_THANKS, viewer=viewer)

    def come_back(self, why: str) -> Response:
        status, reason = _REFUSALS[why]
        text = f"{reason} Please come back later, or keep this page open: it tries again by itself."
        title = "One moment" if status == 503 else _THANKS
        response = self.message(status, title, text, RETRY_SECONDS)
        response.headers["Retry-After"] = str(RETRY_SECONDS)
        return response

    def message(self, status: int, title: str, text: str, retry: int | None = None) -> Response:
        return self._draw(status, "message", title=title, text=text, retry=retry)

    def _sample(
        self, showing: Showing, viewer: Viewer, notice: str | None, is_blank: bool
    ) -> Response:
        return self._draw(
            422 if is_blank else 200,
            "sample",
            token=showing.token,
            stage=stage_of(showing, self._words, "try" if viewer.is_owner else "rate"),
            position=showing.position,
            screens=showing.screens,
            skips=showing.skips,
            is_last_try=showing.skips == SKIPS_TO_STALL - 1,
            is_blank=is_blank,
            viewer=viewer,
            notice=notice,
        )

    def _draw(self, status: int, name: str, **values: Any) -> Response:
        html = template(f"{name}.html", __package__).render(self._usual | values)
        headers = {"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff"}
        return page(status, html, **headers)
