"""Gives each item, and each check, the reference that it is judged against."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._errors import InputError, counted, listed
from ..._ledger.samples import Sample
from ..._tables.names import folded
from ..._tables.reader import Hints
from .finding import Found, in_folder
from .table import references_in_table

_TABLES = (".csv", ".tsv", ".xlsx", ".json", ".jsonl")


class Named(NamedTuple):
    """A sample, with the name under which its reference is looked for."""

    name: str
    sample: Sample


def find_references(
    path: Path, items: Sequence[str], check_names: Iterable[str], hints: Hints
) -> tuple[Path, dict[str, Found]]:
    """The folder that their files are named from, and the references that are wanted, by name."""
    wanted = {folded(name) for name in (*items, *check_names)}
    if not path.exists():
        raise InputError(f"There is no folder, table or file at {path}. Check its name.")
    if not path.is_dir() and path.suffix.lower() not in _TABLES:
        hints.notify(f"{path} is the reference for every item.")
        return path.parent, dict.fromkeys(wanted, Found(None, str(path), file=path.name))
    if path.is_dir():
        root, found = path, [_from_its_folder(path, one) for one in in_folder(path, ".")]
    else:
        root, found = path.parent, references_in_table(path, hints)
    named = by_name(found, path)
    were_paired_in_order = list(items) == [str(n + 1) for n in range(len(items))]
    if were_paired_in_order and len(found) == len(items) and not wanted & named.keys():
        hints.notify(
            f"The references were paired up by their order. The first is {found[0].where}."
        )
        return root, dict(zip(items, found, strict=True))
    if unused := [one.name for name, one in named.items() if name not in wanted]:
        hints.notify(
            f"Left out {counted(len(unused), 'reference')} that no item is named after: "
            f"{listed(unused, 5)}."
        )
    return root, {name: one for name, one in named.items() if name in wanted}


def _from_its_folder(folder: Path, one: Found) -> Found:
    """So that `serve --samples` can name that folder, if it moves."""
    file = (one.file or "").removeprefix("./")
    return Found(one.name, str(folder / file), file=file)


def by_name(references: Sequence[Found], source: Path) -> dict[str, Found]:
    names = Counter(folded(one.name) for one in references if one.name)
    if twice := [name for name, times in names.items() if times > 1]:
        raise InputError(
            f"{source} has several references for {listed(twice, 5)}. Keep one for each item."
        )
    return {folded(one.name): one for one in references if one.name}


def references_among(samples: Iterable[Sample]) -> dict[str, Sample]:
    """By item, of the samples that have theirs. A table need only give it in one of its rows."""
    found: dict[str, Sample] = {}
    differing = {
        one.item: None
        for one in samples
        if one.reference and found.setdefault(folded(one.item), one.reference) != one.reference
    }
    if differing:
        raise InputError(
            f"The arms have different references for {listed(differing, 10)}. Give each item one."
        )
    return found


def without_references(named: Sequence[Named]) -> list[Sample]:
    """For a study whose items have none. One that only some screens had would set them apart."""
    if having := {name: None for name, sample in named if sample.reference}:
        raise InputError(
            f"There is a reference for {listed(having, 5)}, but the study's items have none. "
            "Leave it out, or make a study in which every item has one."
        )
    return [one.sample for one in named]


def with_references(
    named: Sequence[Named], references: Mapping[str, Sample], fix: str
) -> list[Sample]:
    """A check may bring its own."""
    samples, lacking = [], dict[str, None]()
    for name, sample in named:
        own = sample.reference if sample.arm is None else None
        if (reference := own or references.get(folded(name))) is None:
            lacking[name if sample.arm else sample.item] = None
        loser = sample.loser and sample.loser._replace(reference=reference)
        samples.append(sample._replace(reference=reference, loser=loser))
    if lacking:
        raise InputError(f"There is no reference for {listed(lacking, 10)}. {fix}")
    return samples
