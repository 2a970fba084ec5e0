"""Opens a file as often as it is needed, within a limit, and works out how its text is encoded."""

import codecs
import io
import re
import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from .._errors import InputError, quoted

LARGEST_FILE = 512 * 2**20
STANDARD_INPUT = "-"

_CHUNK = 2**20
_UTF_8 = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xf4][\x80-\xbf]{2}")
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


class Source:
    """A file's bytes. A pipe can be read only once, so it is copied to a temporary file."""

    def __init__(self, path: str | Path) -> None:
        is_input = str(path) == STANDARD_INPUT
        self.name, self._path = "standard input" if is_input else str(path), Path(path)
        with self._explained(), ExitStack() as stack:
            if is_input or not self._path.is_file():
                self._copy(sys.stdin.buffer if is_input else stack.enter_context(self.open()))
            if self._path.stat().st_size > LARGEST_FILE:
                raise InputError(
                    f"{self.name} is over {LARGEST_FILE >> 20} MB. Split it into smaller files."
                )
            with self.open() as file:
                self.start = file.read(4096)

    def _copy(self, pipe: IO[bytes]) -> None:
        with tempfile.NamedTemporaryFile(delete=False) as copy:
            self._path = Path(copy.name)
            weakref.finalize(self, self._path.unlink)
            while copy.tell() <= LARGEST_FILE and (chunk := pipe.read(_CHUNK)):
                copy.write(chunk)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Can't read {self.name}: {error.strerror}. Check the file's name."
            ) from None

    def open(self) -> IO[bytes]:
        with self._explained():
            return self._path.open("rb")

    @contextmanager
    def text(self, encoding: str) -> Iterator[IO[str]]:
        with io.TextIOWrapper(self.open(), encoding, "surrogateescape", newline="") as stream:
            try:
                yield stream
            except UnicodeError:
                raise InputError(
                    f"{self.name} is not all {encoding}. Save it again as UTF-8."
                ) from None


def detect_encoding(source: Source, given: str | None) -> tuple[str, str | None]:
    """The encoding to read with, and a note for the user if it is a guess.

    Bytes that fit no guess are kept as escapes, and are an error only in a cell that is used.
    """
    name, start = source.name, source.start
    if given:
        try:
            b"a".decode(given, errors="ignore")
        except (LookupError, ValueError):
            raise InputError(f"{quoted(given)} is no encoding. Try utf-8 or cp1252.") from None
        return ("utf-8-sig" if codecs.lookup(given).name == "utf-8" else given), None
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, None
    if b"\0" in start.rstrip(b"\0"):
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 16 or min(even, odd) > max(even, odd) / 4:
            raise InputError(
                f"{name} holds NUL bytes, so it is not a table of text. "
                "Remove them, or save it as CSV, TSV, JSON Lines or xlsx."
            )
        return ("utf-16-be" if even > odd else "utf-16-le"), None
    if not _is_western(source):
        return "utf-8", None
    return "cp1252", (
        f"{name} is not UTF-8, so it was read as cp1252. If names look wrong, give --encoding."
    )


def _is_western(source: Source) -> bool:
    has_accents, overlap = False, b""
    with source.open() as file:
        while chunk := file.read(_CHUNK):
            if not (chunk := overlap + chunk).isascii():
                if _UTF_8.search(chunk) or _NOT_WESTERN.search(chunk):
                    return False
                has_accents = True
            overlap = chunk[-3:]
    return has_accents


def is_garbled(text: str) -> bool:
    return not text.isascii() and re.search("[\ud800-\udfff]", text) is not None
