"""The texts that raters read before they start, and whether any text looks like Markdown."""

import os
import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from ..._errors import InputError, counted
from ..._ledger.samples import Page, Part, Sample
from .media import read_text

_DOCUMENTS = (".pdf", ".doc", ".docx", ".odt", ".rtf")
_FILE_NAME = re.compile(r"[^\n]{1,250}\.(?:txt|md)", re.IGNORECASE)
# A fence, a heading, a table's rule, or bold words. Lists and stars alone read well as they are.
_MARKDOWN = re.compile(
    r"^ {0,3}(?:```|#{1,6} \w)|^[ :|]*-{3,}[ :]*\|[ :|-]*$|(?<![\w*])\*\*[^\s*][^*\n]{0,200}\*\*",
    re.MULTILINE,
)


class Passage(NamedTuple):
    text: str
    is_markdown: bool = False


def is_markdown_file(name: str | None) -> bool:
    return (name or "").lower().endswith(".md")


def read_passage(given: str | PathLike[str] | None, encoding: str | None) -> Passage:
    """A text, or its file. Raters must never be shown a file's name in place of what it holds."""
    if given is None or (isinstance(given, str) and not _names_a_file(given)):
        return Passage((given or "").rstrip())
    if (path := Path(given)).suffix.lower() in _DOCUMENTS:
        raise InputError(f"{path} is a document. Save its words as a .txt or .md file.")
    try:
        return Passage(read_text(path, encoding), is_markdown_file(path.name))
    except InputError as fault:
        is_whole = str(fault).endswith(".")
        raise (fault if is_whole else InputError(f"{path} {fault}.")) from None


def _names_a_file(text: str) -> bool:
    if not _FILE_NAME.fullmatch(text):
        return False
    return " " not in text or os.path.isfile(text)  # noqa: PTH113  # This one never raises.


def markdown_warning(page: Page, samples: Sequence[Sample]) -> str | None:
    texts: dict[Part, set[str | None]] = {
        "samples": {text for one in samples for text in (one.text, one.context)},
        "reference": {one.reference.text for one in samples if one.reference},
        "instructions": {page.instructions},
        "consent": {page.consent},
    }
    plain = (text for part, its in texts.items() if part not in page.markdown for text in its)
    if not (found := sum(bool(_MARKDOWN.search(text or "")) for text in plain)):
        return None
    return (
        f"Warning: there seems to be Markdown in {counted(found, 'text')}. Raters will see its "
        "marks, such as ** and ```, which may count against an arm."
    )
