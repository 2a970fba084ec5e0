"""Walks through a JSON file of any size, and holds only the value in hand."""

import json
import re
from collections.abc import Iterator
from itertools import count
from typing import IO, Any

from .._errors import InputError
from .cells import LONGEST_ROW
from .paths import DEEPEST_JSON, Steps

_CHUNK = 2**16
_GAP = re.compile(r"[\s,:\ufeff\x1a\0]*")
_DEEPEST_ROWS = 6
_decode = json.JSONDecoder().raw_decode


class JsonStream:
    def __init__(self, stream: IO[str], name: str) -> None:
        self._stream, self._name = stream, name
        self._text, self._at = "", 0
        self.row = 1
        """The number of the row in hand, which messages give."""

    def peek(self) -> str:
        """The first sign of what comes next, or nothing at the file's end."""
        while (gap := _GAP.match(self._text, self._at)) and gap.end() == len(self._text):
            self._text, self._at = self._stream.read(_CHUNK), 0
            if not self._text:
                return ""
        self._at = gap.end() if gap else self._at
        return self._text[self._at]

    def value(self) -> Any:
        while True:
            self.peek()
            left = len(self._text) - self._at
            try:
                value, end = _decode(self._text, self._at)
            except RecursionError:
                raise too_deep(self._name) from None
            except ValueError as error:  # The value may only be cut short by the buffer's end.
                if left > LONGEST_ROW or not self._read_more():
                    raise self._invalid(error, left > LONGEST_ROW) from None
            else:  # A number may go on in what is still to be read.
                is_whole = isinstance(value, dict | list | str) or end + 2 < len(self._text)
                if is_whole or not self._read_more():
                    self._at = end
                    return value

    def _read_more(self) -> bool:
        if more := self._stream.read(max(_CHUNK, len(self._text) - self._at)):
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)

    def members(self) -> Iterator[str]:
        """Yield each index of a list, or key of an object. The caller reads or skips its value."""
        is_list = self.peek() == "["
        self._at += 1
        for place in count():
            if not (sign := self.peek()):
                what = "list" if is_list else "object"
                raise InputError(
                    f"{self._name} is not valid JSON: its {what} never ends. Export it again."
                )
            if sign == ("]" if is_list else "}"):
                self._at += 1
                return
            yield str(place if is_list else self.value())

    def skip(self, above: Steps = (), lists: dict[Steps, int] | None = None) -> None:
        """Pass a value. `lists` gains the paths of its lists of objects, with their lengths."""
        sign = self.peek()
        if sign not in ("[", "{") or len(above) >= _DEEPEST_ROWS:
            self.value()
            return
        for key in self.members():
            if sign == "{":
                self.skip((*above, key), lists)
            elif isinstance(self.value(), dict) and lists is not None:
                lists[above] = lists.get(above, 0) + 1

    def _invalid(self, error: ValueError, is_long: bool) -> InputError:
        fault = "is not valid JSON"
        if is_long:
            fault = f"is over {LONGEST_ROW >> 20} MB, or it {fault}"
        said = getattr(error, "msg", "a number is too long")
        return InputError(f"{self._name}, row {self.row} {fault}: {said}. Export it again.")


def too_deep(name: str) -> InputError:
    return InputError(f"{name} nests deeper than {DEEPEST_JSON} levels. Export flat rows.")
