"""Finds fonts for names in any script, among those that are installed."""

import unicodedata
from contextlib import suppress
from typing import NamedTuple

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_OWN = "DejaVu Sans"


class Fonts(NamedTuple):
    families: list[str]
    missing: set[str]
    """The characters that none of them has."""
    are_truetype: bool


def fonts_for(text: str) -> Fonts:
    """matplotlib falls back only on fonts that it is told of, and its list of them may be old."""
    visible = {mark for mark in text if unicodedata.category(mark) != "Cf"}
    families, missing = [_OWN], _lacking(FT2Font(font_manager.findfont(_OWN)), visible)
    are_truetype = True
    for path in sorted(font_manager.findSystemFonts() if missing else (), key=_plainest_first):
        # A font may be damaged, or hold only bitmaps, which matplotlib can't draw.
        with suppress(OSError, RuntimeError):
            font = FT2Font(path)
            if font.scalable and (left := _lacking(font, missing)) != missing:
                font_manager.fontManager.addfont(path)
                families, missing = [*families, font.family_name], left
                # Fonts with PostScript outlines have version 0.5 of this table.
                are_truetype &= bool((table := font.get_sfnt_table("maxp")) and table["version"][0])
        if not missing:
            break
    return Fonts(families=families, missing=missing, are_truetype=are_truetype)


def _lacking(font: FT2Font, marks: set[str]) -> set[str]:
    return {mark for mark in marks if not font.get_char_index(ord(mark))}


def _plainest_first(path: str) -> tuple[bool, bool, str]:
    name = path.lower()
    return any(word in name for word in ("bold", "italic", "oblique")), "sans" not in name, name
