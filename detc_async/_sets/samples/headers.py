"""What a file shows with no decoder: all of a WAV, an MP4's codings, a picture's size and tags."""

import mmap
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from ..._errors import InputError
from .facts import Facts
from .loudness import Levels, loudness_of

Bytes = bytes | mmap.mmap

LONGEST_TAGS = 10_000
_MOST_PARTS = 10_000
_WHOLE, _FLOAT, _A_LAW, _MU_LAW, _WRAPPED = 1, 3, 6, 7, 0xFFFE
_WAV_BITS = {_WHOLE: (8, 16, 24, 32), _FLOAT: (32,), _A_LAW: (8,), _MU_LAW: (8,)}
_RIFF_TAGS = (b"LIST", b"id3 ", b"ID3 ", b"bext", b"iXML", b"XMP ", b"_PMX")
_VIDEO_CODINGS = {
    **{b"avc1": "h264", b"avc3": "h264", b"vp09": "vp9", b"av01": "av1"},
    **{b"hvc1": "hevc", b"hev1": "hevc", b"mp4v": "mpeg4", b"apcn": "prores", b"apch": "prores"},
}
_SOUND_CODINGS = {
    **{b"mp4a": "aac", b"Opus": "opus", b"fLaC": "flac", b".mp3": "mp3"},
    **{b"ac-3": "ac3", b"ec-3": "eac3", b"alac": "alac", b"samr": "amr_nb", b"dtsc": "dts"},
}
_PLAIN_H264_PROFILES = (66, 77, 88, 100)
_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG_TAGS = (0xE1, 0xED, 0xFE)
_EXIF_INNER = 0x8769
_EXIF_WORDS = (0x9286, *range(0x9C9B, 0x9CA0))  # The user's comment, and what Windows writes.


def read_header(data: Bytes, media_type: str) -> Facts:
    """Raises InputError, whose words go after the file's name."""
    try:
        facts = _READERS[media_type](data) if media_type in _READERS else Facts()
    except (struct.error, IndexError):
        raise InputError("is cut short, or damaged") from None
    return facts._replace(size=len(data))


def _as_text(tags: list[bytes]) -> str:
    """A tag in UTF-16 is read too, as far as it is in Latin letters."""
    whole = b"\n".join(tags)[:LONGEST_TAGS]
    whole = re.sub(rb"(?:[ -~]\0){3,}", lambda wide: wide[0][::2] + b" ", whole)
    return whole.decode(errors="replace")


def _riff_chunks(data: Bytes, at: int = 12) -> Iterator[tuple[bytes, int, int]]:
    for _ in range(_MOST_PARTS):
        if at + 8 > len(data):
            return
        name, size = struct.unpack_from("<4sI", data, at)
        if name == b"data" and not size:  # A program that wrote to a pipe could not fill it in.
            size = len(data)
        yield name, at + 8, min(at + 8 + size, len(data))
        at += 8 + size + size % 2


def _riff_tags(data: Bytes) -> str:
    tags = []
    for name, start, end in _riff_chunks(data):
        body = data[start : min(end, start + LONGEST_TAGS)] if name != b"data" else b""
        if name == b"LIST":
            tags += [body[a:b].rstrip(b"\0") for _, a, b in _riff_chunks(body, 4)]
        elif name == b"EXIF":
            tags += _exif_tags(body)
        elif name in _RIFF_TAGS:
            tags.append(body)
    return _as_text(tags)


def _wav(data: Bytes) -> Facts:
    chunks = {name: (start, end) for name, start, end in reversed([*_riff_chunks(data)])}
    start, end = chunks.get(b"data", (0, 0))
    if b"fmt " not in chunks or start == end:
        raise InputError("holds no sound")
    at = chunks[b"fmt "][0]
    coding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", data, at)
    if coding == _WRAPPED:
        (coding,) = struct.unpack_from("<H", data, at + 24)
    if bits not in _WAV_BITS.get(coding, ()):
        return Facts(sound_coding="odd_wav")
    if not channels or not rate:
        raise InputError("is cut short, or damaged")
    frame = channels * bits // 8
    end -= (end - start) % frame
    facts = Facts(seconds=(end - start) / frame / rate, sample_rate=rate, tags=_riff_tags(data))
    if coding not in (_WHOLE, _FLOAT):
        return facts
    step = frame * min(10 * rate, 2_000_000 // channels)
    pieces = (
        _levels(data[at : min(at + step, end)], coding, bits).reshape(-1, channels).T
        for at in range(start, end, step)
    )
    return facts._replace(loudness=loudness_of(pieces, rate), is_decoded=True)


def _levels(sound: bytes, coding: int, bits: int) -> Levels:
    if coding == _FLOAT:
        return np.frombuffer(sound, "<f4")
    if bits == 8:
        return np.frombuffer(sound, np.uint8).astype(np.float32) / np.float32(128) - np.float32(1)
    # The two highest bytes of each number are enough to tell its loudness.
    width = bits // 8
    highest = np.ndarray(len(sound) // width, "<i2", sound, offset=width - 2, strides=width)
    return highest.astype(np.float32) / np.float32(2**15)


def _boxes(data: Bytes, at: int, end: int, *path: bytes) -> Iterator[tuple[int, int]]:
    """Where the contents of an MP4's boxes start and end, of those that `path` leads to."""
    for _ in range(_MOST_PARTS):
        if at + 8 > end:
            return
        (size, name), start = struct.unpack_from(">I4s", data, at), at + 8
        if size == 1:
            (size,), start = struct.unpack_from(">Q", data, start), start + 8
        at = min(max(at + size, start), end) if size else end
        if name == path[0]:
            yield from _boxes(data, start, at, *path[1:]) if path[1:] else [(start, at)]


def _mpeg_4(data: Bytes) -> Facts:
    tracks: dict[bytes, bytes] = {}
    for track in _boxes(data, 0, len(data), b"moov", b"trak", b"mdia"):
        for handler, _ in _boxes(data, *track, b"hdlr"):
            for start, end in _boxes(data, *track, b"minf", b"stbl", b"stsd"):
                tracks.setdefault(data[handler + 8 : handler + 12], data[start + 12 : end])
    if not tracks:
        raise InputError("is cut short, or damaged")
    facts = Facts()
    if sound := tracks.get(b"soun"):
        facts = facts._replace(sound_coding=_SOUND_CODINGS.get(sound[:4], _spelled(sound[:4])))
    if video := tracks.get(b"vide"):
        width, height = struct.unpack_from(">HH", video, 28)
        profile = re.search(rb"avcC\x01(.)", video, re.DOTALL)
        facts = facts._replace(
            width=width,
            height=height,
            video_coding=_VIDEO_CODINGS.get(video[:4], _spelled(video[:4])),
            has_plain_colour=not profile or profile[1][0] in _PLAIN_H264_PROFILES,
        )
    return facts


def _spelled(code: bytes) -> str:
    return re.sub(rb"\W", b"", code).decode() or "unknown"


def _png(data: Bytes) -> Facts:
    width, height = struct.unpack_from(">II", data, 16)
    at, tags, name = 8, list[bytes](), b""
    while at + 8 <= len(data) and name != b"IEND":
        size, name = struct.unpack_from(">I4s", data, at)
        if name in (b"tEXt", b"iTXt", b"zTXt", b"eXIf") and len(tags) < 100:
            tags += _png_tags(name, data[at + 8 : at + 8 + min(size, LONGEST_TAGS)])
        at += size + 12
    return Facts(width=width, height=height, tags=_as_text(tags), is_damaged=name != b"IEND")


def _png_tags(name: bytes, body: bytes) -> list[bytes]:
    if name == b"eXIf":
        return _exif_tags(body)
    text = body.partition(b"\0")[2]
    if name == b"tEXt":
        return [text.decode("latin-1").encode()]
    is_packed = name == b"zTXt" or text.startswith(b"\1")
    text = text[1:] if name == b"zTXt" else text[2:].split(b"\0", 2)[-1]
    with suppress(zlib.error):
        return [zlib.decompressobj().decompress(text, LONGEST_TAGS) if is_packed else text]
    return []


def _jpeg(data: Bytes) -> Facts:
    at, tags = 2, list[bytes]()
    for _ in range(_MOST_PARTS):
        if (found := re.compile(rb"\xff[^\0\xff]").search(data, at)) is None:
            break
        at = found.start()
        marker, size = struct.unpack_from(">xBH", data, at)
        if marker in _JPEG_FRAMES:
            height, width = struct.unpack_from(">HH", data, at + 5)
            is_cut = data.rfind(b"\xff\xd9") < at
            return Facts(width=width, height=height, tags=_as_text(tags), is_damaged=is_cut)
        if marker in _JPEG_TAGS:
            body = data[at + 4 : at + 2 + size]
            tags += _exif_tags(body) if body.startswith(b"Exif") else [body]
        at += 2 + size
    raise InputError("is cut short, or damaged")


def _gif(data: Bytes) -> Facts:
    width, height = struct.unpack_from("<HH", data, 6)
    return Facts(width=width, height=height, is_damaged=b"\0;" not in data[-256:])


def _svg(data: Bytes) -> Facts:
    tags = re.findall(rb"<(?:!--|(?:dc:)?(?:title|desc)[^<>]*>)([^<>]*)", data[:100_000])
    return Facts(tags=_as_text(tags))


def _exif_tags(exif: bytes) -> list[bytes]:
    """Only those that hold words, as a thumbnail's bytes could spell a short name by chance."""
    exif = exif.removeprefix(b"Exif\0\0")
    order, tags = "<" if exif.startswith(b"II") else ">", []
    with suppress(struct.error):
        tables = [*struct.unpack_from(f"{order}I", exif, 4)]
        for table in islice(tables, 2):
            for place in range(min(struct.unpack_from(f"{order}H", exif, table)[0], 200)):
                at = table + 2 + 12 * place
                tag, form, size, start = struct.unpack_from(f"{order}HHII", exif, at)
                if tag == _EXIF_INNER:
                    tables.append(start)
                elif form == 2 or tag in _EXIF_WORDS:
                    start = start if size > 4 else at + 8
                    tags.append(exif[start : start + size] + b"\0")
    return tags


_READERS: dict[str, Callable[[Bytes], Facts]] = {
    "audio/wav": _wav,
    "audio/mp4": _mpeg_4,
    "video/mp4": _mpeg_4,
    "image/png": _png,
    "image/jpeg": _jpeg,
    "image/svg+xml": _svg,
    "image/gif": _gif,
    "image/webp": lambda data: Facts(tags=_riff_tags(data)),
}
