"""An answer whose row names no source gets one that we make up, so that it counts only once."""

from .answers import Answer

# No id holds this control character. The spelling is part of the ledger's format.
_MADE_UP = "\x1f"


def made_up_source(value: float, occurrence: int) -> str:
    """As in "the second 4", which a cumulative export gives to the same answer each time."""
    return f"{_MADE_UP}{value!r}#{occurrence}"


def is_nameless(source: str | None) -> bool:
    return source is None or source.startswith(_MADE_UP)


def given_source(answer: Answer) -> str | None:
    return None if is_nameless(answer.source) else answer.source
