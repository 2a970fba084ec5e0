"""The calls that participants cause. As bare ASGI, they build no request objects."""

import json
from collections.abc import Awaitable, Callable
from typing import Any, cast

import anyio
from starlette.exceptions import HTTPException
from starlette.types import Receive, Scope, Send

from .._errors import InputError
from .._scheduler.context import RunContext
from .._visitors.names import PLACEHOLDERS, no_id
from .._visitors.tracking import NOT_COUNTED, STORED, Tracked, occurrence
from ..backends import Context, LeaseBackend
from ..backends._leases import ask_in_time, link_of, state_of
from .access import Token, json_body

Json = dict[str, Any]
Handler = Callable[[LeaseBackend, Json, Scope], Awaitable[tuple[int, Json]]]

_PROBE_SECONDS = 0.5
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


async def track(leases: LeaseBackend, body: Json, _: Scope) -> tuple[int, Json]:
    participant, event_id = _text(body, "participant") or "", _text(body, "event_id")
    link = link_of(leases)

    def store(context: Context) -> Awaitable[Tracked]:
        if participant in PLACEHOLDERS:
            raise InputError(no_id(participant))
        event = occurrence(participant, body.get("value", 1), event_id, context.rewards)
        return cast(RunContext, context).track(event)

    try:
        outcome = await ask_in_time(leases, store)
    except Exception:
        link.counts["track", "error"] += 1
        raise
    link.counts["track", outcome] += 1
    if outcome in NOT_COUNTED:
        link.notify_once(NOT_COUNTED[outcome])
    return 200, {"stored": outcome in STORED, "outcome": outcome}


async def require_writable(leases: LeaseBackend) -> None:
    """A standby can be read, and counts nobody. A mere wait for the lock is no fault."""
    if not leases.finished:
        with anyio.move_on_after(_PROBE_SECONDS):
            await cast(RunContext, await link_of(leases).ready()).transact(lambda *_: None)
