"""What stands between a request and the experiment: the token, and the limits."""

import hashlib
import hmac
import json
import time
from typing import Any
from urllib.parse import parse_qsl

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import Receive

LARGEST_BODY = 4096


class Token:
    def __init__(self, secret: str) -> None:
        self._digest = _digest(secret)
        # The browser keeps this instead of the token. It opens the page, but not the API.
        self.cookie = hmac.new(self._digest, b"live page", "sha256").hexdigest()

    def matches(self, given: str) -> bool:
        return hmac.compare_digest(_digest(given), self._digest)  # Digests hide the length too.

    def matches_cookie(self, given: str) -> bool:
        return hmac.compare_digest(_digest(given), _digest(self.cookie))

    def is_in(self, authorization: str) -> bool:
        scheme, _, given = authorization.partition(" ")
        return self.matches(given.strip()) and scheme.lower() == "bearer"

    def require(self, authorization: str) -> None:
        if not self.is_in(authorization):
            raise HTTPException(
                401, "Send the token as 'Authorization: Bearer …'.", {"WWW-Authenticate": "Bearer"}
            )


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()


class RateLimit:
    """A token bucket that holds one minute's worth."""

    def __init__(self, per_minute: int) -> None:
        self._most = per_minute
        self._left = float(per_minute)
        self._at = time.monotonic()

    def admit(self) -> bool:
        now = time.monotonic()
        self._left = min(self._most, self._left + (now - self._at) * self._most / 60)
        self._at = now
        admitted = self._left >= 1
        self._left -= admitted
        return admitted


async def small_body(declared_length: int, receive: Receive) -> bytes:
    body, more = b"", True
    while more and declared_length <= LARGEST_BODY >= len(body):
        message = await receive()
        body, more = body + message.get("body", b""), message.get("more_body", False)
    if max(declared_length, len(body)) > LARGEST_BODY:
        raise HTTPException(413, f"A body is at most {LARGEST_BODY:,} bytes.")
    return body


async def form_body(request: Request) -> dict[str, str]:
    body = await small_body(int(request.headers.get("content-length", 0)), request.receive)
    return dict(parse_qsl(body.decode(errors="replace"), keep_blank_values=True))


async def json_body(declared_length: int, receive: Receive) -> dict[str, Any]:
    body = await small_body(declared_length, receive)
    try:
        value = json.loads(body)
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise HTTPException(400, "The body must be a JSON object. See /openapi.json.")
    return value
