"""What may stand for a participant, a session or an event."""

import re
from numbers import Integral
from uuid import UUID

from .._errors import InputError, quoted

LONGEST_NAME = 128
_NAME = re.compile(rf"[^\x00-\x1f\x7f\ud800-\udfff]{{1,{LONGEST_NAME}}}")

PLACEHOLDERS = frozenset(
    {"undefined", "null", "NULL", "None", "NaN", "[object Object]", "AnonymousUser"}
)
"""What programs write for an id that they lack. All who came under one would share a pull."""

Name = str | int | UUID


def text_of(given: object) -> str | None:
    """A number or a UUID is the same person as its text. None for what is neither, nor text."""
    if isinstance(given, str):
        return given
    is_id = isinstance(given, Integral | UUID) and not isinstance(given, bool)
    return str(given) if is_id else None


def is_name(text: str) -> bool:
    return text not in PLACEHOLDERS and _NAME.fullmatch(text) is not None


def checked_name(given: object, kind: str = "A participant or session") -> str:
    """It lets a placeholder pass, as each caller has its own way with those."""
    if (name := text_of(given)) is None or not _NAME.fullmatch(name):
        raise InputError(
            f"{kind} is 1 to {LONGEST_NAME} printable characters, a whole number or a UUID, not "
            f"{quoted(given)}."
        )
    return name


def no_id(given: object) -> str:
    return (
        f"{quoted(given)} is what a program sends when it has no id, and all who came under it "
        "would be taken for one. Send each one's own id, such as a random one from a cookie."
    )
