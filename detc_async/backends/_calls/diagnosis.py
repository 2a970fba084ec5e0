"""What an error means, however an HTTP client or a vendor's SDK spells it. None is imported."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from .._backoff import retry_after
from .errors import GiveUp, TryLater, reason_of

_LONGEST_CHAIN = 8
_LONGEST_TEXT = 4000
# No wait clears these. "Exceeded your quota" is left out, as Google words a rate limit so too.
_NO_CREDIT = re.compile(
    r"insufficient_quota|billing_(error|hard_limit|not_active)|credit balance is too low"
    r"|reached your (specified )?(workspace )?API usage limits|prepayment credits are depleted"
)
_BAD_KEY = re.compile(
    r"invalid_api_key|API_KEY_INVALID|authentication_error|API key was reported as leaked"
    r"|(UnrecognizedClient|ExpiredToken|InvalidSignature)Exception"
    r"|security token included in the request is (expired|invalid)"
)
_BUSY = re.compile(
    r"overloaded_error|rate_limit_error|[Tt]hrottling|ThrottledException|RequestThrottled"
    r"|TooManyRequests|RequestLimitExceeded|ThroughputExceeded|SlowDown"
)
_NEVER_FITS = "Request too large"  # OpenAI's 429 for a request that is over a minute's tokens.
_RETRY_DELAY = re.compile(r"retryDelay\W+(\d{1,9}(?:\.\d+)?)s")
# Classes' names. A bare TimeoutError is not among them, as it may be a slow pull's own.
_CUT_OFF = re.compile(
    r"Connect|Disconnect|BrokenPipe|NetworkError|ProtocolError|IncompleteRead"
    r"|(Read|Write|Pool|API)Timeout"
)


class Diagnosis(NamedTuple):
    kind: Literal["passing", "pull", "account"]
    """Whether it will pass, or is the pull's own fault, or is final for the whole account."""
    cause: BaseException
    """The error that says so, which a wrapper may have hidden."""
    wait: float | None = None
    """The pause that the service asks for: 0 if it does not say how long, None if it asks none."""
    refused: bool = False
    """The service said no, so the request certainly had no effect."""

    @property
    def advice(self) -> str:
        """For an error that is final for the account."""
        return (
            f"The account can make no calls: {reason_of(self.cause).rstrip('.')}. Check its "
            "credit, its limits and its key, and run this again. The pulls that are left have "
            "not failed."
        )


def diagnose(error: BaseException) -> Diagnosis:
    """The outermost error that says anything decides, but no wrapper hides an empty account."""
    found: list[Diagnosis] = []
    for link, is_cause in _chain(error):
        if (told := _read(link)) is None:
            continue
        if is_cause:
            found.append(told)
        elif not _is_renewed(link, found):
            # An error that was only being handled may be about an earlier request.
            found.append(told._replace(refused=False))
    final = [told for told in found if told.kind == "account"]
    return (final or found or [Diagnosis("pull", error)])[0]


def _is_renewed(handled: BaseException, later: list[Diagnosis]) -> bool:
    """Whether a 401 was followed by another request, as when a function renews its token."""
    asked_again = any(not isinstance(told.cause, TryLater | GiveUp) for told in later)
    return asked_again and _response_of(handled)[0] == 401


def _chain(error: BaseException | None) -> Iterator[tuple[BaseException, bool]]:
    is_cause = True
    for _ in range(_LONGEST_CHAIN):
        if error is None:
            return
        yield error, is_cause
        cause = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__
        error, is_cause = (error.__context__, False) if cause is None else (cause, is_cause)


def _read(error: BaseException) -> Diagnosis | None:
    if isinstance(error, TryLater):
        return Diagnosis("passing", error, error.after or 0.0, refused=True)
    status, headers, said = _response_of(error)
    refused = (400 <= status < 500 and status != 408) or status == 529
    if status in (401, 402) or _NO_CREDIT.search(said) or _BAD_KEY.search(said):
        return Diagnosis("account", error, refused=refused)
    if isinstance(error, GiveUp) or (refused and _NEVER_FITS in said):
        return Diagnosis("pull", error, refused=refused)
    wait = retry_after(headers)
    if wait is None and (delay := _RETRY_DELAY.search(said)):
        wait = float(delay[1])
    if status in (429, 503, 529) or _BUSY.search(said):
        return Diagnosis("passing", error, wait or 0.0, refused)
    classes = " ".join(kind.__name__ for kind in type(error).__mro__)
    # A plain 500 is often the request's own doing, so it must not pass for an outage.
    if status > 501 or status == 408 or (status >= 500 and wait) or _CUT_OFF.search(classes):
        return Diagnosis("passing", error, wait)
    return Diagnosis("pull", error, refused=refused) if status else None


def _response_of(error: BaseException) -> tuple[int, Mapping[str, str], str]:
    """The HTTP status or 0, the headers, and what the service said."""
    response: Any = getattr(error, "response", None)
    if isinstance(response, dict):  # botocore
        about = response.get("ResponseMetadata") or {}
        status, headers = about.get("HTTPStatusCode") or 0, about.get("HTTPHeaders")
        body = response.get("Error")
    else:
        names = ("provider_status_code", "status_code", "status", "code")
        codes = (getattr(holder, name, None) for name in names for holder in (response, error))
        status = next((code for code in codes if isinstance(code, int) and 100 <= code < 600), 0)
        headers = getattr(response, "headers", None) or getattr(error, "headers", None)
        headers = getattr(error, "litellm_response_headers", None) or headers
        body = getattr(response, "_content", None)  # Its `content` might wait for the network.
    # Any other error's text may quote a model's reply, which is not the service's word.
    text = error if status or isinstance(error, GiveUp) else None
    parts = (text, body, getattr(error, "body", None), getattr(error, "details", None))
    said = " ".join(str(part)[:_LONGEST_TEXT] for part in parts if part is not None)
    return status, headers if headers and hasattr(headers, "items") else {}, said
