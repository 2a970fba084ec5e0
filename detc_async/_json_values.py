"""Checks that a program's values will survive a ledger or a queue."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from ._errors import InputError, quoted

DEEPEST_FIELD = 32


def as_json(fields: Mapping[str, Any], whose: str) -> dict[str, Any]:
    try:
        checked: dict[str, Any] = _as_json(fields, DEEPEST_FIELD)
    except ValueError as error:
        raise InputError(
            f"{whose} {error}. Give JSON values: text, finite numbers, "
            "True, False, None, and lists and dicts of these, with text for keys."
        ) from None
    return checked


def _as_json(value: object, depth: int) -> Any:
    """A copy, as it will come back from a ledger or a queue."""
    if depth < 0:
        raise ValueError(f"values nested over {DEEPEST_FIELD} deep")
    if isinstance(value, Mapping):
        if odd := [key for key in value if not (isinstance(key, str) and is_encodable(key))]:
            raise ValueError(f"the key {quoted(odd[0])}")
        return {key: _as_json(inner, depth - 1) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(inner, depth - 1) for inner in value]
    if value is None or isinstance(value, bool) or (isinstance(value, str) and is_encodable(value)):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and math.isfinite(value):
        return float(value)
    raise ValueError(quoted(value))


def is_encodable(text: str) -> bool:
    return text.isascii() or not any("\ud800" <= character <= "\udfff" for character in text)
