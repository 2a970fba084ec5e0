"""Texts as HTML: exactly as given, in their own direction, or from Markdown with nothing live."""

import html
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from detc_async._web.words import words_of

ARABIC = "هذه جملة عربية قصيرة."
PIECES = [
    ARABIC,
    "word",
    " ",
    "    ",
    "\n",
    "\t",
    "`",
    "```",
    "<b>",
    "&amp;",
    "}",
    "שלום",
    "\u2028",
]
MARKUP = ["[", "](", ")", "![", "<", ">", "https://a.example", '"', "|", "|-:|", "# ", "* ", "*"]


def texts(pieces):
    return st.lists(st.sampled_from(pieces), max_size=30).map("".join)


@given(texts(PIECES))
def test_plain_text_keeps_every_character(text):
    shown = words_of(text).html
    assert html.unescape(re.sub(r"</?(span|bdi)[^>]*>", "", shown)) == text
    assert "<b>" not in shown


@pytest.mark.parametrize(
    ("text", "direction"),
    [
        ("JavaScript هي لغة برمجة.", "rtl"),
        ("שלום is the Hebrew word for peace.", "ltr"),
        ("استخدم `for item in list of things` هنا", "rtl"),
        ("アラビア語で「مرحبا」と言います。", "ltr"),
        ("12 + 3", "ltr"),
    ],
)
def test_a_paragraph_runs_the_way_of_its_words_and_not_of_its_first_letter(text, direction):
    assert words_of(text).direction == direction
    assert words_of(text, True).html.startswith(f'<p dir="{direction}">')


@pytest.mark.parametrize("code", ["```\n# {0}\nf(x)\n```\n", "    f(x)  # {0}\n}}\n"])
def test_code_among_arabic_runs_left_to_right(code):
    code = code.format(ARABIC)
    runs = re.findall(r'dir="(\w+)">([^<]*)', words_of(f"{ARABIC}\n\n{code}{ARABIC}").html)
    assert runs == [("rtl", f"{ARABIC}\n\n"), ("ltr", code), ("rtl", ARABIC)]


def test_only_a_script_that_tells_its_language_is_marked_with_one():
    found = [words_of(text).language for text in ("直す", "한국어", "中文", "Ça va", ARABIC)]
    assert found == ["ja", "ko", "", "", ""]


def test_markdown_has_tables_and_code_and_keeps_the_ends_of_lines():
    text = "## Sum\n**Two**\nlines\n\n| a | b |\n|--:|---|\n| 1 | 2 |\n\n```py\n  x < 1\n```"
    shown = words_of(text, True).html
    for part in ("Sum</h2>", "Two</strong><br>", '<td class="right"', ">  x &lt; 1\n</code></pre>"):
        assert part in shown


def test_links_pictures_and_html_are_spelled_out():
    text = "[docs](https://a.example/é) <https://b.example> ![a cat](cat.png) <img src=x>"
    shown = html.unescape(re.sub("<[^>]*>", "", words_of(text, True).html)).strip()
    assert shown == "docs (https://a.example/é) https://b.example [a cat] (cat.png) <img src=x>"


@given(texts(PIECES + MARKUP))
def test_markdown_makes_nothing_that_is_fetched_or_followed(text):
    for tag, attributes in re.findall(r"<(\w+)([^>]*)>", words_of(text, True).html):
        assert tag not in ("a", "img", "script", "b")
        assert set(re.findall(r'([\w-]+)="[^"]*"', attributes)) <= {"dir", "class", "aria-level"}
