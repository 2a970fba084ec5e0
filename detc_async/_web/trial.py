"""`/try`: the rating page for its owner. It keeps nothing, so a token says where they are."""

import re
import secrets

from starlette.requests import Request
from starlette.responses import Response

from .._sets.positions import Ended, Offer, Position, Showing
from .._sets.samples.files import SampleFiles
from .._sets.skips import SKIPS_TO_STALL
from .._sets.trial import TrialScreen
from .access import form_body
from .front_desk import FrontDesk
from .sample_files import file_response, token_in
from .screens import Screens, Viewer

# The trial's seed, the screen's place in its set, and how many were skipped just before it.
_TOKEN = re.compile(r"([0-9]{1,9})-([0-9]{1,9})-([0-9])")
_ENDINGS: dict[str, Ended] = {
    one.how: one for one in (Ended("done"), Ended("screened"), Ended("stalled"))
}
_OWNER = Viewer(is_owner=True)


class Trial:
    def __init__(self, desk: FrontDesk, screens: Screens, files: SampleFiles) -> None:
        self._desk, self._screens, self._files = desk, screens, files

    async def page(self, request: Request) -> Response:
        form = await form_body(request) if request.method == "POST" else {}
        if form.get("consent") == "no":
            return self._screens.declined(_OWNER)
        seed, place, skips = _read(form.get("screen", ""))
        screens = await self._set(seed)
        standing: Position
        if request.method != "POST":
            standing = _ENDINGS.get(request.query_params.get("ending", ""), Offer(len(screens)))
        elif self._has_failed(screens[place - 1 : place], form):
            standing = Ended("screened")
        elif (skips := skips + 1 if "broken" in form else 0) >= SKIPS_TO_STALL:
            standing = Ended("stalled")
        elif place >= len(screens):
            standing = Ended("done")
        else:
            standing = Showing(
                token=f"{seed}-{place + 1}-{skips}",
                samples=screens[place].samples,
                position=place + 1,
                screens=len(screens),
                skips=skips,
            )
        return self._screens.show(standing, _OWNER)

    async def sample(self, request: Request) -> Response:
        seed, place, _ = _read(token_in(name := request.path_params["name"]))
        shown = (await self._set(seed))[place - 1 : place]
        return await file_response(self._files, name, shown[0].samples if shown else ())

    async def _set(self, seed: int) -> list[TrialScreen]:
        return await self._desk.ask(lambda desk, _: desk.trial(seed))

    def _has_failed(self, shown: list[TrialScreen], form: dict[str, str]) -> bool:
        rating = (scale := self._screens.scale).rating_in(form)
        return rating is not None and any(one.is_failed_by(rating, scale.rewards) for one in shown)


def _read(token: str) -> tuple[int, int, int]:
    """With no valid token, a new trial begins."""
    if found := _TOKEN.fullmatch(token):
        return int(found[1]), int(found[2]), int(found[3])
    return secrets.randbelow(10**9), 0, 0
