"""Paths into a cell that holds JSON, such as `choices.0.text`."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from .cells import cell_text
from .names import loose

DEEPEST_JSON = 20
LONGEST_PATH = 64
# Lists are alike all along, so their first few entries show their paths.
_ENTRIES_LISTED = 3
_FENCES_TRIED = 5
_LANGUAGE = re.compile(r"\A[ \t]*\w*")
_BRACKETED = re.compile(r"""(?s)(?:\[\s{0,99})?\{\s{0,99}["'](?:.*\}(?:\s*\])?)?""")

Steps = tuple[str, ...]


def steps_of(name: str) -> Steps:
    """`a[0].b` is `a.0.b`. A name with too many steps is no path."""
    steps = tuple(re.sub(r"\[(-?\d{1,9})\]", r".\1", name).split("."))
    return steps if len(steps) <= LONGEST_PATH else (name,)


def text_at(cell: str, steps: Steps) -> str | None:
    """The text at a path into the cell: blank for a null, and None if there is no such path.

    JSON on the way that can't be read is given as it is, so that it does not pass for no answer.
    """
    value: Any = cell
    while steps:
        value = _parsed(value, steps[0])
        if isinstance(value, dict):
            if (found := _key_for(value, steps)) is None:
                return None
            value, steps = value[found[0]], steps[found[1] :]
        elif isinstance(value, list) and re.fullmatch(r"-?[0-9]{1,9}", steps[0]):
            if not -len(value) <= int(steps[0]) < len(value):
                return None
            value, steps = value[int(steps[0])], steps[1:]
        elif isinstance(value, list) and len(value) == 1:
            (value,) = value
        else:
            return value if isinstance(value, str) and _candidates(value, steps[0]) else None
    return cell_text(value)


def _key_for(record: dict[str, Any], steps: Sequence[str]) -> tuple[str, int] | None:
    """The key that the first steps spell, and how many they are: a key may hold dots."""
    names = [(".".join(steps[:count]), count) for count in range(len(steps), 0, -1)]
    if exact := [(name, count) for name, count in names if name in record]:
        return exact[0]
    alike = [(key, count) for name, count in names for key in record if loose(key) == loose(name)]
    return alike[0] if len(alike) == 1 else None


def paths_in(value: Any, above: Steps = ()) -> Iterator[Steps]:
    """Every path into a cell, each before those that go on from it."""
    value = _parsed(value)
    if isinstance(value, dict | list) and len(above) < DEEPEST_JSON:
        inside = value.items() if isinstance(value, dict) else enumerate(value[:_ENTRIES_LISTED])
        for key, inner in inside:
            yield (steps := (*above, str(key)))
            yield from paths_in(inner, steps)


def _parsed(value: Any, key: str = "") -> Any:
    """Read a text's last JSON that has the `key`, which a model may put in a fence or in prose.

    The text comes back unread if that JSON is broken. So it does if that JSON is in prose and an
    earlier one is fenced, as either of the two may be a mere example.
    """
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(("{", "[")):
        with suppress(ValueError, RecursionError):
            return json.loads(value)
    found = _candidates(value, key)
    if found and not found[-1].is_fenced and any(one.is_fenced for one in found):
        return value
    fenced = (_LANGUAGE.sub("", block) for block in reversed(_parts(value)[1::2]))
    for text in [found[-1].text] if found else fenced:
        if text.lstrip().startswith(("{", "[")):
            with suppress(ValueError, RecursionError):
                return json.loads(text)
    return value


def _parts(reply: str) -> list[str]:
    """Split the reply's end at its fences. The parts at odd indexes are inside one."""
    return reply.split("```")[-2 * _FENCES_TRIED - reply.count("```") % 2 - 1 :]


class _Candidate(NamedTuple):
    text: str
    is_fenced: bool


def _candidates(reply: str, key: str) -> list[_Candidate]:
    """What looks like JSON with this key, from its first bracket to its last."""
    named = f'"{key.casefold()}"'
    return [
        _Candidate(found[0], is_fenced=place % 2 == 1)
        for place, part in enumerate(_parts(reply))
        if "{" in part and named in part.casefold() and (found := _BRACKETED.search(part))
    ]


def numbers_listed(cell: str, *, as_replies: bool = False) -> list[str] | None:
    """The entries of a cell such as `[5, 5, 2]`; or with `as_replies`, of a list of texts."""
    found = _parsed(cell) if cell.startswith("[") else None
    if not isinstance(found, list) or len(found) < 2:
        return None
    kinds = (str,) if as_replies else (int, float)
    is_flat = all(one is None or isinstance(one, kinds) for one in found)
    return [cell_text(one) for one in found] if is_flat else None
