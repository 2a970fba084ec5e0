"""What is known of a sound, a picture or a video, from its header or from decoding it."""

from typing import NamedTuple


class Facts(NamedTuple):
    """None means that it is not known, or that such a file has no such thing."""

    size: int | None = None
    seconds: float | None = None
    sample_rate: int | None = None
    loudness: float | None = None
    """In LUFS. Silence, and a video with no sound, have minus infinity."""
    width: int | None = None
    height: int | None = None
    sound_coding: str | None = None
    video_coding: str | None = None
    """Codings go by FFmpeg's names."""
    has_plain_colour: bool = True
    """Whether H.264 is in 8-bit 4:2:0, which is all that some browsers play of it."""
    tags: str = ""
    is_damaged: bool = False
    """It starts to play, but does not reach its end."""
    is_uneven: bool = False
    """Its sound changes format midway, as when two files are joined."""
    is_decoded: bool = False
