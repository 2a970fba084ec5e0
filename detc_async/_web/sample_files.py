"""Sends a sample's file, and nothing that would tell whose it is."""

from starlette.exceptions import HTTPException
from starlette.responses import FileResponse, Response

from .._errors import InputError
from .._ledger.samples import Sample
from .._sets.samples.files import SampleFiles
from .._threads import ThreadCall

_HEADERS = {
    "Cache-Control": "private, no-transform, max-age=3600",
    # A file's own time would tell which arm it was made with.
    "Last-Modified": "Thu, 01 Jan 1970 00:00:00 GMT",
    # An SVG that is opened by itself must not run its scripts.
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; sandbox",
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex",
}


def by_name(token: str, samples: tuple[Sample, ...]) -> dict[str, Sample]:
    """All that a screen shows, under the names that end their addresses."""
    named = dict(zip((token, f"{token}.b"), samples, strict=False))
    reference = samples[0].reference if samples else None
    return named | {f"{token}.r": reference} if reference else named


def token_in(name: str) -> str:
    return name.partition(".")[0]


async def file_response(files: SampleFiles, name: str, samples: tuple[Sample, ...]) -> Response:
    """`samples` are those of the screen whose token is in the `name`."""
    sample = by_name(token_in(name), samples).get(name)
    if sample is None or sample.file is None:
        raise HTTPException(404, "There is no such sample.")
    try:
        path, stat = await ThreadCall(files.locate, sample).result()
    except InputError:
        raise HTTPException(404, "This sample can't be shown.") from None
    headers = _HEADERS | {"ETag": f'"{name}"'}
    return FileResponse(path, 200, headers, sample.media_type, stat_result=stat)
