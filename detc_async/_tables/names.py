"""Compares text as people do."""

import re
import unicodedata


def folded(text: str) -> str:
    """Letter case and spacing don't matter."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def loose(name: str) -> str:
    """For a column's name: nor do spaces, dashes and underscores."""
    return re.sub(r"[\s_\-\u200b]", "", folded(name))
