"""Turns a value of any format into a cell's text, so that all formats are read alike."""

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
        # As text, 1.234 could be over a thousand. This is known not to be, so write 1.2340.
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    return str(value)


def cleaned(cell: str) -> str:
    return restored(cell.strip(PADDING))
