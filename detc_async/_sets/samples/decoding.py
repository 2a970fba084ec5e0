"""Plays a file through with PyAV, to learn what its header does not show."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast

import av
import numpy as np
from av.container import InputContainer
from av.filter import Graph

from ..._errors import InputError
from .facts import Facts
from .headers import LONGEST_TAGS
from .loudness import Levels, loudness_of
from .media import Media

# None of these formats leads to another file or to an address, as a playlist does.
_PLAYED_FORMATS = "wav,mp3,flac,ogg,aac,mov,matroska"
_PICTURE_FORMATS = {
    "image/png": "png_pipe",
    "image/jpeg": "jpeg_pipe",
    "image/gif": "gif",
    "image/bmp": "bmp_pipe",
    "image/webp": "webp_pipe",
    "image/avif": "mov",
}
_MOST_PIXELS = 100_000_000
_PIECE_SECONDS = 10
_MOST_FAILURES = 1000
_BROKEN = "can't be decoded, so it is cut short or damaged. Make it again"
# The length of a bare MP3 or AAC stream is only a guess from its size.
_GUESSED_LENGTHS = ("mp3", "aac")
_PLAIN_COLOURS = ("yuv420p", "yuvj420p")


def decode(path: Path, media: Media) -> Facts:
    """Raises InputError, whose words go after the file's name."""
    facts, picture = media.facts, _PICTURE_FORMATS.get(media.media_type or "")
    if picture and (facts.width or 0) * (facts.height or 0) > _MOST_PIXELS:
        return facts
    allowed = {"protocol_whitelist": "file", "format_whitelist": picture or _PLAYED_FORMATS}
    try:
        with av.open(
            f"file:{path.absolute()}",
            "r",
            format=picture,
            container_options=allowed,
            metadata_errors="replace",
        ) as file:
            facts = _picture(file, facts) if picture else _played(file, media)
            parts = (file, *file.streams)
            tags = "\n".join([facts.tags, *(v for part in parts for v in part.metadata.values())])
    except (av.FFmpegError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        if picture == "webp_pipe" and _is_animated(path):
            return facts  # Browsers show these, but FFmpeg does not.
        raise InputError(_BROKEN) from None
    return facts._replace(tags=tags[:LONGEST_TAGS], is_decoded=True)


def _is_animated(webp: Path) -> bool:
    with webp.open("rb") as file:
        start = file.read(21)
    return start[12:16] == b"VP8X" and bool(start[-1] & 2)


def _picture(file: InputContainer, facts: Facts) -> Facts:
    if not file.streams.video or (frame := next(file.decode(video=0), None)) is None:
        raise InputError("holds no picture")
    if len(file.streams.video) > 1:  # An AVIF may come in tiles, and this is only one of them.
        return facts
    return facts._replace(width=frame.width, height=frame.height)


def _played(file: InputContainer, media: Media) -> Facts:
    facts, end = media.facts, 0.0
    sound, video = next(iter(file.streams.audio), None), next(iter(file.streams.video), None)
    if (main := video if media.kind == "video" else sound) is None:
        raise InputError(f"holds no {media.kind}")
    if not main.codec_context:
        raise InputError("has a coding that is not known. Convert it, as to WAV or H.264")
    if video and media.kind == "video":
        coding, end = video.codec_context.codec.canonical_name, _video_end(file, video)
        facts = facts._replace(
            video_coding=coding,
            has_plain_colour=coding != "h264" or video.codec_context.pix_fmt in _PLAIN_COLOURS,
            width=video.codec_context.width,
            height=video.codec_context.height,
            loudness=-math.inf,
        )
    if sound and sound.codec_context:
        if not (rate := sound.codec_context.sample_rate):
            raise InputError(_BROKEN)
        with _filter_graph() as graph:
            track = _Track(graph, file, stream=sound.index, sample_rate=rate)
            loudness = loudness_of(track.pieces(), rate)
        facts = facts._replace(
            sound_coding=sound.codec_context.codec.canonical_name,
            sample_rate=rate,
            loudness=loudness,
        )
        if track.is_uneven:
            return facts._replace(loudness=None, is_uneven=True)
        if not track.seconds and media.kind == "sound":
            raise InputError(_BROKEN)
        facts, end = facts._replace(is_damaged=track.is_damaged), max(end, track.seconds)
    elif sound:
        facts = facts._replace(sound_coding=facts.sound_coding or "unknown", loudness=None)
    promised = 0 if file.format.name in _GUESSED_LENGTHS else (file.duration or 0) / av.time_base
    promised -= max(file.start_time or 0, 0) / av.time_base
    is_cut = end + 0.2 < 0.9 * promised
    return facts._replace(seconds=end or None, is_damaged=facts.is_damaged or is_cut)


def _video_end(file: InputContainer, video: av.VideoStream) -> float:
    """It is read to its end, but only its first frame is decoded, as the rest would take long."""
    video.codec_context.thread_count = 1  # Each core has a file of its own.
    has_started, first, last = False, video.start_time or 0, 0
    for packet in file.demux(video):
        has_started = has_started or bool(packet.decode())
        if packet.pts is not None:
            last = max(last, packet.pts + (packet.duration or 0) - first)
    if not has_started:
        raise InputError(_BROKEN)
    return float(last * (video.time_base or 0))


@contextmanager
def _filter_graph() -> Iterator[Graph]:
    graph = Graph()
    graph.threads = 1
    try:
        yield graph
    finally:
        # A graph has no `close`, and it and its filters refer to each other. Left to the garbage
        # collector, hundreds of them would keep their files open.
        for filters in gc.get_referents(graph):
            if isinstance(filters, dict):
                filters.clear()


class _Track:
    """Decodes a sound inside FFmpeg's filters, many seconds to a call.

    A call for each frame would pass Python's lock to and fro so often that threads gained nothing.
    """

    def __init__(self, graph: Graph, file: InputContainer, stream: int, sample_rate: int) -> None:
        self._sample_rate = sample_rate
        source = graph.add(
            "amovie",
            filename=file.name,
            format_name=file.format.name.partition(",")[0],
            format_opts="protocol_whitelist=file",
            stream_index=str(stream),
            dec_threads="1",
        )
        self._sink = graph.add("abuffersink")
        graph.link_nodes(
            source,
            graph.add("aformat", sample_fmts="fltp", sample_rates=str(sample_rate)),
            graph.add("asetnsamples", n=str(_PIECE_SECONDS * sample_rate), p="0"),
            self._sink,
        ).configure()
        self.seconds, self._failures, self.is_uneven = 0.0, 0, False

    @property
    def is_damaged(self) -> bool:
        return self._failures > 1  # A tag at a file's end is often taken for one bad frame.

    def pieces(self) -> Iterator[Levels]:
        while self._failures < _MOST_FAILURES:
            try:
                frame = cast(av.AudioFrame, self._sink.pull())
            except av.EOFError:
                return
            except av.error.PatchWelcomeError:  # The filters take no change of format.
                self.is_uneven = True
                return
            except av.FFmpegError:
                self._failures += 1
            else:
                levels = np.asarray(frame.to_ndarray(), np.float32)
                self.seconds += levels.shape[1] / self._sample_rate
                yield levels
