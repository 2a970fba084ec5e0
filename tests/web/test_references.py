"""Each item's reference: how it is given, and that it is shown and never rated."""

import shutil
from pathlib import Path

import pytest

from detc_async import InputError, Study

from support import detc, write_rows
from support.rating import Rater, page_study, sounds, text_checks, texts, write_picture, write_sound
from support.serving import served


def truths(*names, folder="truth"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name in names:
        Path(folder, f"{name}.txt").write_text(f"truth of {name}")
    return folder


def references_seen(ledger="study.db", name="ann"):
    """By each sample's text."""
    with served(ledger=ledger) as (_, client):
        ann, seen = Rater(client, name).start(), {}
        while ann.token:
            assert ann.page.text.index(">Reference<") < ann.page.text.index("<blockquote")
            seen[ann.text] = ann.reference
            ann.rate()
    return seen


def test_a_recording_is_served_blind_and_follows_a_copy_and_a_move():
    sounds(["alpha", "bravo", "truth"], items=2)
    wanted = {path.stem: path.read_bytes() for path in Path("voices/truth").iterdir()}
    lines = {path.read_bytes(): path.stem for path in Path("voices").glob("*/*")}
    page_study("voices", reference="voices/truth")
    Path("copy").mkdir()
    detc("copy", "study.db", "copy/study.db")
    shutil.move("voices/truth", "moved")
    assert "line0.wav is missing" in detc("serve", "copy/study.db", "--port=0", status=2).stderr
    with served("--samples=moved", ledger="copy/study.db") as (_, client):
        ann = Rater(client, "ann").start()
        while ann.token:
            heard = {part: client.get(url).content for part, url in ann.addresses.items()}
            assert heard["reference"] == wanted[lines[heard["sample"]]] != heard["sample"]
            assert "truth" not in ann.page.text
            ann.rate()
    with Study.open("copy/study.db") as study:
        assert (list(study.arms), len(study.export())) == (["alpha", "bravo"], 4)


def test_a_prompt_may_be_the_reference_of_a_picture():
    for arm in "ab":
        write_picture(f"pictures/{arm}/cat.png")
    page_study("pictures", reference=write_rows("p.csv", ["item", "text"], [["Cat", "A <cat>"]]))
    with served() as (_, client):
        ann = Rater(client, "ann").start()
        assert (ann.reference, list(ann.addresses)) == ("A <cat>", ["sample"])
        assert client.get(f"{ann.address}.r").status_code == 404


def test_a_column_need_give_it_only_once_for_an_item(ledger):
    rows = [[a, n, f"{a} {n}", f"truth {n}" * (a == "a")] for a in "ab" for n in (1, 2)]
    page_study(write_rows("t.csv", ["arm", "item", "text", "Reference"], rows), ledger=ledger)
    assert references_seen(ledger) == {f"{a} {n}": f"truth {n}" for a in "ab" for n in (1, 2)}


def test_checks_and_added_arms_have_references_too():
    page_study(texts({"a": 4, "b": 2}, 1), reference=truths("i0", "spare"), horizon=60)
    truths("own", folder="checks/reference")
    Path("checks/1").mkdir()
    for name in ("own", "I0"):
        Path(f"checks/1/{name}.txt").write_text(f"check {name} 1")
    detc("amend", "study.db", "--checks=checks", "--samples", texts({"c": 3}, 1, "more.csv"))
    seen = {}
    for name in "wxyz":
        seen |= references_seen(name=name)
        if "c i0 3" in seen and len(seen) == 5:
            break
    assert seen.pop("check own 1") == "truth of own"
    assert ("check I0 1" in seen, set(seen.values())) == (True, {"truth of i0"})


def test_one_file_is_the_reference_for_all_and_unnamed_ones_go_in_order():
    page_study(
        texts({"a": 1, "b": 2}, 2), reference=f"{truths('all')}/all.txt", checks=text_checks()
    )
    assert set(references_seen().values()) == {"truth of all"}
    table = write_rows("t.csv", ["arm", "text"], [[a, f"{a} {n}"] for a in "ab" for n in (1, 2)])
    page_study(table, reference=truths("x2", "x10", folder="ordered"), ledger="two.db")
    assert references_seen("two.db")["b 2"] == "truth of x10"


def test_what_is_wrong_with_references_is_named():
    def refusal(samples=None, **settings):
        with pytest.raises(InputError) as refused:
            page_study(samples or texts({"a": 1, "b": 2}, 2), **settings)
        return str(refused.value)

    def with_column(*cells):
        rows = [[arm, "i0", "text", cell] for arm, cell in zip("ab", cells, strict=True)]
        return write_rows("t.csv", ["arm", "item", "text", "reference"], rows)

    assert "no folder, table or file at truth" in refusal(reference="truth")
    assert "no reference for 'i1'" in refusal(reference=truths("i0"))
    assert "no reference for 'checks.csv, row 2'" in refusal(
        reference=truths("i1"), checks=text_checks(1)
    )
    write_sound("truth/i1.wav")
    assert "several references for 'i1'" in refusal(reference="truth")
    Path("truth/i1.txt").unlink()
    assert "two kinds" in refusal(reference="truth")
    assert "different references for 'i0'" in refusal(with_column("x", "y"))
    assert "has a reference column" in refusal(with_column("x", "x"), reference="truth")
    checks = write_rows("checks.csv", ["arm", "text", "reference"], [[1, "bad", "good"]])
    assert "the study's items have none" in refusal(checks=checks)
    assert not Path("study.db").exists()
