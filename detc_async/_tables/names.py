"""Compares text as people do."""

import re
import unicodedata


def folded(text: str) -> str:
    """The text in a form in which letter case and spacing make no difference."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def loose(name: str) -> str:
    """A column's name, folded, and without its spaces, dashes and underscores."""
    return re.sub(r"[\s_\-\u200b]", "", folded(name))


def evened(key: str) -> str:
    """A person's key, as it is looked up: `Ann <Ann@Example.org>` is `ann@example.org`."""
    is_plain = key.isascii() and key.isprintable() and " " not in key
    text = key.lower() if is_plain else folded(key)
    if text.endswith(">") and "@" in (address := text[text.rfind("<") + 1 : -1]):
        text = address.strip()
    return text.removeprefix("mailto:")


def identity(key: str) -> str:
    """What tells two people apart. Only an address is the same in any letter case."""
    return evened(key) if "@" in key else " ".join(key.split())


NO = ("0", "0.0", "false", "no", "n", "falsch")
"""The spellings of no, folded."""
