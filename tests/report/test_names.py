"""Long names are cut, and can still be told apart."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from detc_async._report.names import short_names

from support.studies import create, play

START = "You are a careful assistant. Answer the question in full, and mind the tone: "
END = ", whatever the reader may go on to ask of you in the rest of this long conversation"


@pytest.mark.parametrize("end", ["", END])
def test_the_rounds_and_the_guards_keep_the_part_that_differs(end):
    arms = [f"{START}{tone}{end}" for tone in ("formal", "friendly", "terse")]
    with create("uniform", arms, horizon=30, rewards="binary", guards=["left<5%"]) as study:
        play(study, lambda _: 1)
        page = study.report()
    for part in (r'<table id="guards".*?</table>', r'<ol id="rounds".*?</ol>'):
        shown = re.findall("<bdi>(.*?)</bdi>", re.search(part, page, re.S)[0])
        assert sorted(re.search("formal|friendly|terse", name)[0] for name in shown) == [
            *("formal", "friendly", "terse")
        ]
        assert all(name.startswith("You are") and len(name) <= 40 for name in shown)


def test_names_that_differ_in_two_places_keep_both():
    names = [f"{START}{size}{END}{END} {heat}" for size in ("7b", "70b") for heat in ("hot", "icy")]
    for name, short in short_names(names, 48).items():
        assert re.findall(r"\d+b|hot|icy", short) == re.findall(r"\d+b|hot|icy", name)


@given(st.lists(st.lists(st.sampled_from(["a" * 45, "b", " ", "…"]), max_size=9).map("".join)))
def test_no_two_names_become_one(names):
    short = short_names(names, 40)
    assert len(set(short.values())) == len(set(names))
    assert all(len(text) <= 44 for text in short.values())
