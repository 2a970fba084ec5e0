"""Sounds, videos and pictures in many codings, which the tests make with PyAV."""

from pathlib import Path

import av
import numpy as np

from detc_async import InputError
from detc_async._sets.samples.inspecting import Inspector
from detc_async._tables.reader import Hints


def write_clip(
    path,
    sound="pcm_s16le",
    video=None,
    *,
    seconds=0.4,
    rate=48000,
    decibels=-20,
    colours="yuv420p",
    size=(64, 48),
    title=None,
    container=None,
    options=None,
):
    """A tone of 1 kHz whose peak is at `decibels`, and frames of noise."""
    (path := Path(path)).parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path.absolute()), "w", format=container, options=options) as file:
        file.metadata.update({"title": title} if title else {})
        pictures = video and file.add_stream(video, rate=10)
        tones = sound and file.add_stream(sound, rate=rate, layout="mono")
        if pictures:
            (pictures.width, pictures.height), pictures.pix_fmt = size, colours
            shape = (round(10 * seconds), size[1], size[0], 3)
            for pixels in np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8):
                file.mux(pictures.encode(av.VideoFrame.from_ndarray(pixels)))
            file.mux(pictures.encode())
        if tones:
            turns = 2 * np.pi * 1000 * np.arange(int(rate * seconds)) / rate
            levels = np.float32(10 ** (decibels / 20) * np.sin(turns))
            frame = av.AudioFrame.from_ndarray(levels[None], format="flt", layout="mono")
            frame.sample_rate, frame.pts = rate, 0
            file.mux([*tones.encode(frame), *tones.encode()])
    return path


def checked(path):
    """What was read of a file, or None if it is refused, and all that was said of it."""
    said = []
    inspector = Inspector(Path(), Hints(notify=said.append))
    inspector.check([Path(path)])
    try:
        return inspector.media(Path(path)), "\n".join(said)
    except InputError as fault:
        return None, str(fault)
