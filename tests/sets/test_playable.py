"""Files that raters' browsers won't play are found, with the decoder and without it."""

import gc
import random
import re
import shutil
import socket
import subprocess
import threading
from pathlib import Path

import pytest
from PIL import Image

from detc_async._progress import LISTENER
from detc_async._sets.samples import inspecting
from detc_async._tables.reader import Hints

from support import require
from support.browser import chromium
from support.media import checked, write_clip
from support.rating import write_picture

GOOD = {
    **{f"{coding}.wav": {"sound": coding} for coding in ("pcm_u8", "pcm_s16le", "pcm_s24le")},
    **{f"{coding}.wav": {"sound": coding} for coding in ("pcm_s32le", "pcm_f32le", "pcm_mulaw")},
    "a.mp3": {"sound": "mp3"},
    "a.flac": {"sound": "flac"},
    "a.m4a": {"sound": "aac"},
    "a.aac": {"sound": "aac"},
    "a.opus": {"sound": "libopus"},
    "a.mp4": {"sound": "aac", "video": "libx264"},
    "mp3.mp4": {"sound": "mp3", "video": "libx264"},
    "a.webm": {"sound": "libopus", "video": "libvpx"},
}
# For each: how it is made, whether it is refused, what is said, and whether a header shows it.
BAD = {
    "ac3.mp4": ({"sound": "ac3", "video": "libx264"}, False, "AC-3 sound", True),
    "444.mp4": (
        {"sound": "aac", "video": "libx264", "colours": "yuv444p", "size": (63, 47)},
        *(False, "4:4:4", True),
    ),
    "old.mp4": ({"sound": "aac", "video": "mpeg4"}, True, "MPEG-4 Part 2", True),
    "alac.m4a": ({"sound": "alac"}, True, "ALAC", True),
    "double.wav": ({"sound": "pcm_f64le"}, True, "kind of WAV", True),
    "slow.wav": ({"rate": 2500}, True, "2,500 Hz", True),
    "mp2.mp3": ({"sound": "mp2", "container": "mp2"}, True, "MP2", False),
    "ac3.webm": (
        {"sound": "ac3", "video": "libvpx", "container": "matroska"},
        *(False, "AC-3 sound", False),
    ),
}
PLAY = """source => new Promise(done => {
    const video = Object.assign(document.createElement("video"), {src: source, muted: true});
    video.onerror = () => done("refused");
    video.onended = () => done(video.webkitAudioDecodedByteCount ? "heard" : "silent");
    video.play().catch(() => {});
})"""


@pytest.fixture
def no_decoder(monkeypatch):
    monkeypatch.setattr(inspecting, "_decoder", lambda: None)


def convert(said):
    command = re.search("`(.*)`", said)[1]
    program = command.split()[0]
    require(shutil.which(program), f"needs {program} on the PATH")
    subprocess.run(command, shell=True, check=True, capture_output=True, stdin=subprocess.DEVNULL)
    return Path(command.split()[-1])


@pytest.mark.parametrize("name", GOOD)
def test_a_good_file_is_measured_with_no_complaint(name):
    media, said = checked(write_clip(name, seconds=1, **GOOD[name]))
    assert (said, media.facts.sample_rate) == ("", 48000)
    assert media.facts.seconds == pytest.approx(1, abs=0.1)
    # By the standard, such a tone in both speakers has the loudness of its peak.
    assert media.facts.loudness == pytest.approx(-20, abs=0.7)


@pytest.mark.parametrize("name", BAD)
def test_a_bad_coding_is_found_and_the_command_mends_it(name):
    making, is_refused, words, _ = BAD[name]
    media, said = checked(write_clip(f"-it's: $(a) {name}", **making))
    assert (media is None, words in said) == (is_refused, True)
    media, said = checked(convert(said))
    assert said == ""
    assert media.facts.loudness > -25


@pytest.mark.parametrize("name", BAD)
def test_with_no_decoder_a_header_shows_it_or_we_say_that_we_could_not_check(name, no_decoder):
    making, is_refused, words, is_in_header = BAD[name]
    media, said = checked(write_clip(name, **making))
    assert (words in said) == is_in_header
    assert (media is None) == (is_refused and is_in_header)
    assert media is None or ("not checked whether" in said and "'.[media]'" in said)


def test_with_no_decoder_good_files_get_no_warning_and_a_wav_is_checked_whole(no_decoder):
    for name, making in GOOD.items():
        media, said = checked(write_clip(name, **making))
        assert media
        assert "Warning" not in said
    assert checked("pcm_s16le.wav")[1] == ""


def test_chromium_agrees():
    expected = dict.fromkeys(GOOD, "heard") | {"ac3.mp4": "silent", "ac3.webm": "silent"}
    expected |= dict.fromkeys(("alac.m4a", "double.wav", "slow.wav", "mp2.mp3"), "refused")
    for name in expected:
        write_clip(name, seconds=0.2, **(GOOD.get(name) or BAD[name][0]))
    Path("page.html").touch()
    with chromium() as browser:
        page = browser.new_page()
        page.goto(Path("page.html").absolute().as_uri())
        page.mouse.click(1, 1)
        heard = page.evaluate(f"names => Promise.all(names.map({PLAY}))", [*expected])
    assert dict(zip(expected, heard, strict=True)) == expected


@pytest.mark.parametrize("name", ["photo.jpg", "photo.avif", "photo.HEIC"])
def test_heic_is_refused_under_any_name(name, no_decoder):
    Path(name).write_bytes(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic" + bytes(100))
    media, said = checked(name)
    assert media is None
    assert f"heif-convert -q 95 {name}" in said


def test_the_command_converts_a_real_heic():
    require(shutil.which("heif-enc"), "needs heif-enc on the PATH, from libheif-examples")
    write_picture("photo.png", width=64, height=64)
    subprocess.run(["heif-enc", "photo.png", "-o", "photo.jpg"], check=True, capture_output=True)
    media, said = checked(convert(checked("photo.jpg")[1]))
    assert (media.media_type, media.facts.width, said) == ("image/jpeg", 64, "")


@pytest.mark.parametrize("suffix", ["png", "jpg", "gif", "bmp", "webp", "avif"])
def test_a_picture_is_measured_whatever_it_is_called_and_half_of_one_is_found(suffix):
    Image.frombytes("RGB", (90, 70), random.Random(0).randbytes(18900)).save(f"a.{suffix}")
    whole = Path(f"a.{suffix}").read_bytes()
    Path("100%d.png").write_bytes(whole)
    media, said = checked("100%d.png")
    assert (media.facts.width, media.facts.height, said) == (90, 70, "")
    Path(f"half.{suffix}").write_bytes(whole[: len(whole) // 2])
    assert "cut short" in checked(f"half.{suffix}")[1]


def test_an_animated_webp_is_taken():
    first, second = (Image.new("RGB", (8, 8), colour) for colour in ("red", "blue"))
    first.save("a.webp", save_all=True, append_images=[second])
    media, said = checked("a.webp")
    assert (media.media_type, said) == ("image/webp", "")


@pytest.mark.parametrize("name", ["a.flac", "a.m4a", "a.mp4", "a.webm"])
def test_half_a_download_is_found(name):
    options = {"movflags": "faststart"} if "4" in name else None
    path = write_clip(name, seconds=4, options=options, **GOOD[name])
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "cut short" in checked(path)[1]


@pytest.mark.parametrize("name", ["a.mp3", "a.flac"])
@pytest.mark.parametrize("tail", [b"TAG" + b"x" * 125, b"LYRICSBEGIN" + b"la " * 100])
def test_a_tag_at_the_end_is_no_damage(name, tail):
    path = write_clip(name, seconds=1, **GOOD[name])
    path.write_bytes(path.read_bytes() + tail)
    media, said = checked(path)
    assert (said, media.facts.seconds) == ("", pytest.approx(1, abs=0.1))


def test_two_sounds_that_were_joined_are_taken_with_a_warning():
    parts = [write_clip("part.aac", "aac", rate=rate).read_bytes() for rate in (48000, 24000)]
    Path("a.aac").write_bytes(b"".join(parts))
    media, said = checked("a.aac")
    assert (media.facts.loudness, "changes format midway" in said) == (None, True)
    assert checked(convert(said))[1] == ""


def test_damage_of_any_sort_gives_words_and_never_a_crash():
    write_picture("a.png", width=20, height=20)
    Image.open("a.png").save("a.jpg", comment="x")
    paths = [Path("a.png"), Path("a.jpg"), *(write_clip(n, **how) for n, how in GOOD.items())]
    chance, refused = random.Random(1), 0
    for path in paths:
        whole = path.read_bytes()
        for _ in range(25):
            data = bytearray(whole[: chance.choice([len(whole), chance.randrange(len(whole)) + 1])])
            for _ in range(4):
                data[chance.randrange(min(len(data), chance.choice([60, 10**6])))] ^= 0xFF
            path.write_bytes(data)
            refused += checked(path)[0] is None
    assert 100 < refused < 25 * len(paths)


@pytest.mark.parametrize(
    "playlist",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nhttp://127.0.0.1:{}/a.mp3\n#EXT-X-ENDLIST\n",
        "ffconcat version 1.0\nfile other.mp3\n",
    ],
)
def test_a_playlist_in_disguise_is_not_followed(playlist):
    write_clip("other.mp3", "mp3")
    with socket.create_server(("127.0.0.1", 0)) as server:
        tag = b"ID3\3\0\0\0\0\0\x0a" + bytes(10)
        Path("a.mp3").write_bytes(tag + playlist.format(server.getsockname()[1]).encode())
        assert "can't be decoded" in checked("a.mp3")[1]
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_no_file_stays_open():
    path = write_clip("a.mp3", "mp3")
    gc.disable()
    try:
        before = len([*Path("/dev/fd").iterdir()])
        assert all(checked(path)[0].facts.is_decoded for _ in range(20))
        assert len([*Path("/dev/fd").iterdir()]) <= before
    finally:
        gc.enable()


def test_many_files_of_several_kinds_show_progress_and_leave_no_thread():
    write_picture("a.png")
    Path("a.txt").write_text("Hello")
    paths = [Path("a.png"), Path("a.txt"), *(write_clip(f"{n}.flac", "flac") for n in range(8))]
    inspector, counts, before = inspecting.Inspector(Path(), Hints()), [], threading.active_count()
    token = LISTENER.set(lambda step, done, *_: counts.append(done))
    try:
        inspector.check(paths)
    finally:
        LISTENER.reset(token)
    assert counts == [*range(1, 11), None]
    assert [inspector.media(path).kind for path in paths[:3]] == ["picture", "text", "sound"]
    assert threading.active_count() == before
