"""Streams a JSON array, or JSON Lines, as rows under a header of all their keys."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .._errors import InputError, counted, quoted
from .cells import cell_text
from .decoding import Source
from .json_stream import JsonStream, too_deep
from .label_studio import is_task, task_rows
from .paths import DEEPEST_JSON, steps_of

MOST_COLUMNS = 16_384

_LISTS_NAMED = 5

Keys = tuple[str, ...]


class _Cells(Sequence[str]):
    """A record's cells. Each is made into text only on demand, as most are never wanted."""

    def __init__(self, record: dict[str, Any], header: list[Keys]) -> None:
        self._record, self._header = record, header

    def __len__(self) -> int:
        return len(self._header)

    def __getitem__(self, index: Any) -> Any:
        value: Any = self._record
        for key in self._header[index]:
            value = value.get(key) if isinstance(value, dict) else None
        return cell_text(value)


def json_rows(
    source: Source, encoding: str, path: str | None
) -> Callable[[], Iterator[tuple[int, Sequence[str]]]]:
    def records() -> Iterator[tuple[int, dict[str, Any]]]:
        for number, record in enumerate(_objects(source, encoding, path), 1):
            for row in task_rows(record) if is_task(record) else filter(None, [record]):
                yield number, row

    found: dict[Keys, None] = {}
    for _, record in records():
        found.update(dict.fromkeys(_keys_of(record, (), source.name)))
        if len(found) > MOST_COLUMNS:
            raise InputError(f"{source.name} has over {MOST_COLUMNS:,} keys. Is it a table?")
    header = list(found)

    def rows() -> Iterator[tuple[int, Sequence[str]]]:
        yield 0, [".".join(keys) for keys in header]
        yield from ((number, _Cells(record, header)) for number, record in records())

    return rows


def _keys_of(record: dict[str, Any], above: Keys, name: str) -> Iterator[Keys]:
    if len(above) > DEEPEST_JSON:
        raise too_deep(name)
    for key, value in record.items():
        # Label Studio's choices, and a radio group's booleans, are each one answer in one column.
        if isinstance(value, dict) and "choices" not in value:
            if value and all(isinstance(inner, bool) for inner in value.values()):
                yield *above, key
            yield from _keys_of(value, (*above, key), name)
        else:
            yield *above, key


def _objects(source: Source, encoding: str, path: str | None) -> Iterator[dict[str, Any]]:
    has_rows = path is None
    with source.text(encoding) as text:
        stream = JsonStream(text, source.name)
        while stream.peek():
            for _ in [None] if path is None else _places(stream, steps_of(path)):
                has_rows = True
                for _ in stream.members() if stream.peek() == "[" else [""]:
                    if stream.peek() != "{":
                        raise InputError(f"{source.name} must hold one JSON object for each row.")
                    yield stream.value()
                    stream.row += 1
    if not has_rows:
        found = rows_advice(source, encoding) or "It has no list of objects."
        raise InputError(f"{source.name} has no list of rows at {quoted(path)}. {found}")


def _places(stream: JsonStream, steps: Keys) -> Iterator[None]:
    """Stop at the list that the path leads to. A key may hold dots."""
    if not steps and stream.peek() == "[":
        yield
    elif not steps or stream.peek() not in ("[", "{"):
        stream.skip()
    else:
        for key in stream.members():
            size = key.count(".") + 1
            if key == ".".join(steps[:size]):
                yield from _places(stream, steps[size:])
            else:
                stream.skip()


def rows_advice(source: Source, encoding: str) -> str | None:
    """If the file is one object with lists of objects in it: how to name one of those."""
    lists: dict[Keys, int] = {}
    with source.text(encoding) as text:
        if (stream := JsonStream(text, source.name)).peek() == "{":
            stream.skip((), lists)
        if not lists or stream.peek():
            return None
    longest = sorted(lists, key=lambda path: -lists[path])[:_LISTS_NAMED]
    options = (f"--rows {shlex.quote('.'.join(p))} ({counted(lists[p], 'row')})" for p in longest)
    return f"Say where its rows are: {', or '.join(options)}."
