"""What sets an arm's files apart is warned of, and clips that merely vary are not."""

import math
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from detc_async._sets.samples.facts import Facts
from detc_async._sets.samples.fairness import Clip, unfairness

from support.media import checked, write_clip


def warnings(rows, new=None, checks=()):
    arms = {
        arm: {str(item): Clip(f"{arm}/{item}", facts) for item, facts in enumerate(row)}
        for arm, row in rows.items()
    }
    checks = [Clip("check", facts) for facts in checks]
    return "\n".join(unfairness(arms, arms if new is None else new, checks))


def varied(chance, arms, items, louder=0, longer=1):
    """Items differ widely, and each clip by 3 dB and 20% more. The first arm may stand out."""
    levels = chance.normal(-23, 5, items) + chance.normal(0, 3, (arms, items))
    lengths = np.exp(chance.normal(1.5, 0.6, items) + chance.normal(0, 0.2, (arms, items)))
    levels[0] += louder
    lengths[0] *= longer
    return {
        f"arm{arm}": [
            Facts(size=int(32000 * seconds), seconds=seconds, loudness=level, sample_rate=16000)
            for level, seconds in zip(levels[arm], lengths[arm], strict=True)
        ]
        for arm in range(arms)
    }


@pytest.mark.parametrize(("arms", "items"), [(2, 1), (2, 3), (3, 10), (12, 1), (12, 5), (4, 50)])
def test_honest_sets_seldom_get_a_warning_and_a_loud_arm_nearly_always_does(arms, items):
    chance = np.random.default_rng(1)
    assert sum(bool(warnings(varied(chance, arms, items))) for _ in range(200)) <= 4
    loud = [warnings(varied(chance, arms, items, louder=20)) for _ in range(100)]
    assert sum("loudness: on average, 'arm0'" in said for said in loud) >= 88


def test_many_items_show_a_small_gap_but_not_one_too_small_to_matter():
    chance = np.random.default_rng(2)
    assert "loudness" in warnings(varied(chance, 3, 100, louder=5))
    longer = warnings(varied(chance, 3, 100, longer=2.5))
    assert "length" in longer
    assert "file size" not in longer
    assert warnings(varied(chance, 3, 2000, louder=1.5, longer=1.1)) == ""


@pytest.mark.parametrize(
    ("usual", "odd", "words"),
    [
        (Facts(sample_rate=44100), Facts(sample_rate=16000), "'b' has 16,000 Hz"),
        (Facts(width=512, height=512), Facts(width=512, height=400), "400 pixels on the short"),
        (Facts(size=60_000), Facts(size=200_000), "'b' has 200 kB"),
        (Facts(loudness=-20), Facts(loudness=-math.inf), "no sound in 3 files: 'b/0'"),
    ],
)
def test_only_what_concerns_a_new_arm_is_said(usual, odd, words):
    assert words in warnings({"a": [usual] * 3, "b": [odd] * 3}, new=["b"])
    assert warnings({"a": [usual] * 3, "b": [usual] * 3}) == ""
    assert warnings({"a": [usual] * 3, "b": [odd] * 3}, new=[], checks=[usual]) == ""


def test_videos_may_all_be_silent_but_not_one_arms():
    silent, heard = (Facts(video_coding="h264", loudness=level) for level in (-math.inf, -20))
    assert warnings({"a": [silent, heard], "b": [silent, heard]}) == ""
    assert "no sound in 1 file: 'a/0'" in warnings({"a": [silent], "b": [heard]}, new=["b"])


def test_a_check_may_be_faint_but_not_loud_or_at_another_rate():
    rows = varied(np.random.default_rng(3), 2, 10)
    usual = rows["arm0"][0]
    assert warnings(rows, checks=[usual, usual._replace(loudness=-60)]) == ""
    loudest = max(facts.loudness for row in rows.values() for facts in row)
    assert warnings(rows, checks=[usual._replace(loudness=loudest + 4)]) == ""
    assert "by loudness" in warnings(rows, checks=[usual._replace(loudness=loudest + 8)])
    assert "by sample rate" in warnings(rows, checks=[usual._replace(sample_rate=48000)])


@pytest.mark.parametrize(
    ("arm", "own", "theirs", "is_found"),
    [
        ("model_v2", ["Made by Model V2", ""], ["", ""], True),
        ("old", ["Golden oldies", ""], ["", ""], False),
        ("new", ["A new day", ""], ["A new day", ""], False),
        ("A", ["System A", "System A"], ["System B", "System B"], True),
        ("1", ["Track 1", "Track 2"], ["", ""], False),
    ],
)
def test_a_name_counts_only_where_it_tells_the_arm(arm, own, theirs, is_found):
    rows = {arm: [Facts(tags=tags) for tags in own], "other": [Facts(tags=t) for t in theirs]}
    assert (f"the name {arm!r} is in the tags" in warnings(rows)) == is_found


def test_tags_are_read_from_every_format():
    codings = {"wav": "pcm_s16le", "mp3": "mp3", "flac": "flac", "m4a": "aac", "opus": "libopus"}
    for suffix, coding in codings.items():
        write_clip(f"a.{suffix}", coding, title="bravo")
    picture, exif, comment = Image.new("RGB", (8, 8)), Image.Exif(), Image.Exif()
    exif[0x0131] = "bravo"
    comment.get_ifd(0x8769)[0x9286] = b"UNICODE\0" + "bravo".encode("utf-16-be")
    for suffix in ("jpg", "png", "webp"):
        picture.save(f"a.{suffix}", exif=exif)
    picture.save("comment.jpg", exif=comment)
    for is_packed in (False, True):
        for adding in ("add_text", "add_itxt"):
            getattr(text := PngImagePlugin.PngInfo(), adding)("model", "bravo", zip=is_packed)
            picture.save(f"{adding}{is_packed}.png", pnginfo=text)
    Path("a.svg").write_text("<svg><title>bravo</title></svg>")
    for path in Path().iterdir():
        assert "in the tags" in warnings({"bravo": [checked(path)[0].facts], "b": [Facts()]}), path
