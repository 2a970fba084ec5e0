"""The samples that an amendment brings to a rating page."""

from os import PathLike
from pathlib import Path

from .._errors import InputError, quoted
from .._ledger.experiment import LedgerExperiment
from .._ledger.location import home_of
from .._ledger.samples import Sample
from .._tables.names import folded
from .._tables.reader import Hints
from .audience import SetAudience
from .samples.passages import markdown_warning
from .samples.reading import SampleReader
from .samples.references import Named, references_among, with_references, without_references


def new_samples(
    experiment: LedgerExperiment,
    arms: list[str],
    samples: str | PathLike[str] | None,
    checks: str | PathLike[str] | None,
    hints: Hints,
) -> list[Sample]:
    """Each of `arms` is a folder, or the name of one beside the others'."""
    store = experiment.store
    if not isinstance(experiment.audience, SetAudience):
        if samples or checks:
            raise InputError("Only a study that was made with --samples takes samples or checks.")
        return []
    with store.transaction(write=False):
        page, old = store.samples.page(), [s for s in store.samples.in_use().values() if s.arm]
    reader = SampleReader(
        home_of(store.path), experiment.spec.rewards, hints, experiment.spec.pairs
    )
    reader.kinds["samples"] = page.kind
    if page.reference_kind:
        reader.kinds["reference"] = page.reference_kind
    items, found = [one.item for one in old if one.arm == old[0].arm], list[Sample]()
    source = None if samples is None else Path(samples)
    if source and source.is_dir() and len(arms) < 2 and not _has_folders(source):
        found += reader.one_arm(arms[0] if arms else source.resolve().name, source, items)
    elif source:
        found += reader.arms(source, items, leave_out=experiment.spec.arms)
        if not found:
            raise InputError(f"{source} has no arm that the study lacks. Add the new one there.")
    home = home_of(store.path) / (old[0].folder or "")
    for arm in (arm for arm in arms if not any(one.arm == arm for one in found)):
        if (folder := next((f for f in (Path(arm), home / arm) if f.is_dir()), None)) is None:
            raise InputError(
                f"There is no folder {quoted(arm)}. Give the new arm's folder, or its table, "
                "with --samples."
            )
        found += reader.one_arm(folder.resolve().name, folder, items)
    found = _with_the_studys_references(found, reader.checks(Path(checks)) if checks else [], old)
    if warning := markdown_warning(page._replace(instructions="", consent=""), found):
        hints.notify(f"{warning} Only a study that was made with --markdown renders it.")
    reader.inspector.compare(found, [s for s in old if s.arm not in experiment.spec.retired])
    return found


def _with_the_studys_references(
    new: list[Sample], checks: list[Named], old: list[Sample]
) -> list[Sample]:
    named = [*(Named(one.item, one) for one in new), *checks]
    if not old[0].reference:
        return without_references(named)
    references = references_among([*old, *new])
    if len(set(references.values())) == 1:  # The one that every item has will do for any check.
        references |= {folded(name): old[0].reference for name, _ in checks}
    fix = "Name each check after an item, or add its own in a group of the checks named reference."
    return with_references(named, references, fix)


def _has_folders(folder: Path) -> bool:
    return any(
        inner.is_dir() and not inner.name.startswith((".", "_")) for inner in folder.iterdir()
    )
