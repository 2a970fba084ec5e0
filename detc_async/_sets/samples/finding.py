"""Finds samples in folders, and pairs them up into items."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._errors import InputError, counted, listed, quoted
from ..._tables.names import folded
from ..._tables.reader import Hints

MOST_SAMPLES = 200_000
_CLUTTER = re.compile(r"[.~].*|thumbs\.db|desktop\.ini|__macosx|__pycache__|icon\r", re.IGNORECASE)


class Found(NamedTuple):
    """A sample before it is read. It has a `file`, from the folder that was given, or a `text`."""

    name: str | None
    where: str
    file: str | None = None
    text: str | None = None
    context: str = ""


Groups = dict[str, list[Found]]


def find(source: Path, hints: Hints) -> tuple[Path, Groups]:
    """The folder that files are named from, and the samples of each arm."""
    if not source.exists():
        raise InputError(f"There is no folder or table at {source}. Check its name.")
    entries = _entries(source)
    groups = {entry.name: in_folder(source, entry.name) for entry in entries if entry.is_dir()}
    if not groups:
        raise InputError(
            f"{source} has no folders in it. Give each arm a folder of its own there, such as "
            f"{source / 'first'} and {source / 'second'}. If it is one arm, name the folder above."
        )
    if loose := [entry.name for entry in entries if not entry.is_dir()]:
        hints.notify(f"Left out {listed(loose, 5)}, as only the folders in {source} are read.")
    require_few(sum(map(len, groups.values())))
    return source, groups


def in_folder(root: Path, folder: str) -> list[Found]:
    def files(inner: str, depth: int) -> Iterator[str]:
        for entry in _entries(root / inner):
            if not entry.is_dir():
                yield f"{inner}/{entry.name}"
            elif depth < 8:  # A link may lead in a circle.
                yield from files(f"{inner}/{entry.name}", depth + 1)

    found = []
    for file in files(folder, 0):
        name = re.sub(r"\.[^./]*$", "", file[len(folder) + 1 :])
        found.append(Found(name, os.path.join(root, file), file))  # noqa: PTH118  # Far quicker.
        require_few(len(found))
    if not found:
        raise InputError(f"The folder {root / folder} has no samples. Fill it, or remove it.")
    return found


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as scan:
            entries = [entry for entry in scan if not _CLUTTER.fullmatch(entry.name)]
    except OSError as error:
        raise InputError(f"Can't read the folder {folder}: {error.strerror}.") from None
    if odd := [entry.name for entry in entries if re.search("[\ud800-\udfff]", entry.name)]:
        raise InputError(f"The name {listed(odd, 3)} in {folder} is not UTF-8. Rename it.")
    return sorted(entries, key=lambda entry: _in_counting_order(entry.name))


def _in_counting_order(name: str) -> list[str | int]:
    """So that 2 comes before 10."""
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def require_few(samples: int) -> None:
    if samples > MOST_SAMPLES:
        raise InputError(f"A study takes at most {MOST_SAMPLES:,} samples. Give a part of them.")


def paired(
    groups: Groups, notify: Callable[[str], object], known: Sequence[str] = ()
) -> dict[str, dict[str, Found]]:
    """Each arm's sample for each item. `known` are the items of a study that is being amended."""
    names = {arm: [folded(one.name or "") for one in found] for arm, found in groups.items()}
    for arm, its in names.items():
        if twice := [name for name, times in Counter(its).items() if name and times > 1]:
            raise InputError(
                f"{quoted(arm)} has several samples for {listed(twice, 5)}. Keep one for each item."
            )
    uses = Counter(name for its in (*names.values(), map(folded, known)) for name in its if name)
    if max(uses.values(), default=0) > 1:
        found = _by_name(groups, known)
        notify(f"The samples were paired up by name, into {counted(len(uses), 'item')}.")
        return found
    sizes = {arm: len(found) for arm, found in groups.items()}
    if len({*sizes.values(), *([len(known)] if known else [])}) > 1:
        counts = [f"{quoted(arm)} has {size:,}" for arm, size in sizes.items()][:10]
        counts += [f"the study has {len(known):,}"] if known else []
        raise InputError(
            "No names match, so samples are paired up by their order, but their numbers differ: "
            f"{', '.join(counts)}. Give each arm one sample for each item."
        )
    items = known or [str(number + 1) for number in range(max(sizes.values(), default=0))]
    if len(items) > 1:
        firsts = listed((found[0].file or found[0].where for found in groups.values()), 4)
        notify(
            f"No names match, so the samples were paired up by their order, into {len(items):,} "
            f"items. The first is {firsts}."
        )
    return {arm: dict(zip(items, found, strict=True)) for arm, found in groups.items()}


def _by_name(
    groups: Mapping[str, list[Found]], known: Sequence[str]
) -> dict[str, dict[str, Found]]:
    spelled = {folded(name): name for name in known}
    for found in () if known else groups.values():
        for one in found:
            spelled.setdefault(folded(one.name or ""), one.name or "")
    faults, by_arm = [], {}
    for arm, found in groups.items():
        own = {folded(one.name or ""): one for one in found}
        if lacking := [name for key, name in spelled.items() if key not in own]:
            faults.append(f"{quoted(arm)} has no sample for {listed(lacking, 10)}.")
        if unknown := [one.name for key, one in own.items() if key not in spelled]:
            faults.append(f"{quoted(arm)} has {listed(unknown, 10)}, which the other arms lack.")
        by_arm[arm] = {name: own[key] for key, name in spelled.items() if key in own}
    if faults:
        raise InputError("\n".join([*faults[:10], "Give each arm one sample for each item."]))
    return by_arm
