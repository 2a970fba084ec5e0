"""The two calls that every participant causes. As bare ASGI, they build no request objects."""

import json
from collections.abc import Awaitable, Callable
from typing import Any

from starlette.exceptions import HTTPException
from starlette.types import Receive, Scope, Send

from .._errors import InputError
from ..backends import LeaseBackend
from ..backends._leases import state_of
from .access import Token, json_body

Json = dict[str, Any]
Handler = Callable[[LeaseBackend, Json, Scope], Awaitable[tuple[int, Json]]]

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class Endpoint:
    """Checks the token, and gives the body to `handler`."""

    def __init__(self, handler: Handler, leases: LeaseBackend, token: Token) -> None:
        self._handler, self._leases, self._token = handler, leases, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = dict(scope["headers"])
        self._token.require(headers.get(b"authorization", b"").decode("latin-1"))
        body = await json_body(int(headers.get(b"content-length", 0)), receive)
        status, reply = await self._handler(self._leases, body, scope)
        text = _encode(reply).encode()
        about = [(b"content-length", b"%d" % len(text)), (b"content-type", b"application/json")]
        await send({"type": "http.response.start", "status": status, "headers": about})
        await send({"type": "http.response.body", "body": text})


def _text(body: Json, key: str) -> str | None:
    """JSON does not keep 42 and 42.0 apart, or long numbers whole, so an id is a string."""
    if not isinstance(value := body.get(key), str | None):
        raise InputError(f'Send the {key} as a string, as in "42".')
    return value


async def take(leases: LeaseBackend, body: Json, _: Scope) -> tuple[int, Json]:
    lease = await leases.take(_text(body, "participant") or "", session=_text(body, "session"))
    state = state_of(lease, leases.finished)
    if lease is None:
        return 200, {"state": state, "pull": None}
    pull = lease.pull._asdict() | {"id": lease.pull.id or None}
    return 200, {"state": state, "pull": pull, "expires_at": lease.expires_at}


async def reward(leases: LeaseBackend, body: Json, scope: Scope) -> tuple[int, Json]:
    if "reward" not in body:
        raise InputError('The body has no reward. Send one, as in {"reward": 1}.')
    pull_id, participant = scope["path_params"]["id"], _text(body, "participant")
    try:
        outcome = await leases.answer(pull_id, body["reward"], participant=participant)
    except LookupError as error:
        raise HTTPException(404, str(error)) from None
    return 409 if outcome == "conflicting" else 200, {"outcome": outcome}
