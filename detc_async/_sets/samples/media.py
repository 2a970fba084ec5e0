"""Which files a browser can show, judged by their first bytes and not only by their names."""

import hashlib
import mmap
import re
from pathlib import Path
from stat import S_ISREG
from typing import NamedTuple

from ..._errors import InputError
from ..._ledger.samples import Kind
from ..._tables.decoding import Source, detect_encoding, is_garbled

LONGEST_TEXT = 20_000
# Mapping a small file costs more than reading it.
_LARGEST_READ_WHOLE = 4_000_000

Bytes = bytes | mmap.mmap

_MPEG_4 = rb"....ftyp"
_MATROSKA = rb"\x1a\x45\xdf\xa3"
_FORMATS: dict[str, tuple[Kind, str, bytes]] = {
    ".wav": ("sound", "audio/wav", rb"RIFF....WAVE"),
    ".mp3": ("sound", "audio/mpeg", rb"ID3|\x00*\xff[\xe0-\xff]"),
    ".flac": ("sound", "audio/flac", rb"fLaC|ID3"),
    **dict.fromkeys((".ogg", ".oga", ".opus"), ("sound", "audio/ogg", rb"OggS")),
    ".m4a": ("sound", "audio/mp4", _MPEG_4),
    ".aac": ("sound", "audio/aac", rb"ID3|\xff[\xf0-\xff]"),
    ".weba": ("sound", "audio/webm", _MATROSKA),
    ".png": ("picture", "image/png", rb"\x89PNG"),
    **dict.fromkeys((".jpg", ".jpeg"), ("picture", "image/jpeg", rb"\xff\xd8\xff")),
    ".gif": ("picture", "image/gif", rb"GIF8"),
    ".bmp": ("picture", "image/bmp", rb"BM"),
    ".webp": ("picture", "image/webp", rb"RIFF....WEBP"),
    ".avif": ("picture", "image/avif", _MPEG_4),
    ".svg": ("picture", "image/svg+xml", rb".*<svg"),
    **dict.fromkeys((".mp4", ".m4v", ".mov"), ("video", "video/mp4", _MPEG_4)),
    ".webm": ("video", "video/webm", _MATROSKA),
}
_TEXTS = (".txt", ".md")
_CONVERT = "Convert it, as to WAV, MP3, PNG, JPEG, MP4 (H.264) or WebM"
# Whole numbers, floats, A-law, μ-law, and the header that wraps those.
_WAV_CODINGS = (1, 3, 6, 7, 0xFFFE)
_MPEG_4_CODINGS = {
    "video": (b"avc1", b"avc3", b"vp09", b"av01"),
    "sound": (b"mp4a", b"Opus", b"fLaC"),
}


class Media(NamedTuple):
    kind: Kind
    media_type: str | None = None
    hash: str | None = None
    text: str | None = None


def read_media(path: Path, encoding: str | None) -> Media:
    """Raises InputError, whose words go after the file's name."""
    try:
        if not S_ISREG((stat := path.stat()).st_mode):
            raise InputError("is not a file")
        if not stat.st_size:
            raise InputError("is empty")
        if (suffix := path.suffix.lower()) in _TEXTS:
            return Media("text", text=read_text(path, encoding))
        if suffix not in _FORMATS:
            raise InputError(f"is in a format that browsers don't all play. {_CONVERT}")
        with path.open("rb", buffering=0) as file:
            if stat.st_size <= _LARGEST_READ_WHOLE:
                return _judged(suffix, file.read())
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                return _judged(suffix, data)
    except FileNotFoundError:
        raise InputError("is missing") from None
    except OSError as error:
        raise InputError(f"can't be read: {error.strerror}") from None


def _judged(suffix: str, data: Bytes) -> Media:
    return Media(*_checked_format(suffix, data), hashlib.sha256(data).hexdigest())


def hash_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_text(path: Path, encoding: str | None) -> str:
    source = Source(path)
    with source.text(detect_encoding(source, encoding)[0]) as stream:
        text = stream.read(LONGEST_TEXT + 1)
    if is_garbled(text):
        raise InputError("is not UTF-8. Save it as that, or give --encoding")
    if len(text) > LONGEST_TEXT:
        raise InputError(f"is over {LONGEST_TEXT:,} characters. Shorten it")
    if not (text := text.replace("\r\n", "\n").replace("\r", "\n").rstrip()):
        raise InputError("is empty")
    indent = text[: len(text) - len(text.lstrip())]
    return text[indent.rfind("\n") + 1 :]


def _checked_format(suffix: str, data: Bytes) -> tuple[Kind, str]:
    kind, media_type, signature = _FORMATS[suffix]
    start = data[:4096]
    if not re.match(signature, start, re.DOTALL):
        # A JPEG that is called .png plays all the same, if it is served as what it is.
        alike = (
            other
            for other, (its_kind, _, its) in _FORMATS.items()
            if its_kind == kind and re.match(its, start, re.DOTALL)
        )
        if (real := next(alike, None)) is None:
            raise InputError(f"is not what its name says, or is damaged. {_CONVERT}")
        return _checked_format(real, data)
    if suffix == ".wav":
        _require_playable_wav(data)
    elif signature == _MPEG_4 and kind in _MPEG_4_CODINGS:
        _require_playable_mpeg_4(data, kind)
    return kind, media_type


def _require_playable_wav(data: Bytes) -> None:
    at, chunks = 12, {}
    while at + 8 <= len(data) and b"data" not in chunks:
        chunks[data[at : at + 4]] = at + 8
        size = int.from_bytes(data[at + 4 : at + 8], "little")
        at += 8 + size + size % 2
    if b"fmt " not in chunks or chunks.get(b"data", len(data)) >= len(data):
        raise InputError("holds no sound")
    header = data[chunks[b"fmt "] : chunks[b"fmt "] + 16]
    coding, bits = int.from_bytes(header[:2], "little"), int.from_bytes(header[14:], "little")
    if coding not in _WAV_CODINGS or bits > 32:
        raise InputError("is a kind of WAV that browsers don't play. Save it as 16-bit PCM")


def _require_playable_mpeg_4(data: Bytes, kind: Kind) -> None:
    at, codings = 0, set()
    while (at := data.find(b"stsd", at) + 4) > 3:  # Each track's description names its coding.
        codings.add(data[at + 12 : at + 16])
    if not codings:
        raise InputError("is cut short, or damaged")
    if not codings.intersection(_MPEG_4_CODINGS[kind]):
        raise InputError(f"has a coding that browsers don't all play. {_CONVERT}")
