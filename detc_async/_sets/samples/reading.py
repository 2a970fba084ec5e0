"""Turns what was found into a study's samples, or names all that is wrong with it."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..._errors import InputError
from ..._ledger.samples import Kind, Part, Sample
from ..._tables.names import folded
from ..._tables.reader import Hints
from ..._values import RewardRange
from .finding import Found, find, in_folder, paired
from .inspecting import Inspector, kind_faults
from .known_answers import accepted_by, favouring_the_first, winners_and_losers
from .media import LONGEST_TEXT, Media
from .passages import is_markdown_file
from .references import Named, by_name, find_references
from .table import Source, samples_in_table

_FAULTS_SHOWN = 20


class SampleReader:
    """Files are kept by their way from `home`, the ledger's folder, so both can move together."""

    def __init__(self, home: Path, rewards: RewardRange, hints: Hints, pairs: bool) -> None:
        self._home, self._rewards, self._hints, self._pairs = home, rewards, hints, pairs
        self.kinds: dict[Part, Kind] = {}
        """Of the samples and of the references, once each is known."""
        self.markdown: set[Part] = set()
        """Those of the two that .md files were among."""
        self.inspector = Inspector(home, hints)

    def arms(
        self, path: Path, known_items: Sequence[str] = (), leave_out: Iterable[str] = ()
    ) -> list[Sample]:
        source = self._find(path)
        groups = {arm: found for arm, found in source.groups.items() if arm not in set(leave_out)}
        return self._of_arms(source._replace(groups=groups), known_items) if groups else []

    def one_arm(self, arm: str, folder: Path, known_items: Sequence[str]) -> list[Sample]:
        root, name = folder.resolve().parent, folder.resolve().name
        return self._of_arms(Source(root, {arm: in_folder(root, name)}, {}), known_items)

    def _find(self, path: Path) -> Source:
        is_a_table = path.exists() and not path.is_dir()
        return (
            samples_in_table(path, self._hints)
            if is_a_table
            else Source(*find(path, self._hints), {})
        )

    def _of_arms(self, source: Source, known_items: Sequence[str]) -> list[Sample]:
        # The files come first, as a stray one would be blamed on the arms that lack it.
        read, groups = self._read_all(source), source.groups
        by_arm = paired(groups, self._hints.notify, known_items)
        samples = [
            read[one]._replace(arm=arm, item=item)
            for arm, own in by_arm.items()
            for item, one in own.items()
        ]
        formats = {frozenset(read[one].media_type for one in own) for own in groups.values()}
        if len(formats) > 1:
            self._hints.notify(
                "Warning: the arms' files are in different formats. That may change their ratings, "
                "and a curious rater could tell the arms apart by it."
            )
        return samples

    def checks(self, path: Path) -> list[Named]:
        root, groups, references = self._find(path)
        for group in [name for name in groups if folded(name) in ("reference", "references")]:
            own = by_name(groups.pop(group), path)
            named = ((one, folded(one.name or "")) for found in groups.values() for one in found)
            references |= {one: own[name] for one, name in named if name in own}
        if not groups:
            raise InputError(f"{path} has no checks. Add some, or leave out --checks.")
        losers: dict[Found, Found] = {}
        if self._pairs:
            losers = winners_and_losers(groups, path, self._hints.notify)
            accepted = dict.fromkeys(losers, favouring_the_first(self._rewards))
        else:
            passing = {name: accepted_by(name, path, self._rewards) for name in groups}
            accepted = {one: passing[name] for name, found in groups.items() for one in found}
        read, checks = self._read_all(Source(root, groups, references)), []
        for one, ratings in accepted.items():
            check = read[one]._replace(accepted=ratings, item=one.file or one.name or one.where)
            if loser := read[losers[one]] if losers else None:
                check = check._replace(loser=loser, reference=check.reference or loser.reference)
            checks.append(Named(one.name or "", check))
        return checks

    def references(
        self, path: Path, items: Sequence[str], check_names: Iterable[str]
    ) -> dict[str, Sample]:
        root, named = find_references(path, items, check_names, self._hints)
        read = self._read(root, list(dict.fromkeys(named.values())), "reference")
        return {name: read[one] for name, one in named.items()}

    def _read_all(self, source: Source) -> dict[Found, Sample]:
        """Each sample, with the reference that it brings."""
        found = [one for group in source.groups.values() for one in group]
        read = self._read(source.root, found, "samples")
        brought = {one: source.references[one] for one in found if one in source.references}
        truths = self._read(source.root, list(brought.values()), "reference")
        return read | {
            one: read[one]._replace(reference=truths[its]) for one, its in brought.items()
        }

    def _read(self, root: Path, found: Sequence[Found], part: Part) -> dict[Found, Sample]:
        if not found:
            return {}
        folder = Path(os.path.relpath(root.resolve(), self._home)).as_posix()
        read, faults = dict[Found, Media](), []
        self.inspector.check(root / one.file for one in found if one.file is not None)
        for one in found:
            try:
                read[one] = self._media(root, one)
            except InputError as fault:
                faults.append(f"{one.where} {str(fault).rstrip('.')}.")
        kinds = Counter(media.kind for media in read.values())
        if kinds:
            kind = self.kinds.setdefault(part, kinds.most_common()[0][0])
            faults += kind_faults({one.where: media.kind for one, media in read.items()}, kind)
        if any(is_markdown_file(one.file) for one in found):
            self.markdown.add(part)
        if faults:
            more = (
                [f"… and {len(faults) - _FAULTS_SHOWN:,} more."] if faults[_FAULTS_SHOWN:] else []
            )
            raise InputError("\n".join([*faults[:_FAULTS_SHOWN], *more, "Nothing was changed."]))
        return {
            one: Sample(None, None, "", one.context, media.text)
            if media.text is not None
            else Sample(
                None, None, "", one.context, None, folder, one.file, media.media_type, media.hash
            )
            for one, media in read.items()
        }

    def _media(self, root: Path, one: Found) -> Media:
        if one.file is not None:
            return self.inspector.media(root / one.file)
        if not one.text:
            raise InputError("has no text")
        if max(len(one.text), len(one.context)) > LONGEST_TEXT:
            raise InputError(f"is over {LONGEST_TEXT:,} characters. Shorten it")
        return Media("text", text=one.text)
