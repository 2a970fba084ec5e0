"""Which codings browsers play, and the commands that convert the others."""

import re
import shlex
from pathlib import Path

from ..._errors import InputError
from ..._ledger.samples import Kind
from .facts import Facts

_SOUNDS = ("aac", "mp3", "opus", "vorbis", "flac")
_WAV_SOUNDS = [
    f"pcm_{form}" for form in ("u8", "s16le", "s24le", "s32le", "f32le", "alaw", "mulaw")
]
_VIDEOS = ("h264", "vp8", "vp9", "av1")
_SAMPLE_RATES = range(3000, 768_001)
_NAMES = {
    "ac3": "AC-3",
    "eac3": "E-AC-3",
    "hevc": "H.265",
    "mpeg4": "MPEG-4 Part 2",
    "odd_wav": "a kind of WAV",
}
# 4:2:0 needs a width and a height that are even.
_TO_H264 = '-vf "pad=ceil(iw/2)*2:ceil(ih/2)*2" -c:v libx264 -crf 18 -pix_fmt yuv420p'


def require_playable(path: Path, kind: Kind, facts: Facts) -> None:
    """Refuse a file of which some browser would play nothing. The words go after its name."""
    sound, video = facts.sound_coding, facts.video_coding
    if kind == "video" and video and video not in _VIDEOS:
        fault, options = _named(video), f"{_TO_H264} -c:a aac converted.mp4"
    elif kind == "sound" and sound and sound not in (*_SOUNDS, *_WAV_SOUNDS):
        fault, options = _named(sound), "-c:a pcm_s16le converted.wav"
    elif kind == "sound" and facts.sample_rate and facts.sample_rate not in _SAMPLE_RATES:
        fault, options = f"sound at {facts.sample_rate:,} Hz", "-ar 48000 converted.wav"
    else:
        return
    raise InputError(f"is {fault}, which browsers don't all play. {_ffmpeg(path, options)}")


def doubt_about(path: Path, kind: Kind, facts: Facts) -> tuple[str, str] | None:
    """What may go wrong with a file that does start to play, and what to do about it."""
    if facts.is_damaged:
        return "is cut short, or damaged, so raters may get only a part of it", "Make it again"
    uneven = "sound that changes format midway, which can't be measured and may stop there"
    if kind != "video":
        advice = _ffmpeg(path, "-c:a pcm_s16le converted.wav")
        return (f"has {uneven}", advice) if facts.is_uneven else None
    faults = [uneven] if facts.is_uneven else []
    if not facts.has_plain_colour:
        faults.append("H.264 that is not 8-bit 4:2:0, such as 4:4:4, which some browsers refuse")
    if facts.sound_coding and facts.sound_coding not in _SOUNDS:
        faults.append(f"{_named(facts.sound_coding)} sound, which some browsers play in silence")
    if not faults:
        return None
    can_stay = facts.video_coding == "h264" and facts.has_plain_colour
    options = f"{'-c:v copy' if can_stay else _TO_H264} -c:a aac converted.mp4"
    return f"has {', and '.join(faults)}", _ffmpeg(path, options)


def heic_fault(path: Path) -> InputError:
    advice = _advice(f"heif-convert -q 95 {_word(path)} converted.jpg")
    return InputError(f"is a HEIC picture, which most browsers don't show. {advice}")


def _named(coding: str) -> str:
    return _NAMES.get(coding, coding.upper())


def _ffmpeg(path: Path, options: str) -> str:
    return _advice(f"ffmpeg -i {_word(path)} {options}")


def _advice(command: str) -> str:
    return f"Convert it with `{command}`, and put the result in its place"


def _word(path: Path) -> str:
    """A file's name, in a form that neither a shell nor the program takes for anything else."""
    is_unclear = not path.is_absolute() and re.match(r"-|[^/]*:", str(path))
    return shlex.quote(f"./{path}" if is_unclear else str(path))
