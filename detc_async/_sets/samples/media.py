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
from .facts import Facts
from .headers import Bytes, read_header
from .playing import heic_fault, require_playable

LONGEST_TEXT = 20_000
# Mapping a small file costs more than reading it.
_LARGEST_READ_WHOLE = 4_000_000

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
    ".avif": ("picture", "image/avif", _MPEG_4 + rb"(?:....){0,12}avi[fs]"),
    ".svg": ("picture", "image/svg+xml", rb".*<svg"),
    **dict.fromkeys((".mp4", ".m4v", ".mov"), ("video", "video/mp4", _MPEG_4)),
    ".webm": ("video", "video/webm", _MATROSKA),
}
TEXTS = (".txt", ".md")
_CONVERT = "Convert it, as to WAV, MP3, PNG, JPEG, MP4 (H.264) or WebM"
_HEIC = re.compile(rb"....ftyp(?:hei[cxms]|hev[cxms]|m[is]f1)", re.DOTALL)


class Media(NamedTuple):
    kind: Kind
    media_type: str | None = None
    hash: str | None = None
    text: str | None = None
    facts: Facts = Facts()


def read_media(path: Path, encoding: str | None) -> Media:
    """Raises InputError, whose words go after the file's name."""
    try:
        if not S_ISREG((stat := path.stat()).st_mode):
            raise InputError("is not a file")
        if not stat.st_size:
            raise InputError("is empty")
        if (suffix := path.suffix.lower()) in TEXTS:
            return Media("text", text=read_text(path, encoding))
        if suffix in (".heic", ".heif"):
            raise heic_fault(path)
        if suffix not in _FORMATS:
            raise InputError(f"is in a format that browsers don't all play. {_CONVERT}")
        with path.open("rb", buffering=0) as file:
            if stat.st_size <= _LARGEST_READ_WHOLE:
                return _judged(path, file.read())
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                return _judged(path, data)
    except FileNotFoundError:
        raise InputError("is missing") from None
    except OSError as error:
        raise InputError(f"can't be read: {error.strerror}") from None


def _judged(path: Path, data: Bytes) -> Media:
    kind, media_type = _true_format(path, data[:4096])
    facts = read_header(data, media_type)
    if media_type.endswith("/mp4") and not (
        facts.video_coding if kind == "video" else facts.sound_coding
    ):
        raise InputError(f"holds no {kind}")
    require_playable(path, kind, facts)
    return Media(kind, media_type, hash=hashlib.sha256(data).hexdigest(), facts=facts)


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
    if not (text := as_written(text)):
        raise InputError("is empty")
    return text


def as_written(text: str, blanks: str | None = None) -> str:
    """Only the blank lines around it go, so its first line keeps its indent."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip(blanks)
    indent = text[: len(text) - len(text.lstrip(blanks))]
    return text[indent.rfind("\n") + 1 :]


def _true_format(path: Path, start: bytes) -> tuple[Kind, str]:
    """A JPEG that is called .png plays all the same, if it is served as what it is."""
    named = _FORMATS[path.suffix.lower()]
    for kind, media_type, signature in (named, *_FORMATS.values()):
        if kind == named[0] and re.match(signature, start, re.DOTALL):
            return kind, media_type
    if _HEIC.match(start):
        raise heic_fault(path)
    raise InputError(f"is not what its name says, or is damaged. {_CONVERT}")
