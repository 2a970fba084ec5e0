"""Which way a text runs, and in which language's letter forms it is to be drawn."""

from typing import Literal

import regex

Direction = Literal["ltr", "rtl"]

# Chinese and Japanese have no spaces, so each of their signs counts as a word.
_WORD = regex.compile(
    r"(?P<rtl>[\p{bc=R}\p{bc=AL}][\p{bc=R}\p{bc=AL}\p{M}]*)"
    r"|[\p{Han}\p{Hiragana}\p{Katakana}]|\p{bc=L}[\p{bc=L}\p{M}\d_.:/@-]*"
)
_RIGHT_TO_LEFT = regex.compile(r"[\p{bc=R}\p{bc=AL}]")
# Arabic and Hebrew borrow Latin words far more often than the other way round.
_SHARE_FOR_RTL = 1 / 3
_LANGUAGES = {
    "ja": regex.compile(r"[\p{Hiragana}\p{Katakana}]"),
    "ko": regex.compile(r"\p{Hangul}"),
}


def has_right_to_left(text: str) -> bool:
    return bool(_RIGHT_TO_LEFT.search(text))


def direction_of(text: str) -> Direction:
    """By its words. A browser's own guess goes by the first letter alone."""
    if not has_right_to_left(text):
        return "ltr"
    words = [bool(word["rtl"]) for word in _WORD.finditer(text)]
    return "rtl" if sum(words) > _SHARE_FOR_RTL * len(words) else "ltr"


def starts_left_to_right(text: str) -> bool:
    return not ((first := _WORD.search(text)) and first["rtl"])


def language_of(text: str) -> str:
    """Empty for unknown. Without these two, a browser may draw their signs in Chinese forms."""
    return next((name for name, letters in _LANGUAGES.items() if letters.search(text)), "")
