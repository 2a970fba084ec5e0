"""A cell, as text."""

import json
import re

from .formulas import restored

LONGEST_ROW = 2**24
PADDING = " \t\r\n\xa0\u200b\u3000"


def cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A typed number is never ambiguous, so keep 1.234 from looking like a thousand.
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    return str(value)


def cleaned(cell: str) -> str:
    return restored(cell.strip(PADDING))
