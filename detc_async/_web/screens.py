"""Draws what a rater sees. Nothing here is given an arm's or a file's name."""

from typing import Any, NamedTuple
from urllib.parse import urlencode

from starlette.responses import Response

from .._ledger.samples import Page
from .._report.page import template
from .._sets.desk import Ended, Offer, Position, Showing
from .._sets.samples.sampling import choices_of
from .._values import RewardRange
from .link import RETRY_SECONDS, page

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "media-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_BACK_TO_PROLIFIC = "https://app.prolific.com/submissions/complete?"
_THANKS = "Thank you for your interest"
_REFUSALS = {
    "full": (200, "All the places are taken just now, but one may come free."),
    "paused": (200, "The study is paused just now."),
    "busy": (429, "Many people are joining at once."),
    "trouble": (503, "The study can't go on just now. What you have rated is saved."),
}
_ENDINGS = {
    "done": ("Thank you", "You have finished, and your ratings are saved."),
    "screened": (
        "Thank you for your time",
        "One of your answers did not match a sample whose rating is known, so the study ends here.",
    ),
    "withdrawn": ("Thank you for your time", "Your part in this study has ended."),
    "unplayable": (
        "The samples did not load",
        "We are sorry: they don't seem to work in this browser, so the study ends here.",
    ),
}
_SLIDER_STEPS = 100


class Codes(NamedTuple):
    done: str | None = None
    screened: str | None = None


class Screens:
    def __init__(self, words: Page, rewards: RewardRange, codes: Codes) -> None:
        self._words, self._rewards, self._codes = words, rewards, codes
        self._choices = choices_of(rewards)
        self._labels = {0.0: "No", 1.0: "Yes"} if rewards.binary else {}
        self._labels |= dict(words.labels)

    def rating_in(self, text: str) -> float | None:
        """None unless the form could have sent it."""
        try:
            rating = float(text)
        except ValueError:
            return None
        is_offered = self._choices is None or rating in self._choices
        return rating if is_offered and not self._rewards.fault(rating) else None

    def show(
        self,
        standing: Position,
        *,
        from_prolific: bool = False,
        unanswered: bool = False,
        trial: bool = False,
    ) -> Response:
        if isinstance(standing, Offer):
            return self._draw(200, "start", screens=standing.screens, trial=trial)
        if isinstance(standing, Showing):
            return self._sample(standing, unanswered, trial)
        if isinstance(standing, Ended):
            title, text = _ENDINGS[standing.how]
            code = self._codes._asdict().get(standing.how)
            link = code and from_prolific and _BACK_TO_PROLIFIC + urlencode({"cc": code})
            return self._draw(200, "end", title=title, text=text, code=code, link=link, trial=trial)
        if standing == "over":
            return self.message(200, _THANKS, "This study is complete, and needs nobody else.")
        return self.come_back(standing)

    def come_back(self, why: str) -> Response:
        status, reason = _REFUSALS[why]
        text = f"{reason} Please come back later, or keep this page open: it tries again by itself."
        title = "One moment" if why == "trouble" else _THANKS
        response = self.message(status, title, text, RETRY_SECONDS)
        response.headers["Retry-After"] = str(RETRY_SECONDS)
        return response

    def message(self, status: int, title: str, text: str, retry: int | None = None) -> Response:
        return self._draw(status, "end", title=title, text=text, retry=retry, code=None, link=None)

    def _sample(self, showing: Showing, unanswered: bool, trial: bool) -> Response:
        low, high = self._rewards.low, self._rewards.high
        is_whole = not (low % 1 or high % 1) and high - low > 1
        return self._draw(
            422 if unanswered else 200,
            "sample",
            token=showing.token,
            address=f"{'try' if trial else 'rate'}/sample/{showing.token}",
            position=showing.position,
            screens=showing.screens,
            context=showing.sample.context,
            text=showing.sample.text,
            choices=self._choices and [(n, self._labels.get(n)) for n in self._choices],
            is_binary=self._rewards.binary,
            slider=[
                f"{n:.12g}" for n in (low, high, 1 if is_whole else (high - low) / _SLIDER_STEPS)
            ],
            marks=[
                (f"{n:.12g}", label, f"{(n - low) / (high - low):.2%}")
                for n, label in sorted(({low: "", high: ""} | self._labels).items())
            ],
            unanswered=unanswered,
            trial=trial,
        )

    def _draw(self, status: int, name: str, **values: Any) -> Response:
        usual = {"words": self._words, "title": self._words.question, "retry": None, "trial": False}
        html = template(f"{name}.html", __package__).render(usual | values)
        headers = {"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff"}
        return page(status, html, **headers)
