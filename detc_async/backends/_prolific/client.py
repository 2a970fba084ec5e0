"""The three calls that we make to Prolific's API. No other is ever made."""

import os
import re
from itertools import count
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ..._errors import InputError, needs_extra, quoted
from .._backoff import retry_after

with needs_extra("prolific"):
    import httpx

TOKEN_VARIABLE = "PROLIFIC_TOKEN"
URL_VARIABLE = "PROLIFIC_API_URL"
_URL = "https://api.prolific.com/api/v1"
_PAGE_SIZE = 100


class TroubleError(Exception):
    """A call failed. The message is for the user."""

    def __init__(self, message: str, pause: float = 0.0) -> None:
        super().__init__(message)
        self.pause = pause


class StudyState(NamedTuple):
    status: str
    places: int
    allows_repeats: bool


class Client:
    def __init__(self, study_id: str) -> None:
        if not re.fullmatch(r"[\w-]{1,64}", study_id, re.ASCII):
            raise InputError(
                f"{quoted(study_id)} is no Prolific study's id. Copy it from the study's address."
            )
        token = os.environ.get(TOKEN_VARIABLE, "").strip()
        if not re.fullmatch(r"[!-~]+", token):
            raise InputError(f"Set {TOKEN_VARIABLE} to an API token, from Prolific's settings.")
        url = os.environ.get(URL_VARIABLE) or _URL
        if not url.startswith("https://") and urlsplit(url).hostname not in (
            "127.0.0.1",
            "localhost",
        ):
            raise InputError(f"{URL_VARIABLE} must start with https://, as it is sent the token.")
        self._id, self._token = study_id, token
        headers = {"Authorization": f"Token {token}"}
        self.http = httpx.AsyncClient(base_url=url, headers=headers, timeout=30)

    async def study(self) -> StudyState:
        body = await self._call("GET", f"studies/{self._id}/")
        if body is None:
            raise TroubleError(f"Prolific has no study {self._id} for this token. Check the id")
        places, config = body.get("total_available_places"), body.get("submissions_config")
        if not isinstance(places, int | float) or places % 1:
            raise TroubleError("Prolific did not say how many places the study has")
        each = config.get("max_submissions_per_participant") if isinstance(config, dict) else None
        return StudyState(_status(body), int(places), each not in (None, 1))

    async def submissions(self) -> dict[str, str]:
        """Each one's status, by its id, which is the session's."""
        found: dict[str, str] = {}
        fullest = 0  # Prolific may give fewer on a page than we ask for.
        for page in count(1):  # By number, so that no link can lead the token elsewhere.
            query = {"study": self._id, "page": page, "page_size": _PAGE_SIZE}
            query["ordering"] = "started_at"  # With no order, pages repeat some and skip others.
            if (body := await self._call("GET", "submissions/", params=query)) is None:
                break
            try:
                before = len(found)
                found |= {str(one["id"]): _status(one) for one in body["results"]}
                fullest = max(fullest, len(body["results"]))
                if len(found) == before or _is_last_page(body, fullest):
                    break
            except (KeyError, TypeError, AttributeError):
                raise TroubleError("Prolific's list of submissions has an unknown form") from None
        return found

    async def set_places(self, total: int) -> None:
        body = {"total_available_places": total}
        if await self._call("PATCH", f"studies/{self._id}/", json=body) is None:
            raise TroubleError(f"Prolific has no study {self._id} for this token. Check the id")

    async def _call(self, method: str, path: str, **options: Any) -> dict[str, Any] | None:
        """None for a 404."""
        try:
            response = await self.http.request(method, path, **options)
        except httpx.HTTPError as error:
            raise TroubleError(f"Can't reach Prolific ({type(error).__name__})") from None
        status = response.status_code
        if status == 404:
            return None
        if status in (401, 403):
            raise TroubleError(
                f"Prolific refused the token (HTTP {status}). Correct {TOKEN_VARIABLE}, and restart"
            )
        if status == 429 or status >= 500:
            pause = retry_after(response.headers) or 0.0
            raise TroubleError(f"Prolific is busy or down (HTTP {status})", pause)
        if not response.is_success:
            said = response.text.replace(self._token, "***")
            raise TroubleError(f"Prolific refused a request (HTTP {status}): {quoted(said, 300)}")
        try:
            return dict(response.json())
        except (TypeError, ValueError):
            raise TroubleError("Prolific sent something that is not JSON") from None


def _is_last_page(body: dict[str, Any], fullest: int) -> bool:
    """Where no link says so, only a page that is not full is known to be the last."""
    links = body.get("_links") or {}
    if "next" in links:
        return not (links["next"] or {}).get("href")
    return len(body["results"]) < fullest


def _status(body: dict[str, Any]) -> str:
    return re.sub("[-_]", " ", str(body.get("status"))).upper()
