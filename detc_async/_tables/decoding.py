"""Gets a file's bytes, within a limit, and works out how its text is encoded."""

import codecs
import re
import sys
from pathlib import Path

from .._errors import InputError, quoted

LARGEST_FILE = 512 * 2**20
STANDARD_INPUT = "-"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has an accent here and there. Other scripts give long runs of high bytes, and
# other Latin code pages give bytes that Windows-1252 uses for rare signs or not at all.
_NOT_WESTERN = re.compile(
    rb"[\xa1-\xff]{3}|[\x81-\x83\x86-\x90\x98\x9a\x9b\x9d-\x9f\xa4-\xa6\xa8\xac\xaf\xb3\xb8\xb9]"
)


def read_bytes(source: str | Path, name: str) -> bytes:
    too_large = InputError(f"{name} is over {LARGEST_FILE >> 20} MB. Split it into smaller files.")
    try:
        if str(source) == STANDARD_INPUT:
            data = sys.stdin.buffer.read(LARGEST_FILE + 1)
        elif Path(source).stat().st_size > LARGEST_FILE:
            raise too_large
        else:
            with Path(source).open("rb") as file:
                data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"Can't read {name}: {error.strerror}. Check the file's name.") from None
    if len(data) > LARGEST_FILE:
        raise too_large
    return data


def detect_encoding(data: bytes, name: str, given: str | None) -> tuple[str, str | None]:
    """The encoding to read with, and a note for the user if it is a guess.

    Bytes that fit no guess are kept as escapes, and are an error only in a cell that is used.
    """
    if given:
        try:
            b"a".decode(given, errors="ignore")
        except (LookupError, ValueError):
            raise InputError(f"{quoted(given)} is no encoding. Try utf-8 or cp1252.") from None
        return ("utf-8-sig" if codecs.lookup(given).name == "utf-8" else given), None
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, None
    start = data[:4096]
    if b"\0" in start.rstrip(b"\0"):
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 16 or min(even, odd) > max(even, odd) / 4:
            raise InputError(
                f"{name} holds NUL bytes, so it is not a table of text. "
                "Remove them, or save it as CSV, TSV, JSON Lines or xlsx."
            )
        return ("utf-16-be" if even > odd else "utf-16-le"), None
    if data.isascii() or _has_utf8(data) or _NOT_WESTERN.search(data):
        return "utf-8", None
    return "cp1252", (
        f"{name} is not UTF-8, so it was read as cp1252. If names look wrong, give --encoding."
    )


def _has_utf8(data: bytes) -> bool:
    return re.search(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xf4][\x80-\xbf]{2}", data) is not None


def is_garbled(text: str) -> bool:
    return not text.isascii() and re.search("[\ud800-\udfff]", text) is not None
