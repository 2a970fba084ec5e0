"""What `new` and `amend` say of the files that they are given."""

import shutil
from pathlib import Path

import pytest

from detc_async._sets.samples import inspecting

from support import detc
from support.media import write_clip
from support.rating import page_study, sounds, write_picture

NEW = ("new", "study.db", "--samples=voices", "--question=?", "--rewards=1:5", "--horizon=40")


def voice(arm, suffix="wav", decibels=-30, **how):
    for item in range(3):
        path = f"voices/{arm}/{item}.{suffix}"
        write_clip(path, seconds=0.3 + item / 5, decibels=decibels - 2 * item, **how)


def test_a_loud_arm_is_warned_of_with_no_decoder_too(monkeypatch):
    voice("alpha")
    voice("bravo", decibels=-10)
    said = detc(*NEW).stderr
    assert "'bravo' has -12 LUFS, and 'alpha' has -32 LUFS" in said
    assert said.count("Warning") == 1
    Path("study.db").unlink()
    monkeypatch.setattr(inspecting, "_decoder", lambda: None)
    notes = []
    page_study("voices", on_event=notes.append)
    assert "'bravo' has -12 LUFS" in str(notes)


def test_an_amendment_is_compared_with_the_arms_that_are_there():
    voice("alpha", "flac", sound="flac")
    voice("bravo", "flac", sound="flac", decibels=-31)
    assert "Warning" not in detc(*NEW).stderr
    voice("carol", "flac", sound="flac", rate=16000, title="Carol, take 2")
    said = detc("amend", "study.db", "--add-arm=carol").stderr
    assert "'carol' has 16,000 Hz" in said
    assert "the name 'carol' is in the tags of 3 files" in said
    write_clip("checks/1/noise.flac", "flac", decibels=-3)
    shutil.rmtree("voices/alpha")
    said = detc("amend", "study.db", "--checks=checks").stderr
    assert "1 check from the samples by loudness" in said
    assert "not compared with 3 of the study's own" in said
    assert "carol" not in said


def test_a_video_that_would_be_silent_is_warned_of_and_heic_is_refused():
    voice("alpha", "mp4", sound="aac", video="libx264")
    voice("bravo", "mp4", sound="ac3", video="libx264")
    assert detc(*NEW).stderr.count("`ffmpeg -i voices/bravo/0.mp4 -c:v copy") == 1
    shutil.rmtree("voices")
    Path("study.db").unlink()
    for arm in "ab":
        write_picture(f"voices/{arm}/0.jpg")
    Path("voices/b/0.jpg").write_bytes(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic")
    assert "voices/b/0.jpg is a HEIC picture" in detc(*NEW, status=2).stderr
    assert not Path("study.db").exists()


@pytest.mark.parametrize("items", [1, 4])
def test_sounds_with_their_spectrograms_are_two_kinds(items):
    for path in [*Path(sounds(items=items)).glob("*/*.wav")]:
        write_picture(path.with_suffix(".png"), width=8, height=8)
    said = detc(*NEW, status=2).stderr
    for words in ("two kinds", f"{2 * items} sound files", f"{2 * items} picture files", "a table"):
        assert words in said
    assert "Remove it" not in said
