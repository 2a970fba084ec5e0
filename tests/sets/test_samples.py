"""What `new` and `amend` make of folders and tables of samples."""

import hashlib
from contextlib import closing
from pathlib import Path

import pytest

from detc_async import InputError, Study
from detc_async._ledger.ledger import Ledger
from detc_async._sets.samples.files import SampleFiles

from support import detc, write_rows
from support.rating import page_study, sounds, texts, write_picture, write_sound


def stored():
    with closing(Ledger(Path("study.db"))) as ledger, ledger.transaction(write=False):
        return list(ledger.samples.in_use().values())


def test_files_pair_up_by_name_and_clutter_is_skipped():
    sounds(items=2)
    Path("voices/bravo/line1.wav").rename("voices/bravo/LINE1.WAV")
    for clutter in ("voices/.DS_Store", "voices/alpha/._line0.wav", "voices/alpha/Thumbs.db"):
        Path(clutter).write_bytes(b"x")
    told = detc(
        "new", "study.db", "--samples=voices", "--question=?", "--rewards=1:5", "--horizon=40"
    )
    assert "by name, into 2 items" in told.stderr
    assert "Warning" not in told.stderr
    assert {one.file for one in stored() if one.item == "line1"} == {
        *("alpha/line1.wav", "bravo/LINE1.WAV")
    }


def test_with_no_names_in_common_they_pair_up_in_counting_order():
    for name in ("a/x2", "a/x10", "b/y01", "b/y02"):
        write_sound(f"voices/{name}.wav")
    page_study("voices")
    assert [(one.item, one.file) for one in stored()] == [
        *(("1", "a/x2.wav"), ("2", "a/x10.wav"), ("1", "b/y01.wav"), ("2", "b/y02.wav"))
    ]


def test_every_bad_file_is_named_at_once():
    sounds(items=4)
    Path("voices/alpha/line0.wav").write_bytes(b"")
    Path("voices/alpha/line1.wav").write_text("<html>Not found")
    Path("voices/alpha/line2.wav").rename("voices/alpha/line2.aiff")
    write_picture("voices/bravo/cover.png")
    with pytest.raises(InputError) as refused:
        page_study("voices")
    for fault in ("line0.wav is empty", "line1.wav is not what", "line2.aiff is in a format"):
        assert fault in str(refused.value)
    assert "cover.png is a picture file" in str(refused.value)
    assert not Path("study.db").exists()


def test_a_large_file_is_judged_and_hashed_like_a_small_one():
    with Path(sounds(items=1), "alpha/line0.wav").open("ab") as file:
        file.write(bytes(5_000_000))
    page_study("voices")
    for one in stored():
        assert one.hash == hashlib.sha256(Path("voices", one.file).read_bytes()).hexdigest()


def test_a_missing_file_is_named():
    Path(sounds(), "bravo/line1.wav").unlink()
    with pytest.raises(InputError, match=r"bravo.* has no sample for .*line1"):
        page_study("voices")


def test_a_table_may_name_files_or_hold_texts_as_people_save_them():
    sounds(items=1)
    rows = [["A", "voices\\alpha\\line0.wav"], ["B", "voices/bravo/line0.wav"]]
    page_study(write_rows("files.csv", ["Arm", "File"], rows))
    assert [one.media_type for one in stored()] == ["audio/wav"] * 2
    Path("study.db").unlink()
    rows = [["a", "Ça va?", "Oui; très\nbien"], [], ["b", "Ça va?", "Non"]]
    page_study(write_rows("t.csv", ["ARM", "Context", "Text"], rows, "utf-16", delimiter=";"))
    assert [(one.context, one.text) for one in stored()] == [
        *(("Ça va?", "Oui; très\nbien"), ("Ça va?", "Non"))
    ]


def test_an_arm_is_one_however_a_table_spells_it():
    rows = [["Café", 1, "w"], ["cafe\u0301", 2, "x"], ["b", 1, "y"], ["B", 2, "z"]]
    page_study(write_rows("t.csv", ["arm", "item", "text"], rows))
    assert [one.arm for one in stored()] == ["Café", "Café", "b", "b"]


def test_checks_are_named_by_the_ratings_that_pass():
    for name in ("1-2/noise", "5/clean"):
        write_sound(f"voices/checks/{name}.wav")
    page_study(sounds(), checks="voices/checks")
    passing = [[n for n in range(1, 6) if one.accepts(n)] for one in stored() if one.arm is None]
    assert passing == [[1, 2], [5]]
    write_sound("checks/bad/noise.wav")
    with Study.open("study.db") as study, pytest.raises(InputError, match="which ratings pass"):
        study.amend(checks="checks")


def test_a_new_arm_must_have_the_studys_items():
    page_study(texts({"a": 1, "b": 2}, 3))
    with Study.open("study.db") as study:
        with pytest.raises(InputError, match=r"no sample for .*i2"):
            study.amend(samples=texts({"c": 3}, 2))
        with pytest.raises(InputError, match="no folder"):
            study.amend(add_arms=["c"])
        study.amend(samples=texts({"a": 1, "c": 3}, 3))
        assert (list(study.arms), len(stored())) == (["a", "b", "c"], 9)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"rewards": "real"}, "what raters may answer"),
        ({"question": " "}, "what to ask"),
        ({"labels": {6: "Superb"}}, "not a rating"),
        ({"horizon": None}, "--horizon"),
        ({"on_timeout": "zero"}, "Leave out --on-timeout"),
        ({"policy": "ucb"}, "can't run a rating page"),
        ({"instructions": Path("none.txt")}, "read none.txt"),
    ],
)
def test_settings_that_make_no_page(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        page_study(**settings)


@pytest.mark.parametrize(
    ("written", "on_disk"), [("caf\xe9", "cafe\u0301"), ("cafe\u0301", "caf\xe9")]
)
def test_a_name_is_found_whether_its_accents_are_composed_or_not(written, on_disk):
    for arm in "ab":
        write_sound(f"{arm}\xf1/{on_disk}.wav")
    rows = [[arm, f"{arm}\xf1/{written}.wav"] for arm in "ab"]
    page_study(write_rows("files.csv", ["arm", "file"], rows))
    Path(f"a\xf1/{on_disk}.wav").rename(f"a\xf1/{written}.wav")  # As a copy to another disk may.
    found = [SampleFiles(Path()).locate(one)[0] for one in stored()]
    assert found == [Path(f"a\xf1/{written}.wav"), Path(f"b\xf1/{on_disk}.wav")]


def test_a_text_file_keeps_the_indent_of_its_first_line():
    for arm in "ab":
        Path("code", arm).mkdir(parents=True)
        Path("code", arm, "sum.txt").write_bytes(b" \r\n    total = a + b\r\n    return total\r\n")
    page_study("code")
    assert {one.text for one in stored()} == {"    total = a + b\n    return total"}
