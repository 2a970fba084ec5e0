"""Long names, cut so that they can still be told apart."""

import re
from collections import defaultdict
from collections.abc import Iterable
from os.path import commonprefix

_NARROWEST = 12
_START_OF_A_WORD = re.compile(r"(?<=[\W_])[^\W_]{0,8}\Z")


def short_names(names: Iterable[str], width: int) -> dict[str, str]:
    """Each name in about `width` characters. Those that start alike keep the part that differs."""
    short = _apart(list(dict.fromkeys(names)), width)
    places = {name: place for place, name in enumerate(short, 1)}
    for alike in _sharing_a_text(short):  # They differ in too many places to show them all.
        short |= {name: f"{short[name]} #{places[name]}" for name in alike}
    return short


def _apart(names: list[str], width: int) -> dict[str, str]:
    short = {name: name if len(name) <= width else f"{name[: width - 1]}…" for name in names}
    head = width // 3
    for alike in _sharing_a_text(short) if width >= _NARROWEST else ():
        shared = commonprefix(alike)  # noqa: RUF071 (These are no paths.)
        word = _START_OF_A_WORD.search(shared)
        room = width - head - 1
        # Where the rest is short, more of what leads up to it fits.
        start = min(word.start() if word else len(shared) - 3, max(map(len, alike)) - room)
        start = max(head, start)
        rests = _apart([name[start:] for name in alike], room)
        short |= {name: f"{name[:head]}…{rests[name[start:]]}" for name in alike}
    return short


def _sharing_a_text(short: dict[str, str]) -> list[list[str]]:
    groups = defaultdict(list)
    for name, text in short.items():
        groups[text].append(name)
    return [group for group in groups.values() if len(group) > 1]
