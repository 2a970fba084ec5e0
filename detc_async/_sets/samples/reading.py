"""Turns what was found into a study's samples, or names all that is wrong with it."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..._errors import InputError, quoted
from ..._ledger.samples import Kind, Page, Sample
from ..._tables.names import folded
from ..._tables.reader import Hints
from ..._values import RewardRange
from .finding import Found, Groups, find, in_folder, paired
from .inspecting import Inspector, kind_faults
from .media import LONGEST_TEXT, Media, read_text
from .sampling import Sampling, choices_of

_FAULTS_SHOWN = 20
_LONGEST_QUESTION = 1000
_NUMBER = r"-?\d+(?:\.\d+)?"
_RANGE = re.compile(rf"({_NUMBER})(?: ?(?:-|–|\.\.|to|:) ?({_NUMBER}))?")
_YES_OR_NO = {"yes": "1", "true": "1", "no": "0", "false": "0"}


class SampleReader:
    """Files are kept by their way from `home`, the ledger's folder, so both can move together."""

    def __init__(
        self, home: Path, rewards: RewardRange, hints: Hints, kind: Kind | None = None
    ) -> None:
        self._home, self._rewards, self._hints = home, rewards, hints
        self.kind = kind
        self.inspector = Inspector(home, hints)

    def arms(
        self, source: Path, known_items: Sequence[str] = (), leave_out: Iterable[str] = ()
    ) -> list[Sample]:
        root, groups = find(source, self._hints)
        groups = {arm: found for arm, found in groups.items() if arm not in set(leave_out)}
        return self._of_arms(root, groups, known_items) if groups else []

    def one_arm(self, arm: str, folder: Path, known_items: Sequence[str]) -> list[Sample]:
        root, name = folder.resolve().parent, folder.resolve().name
        return self._of_arms(root, {arm: in_folder(root, name)}, known_items)

    def _of_arms(self, root: Path, groups: Groups, known_items: Sequence[str]) -> list[Sample]:
        # The files come first, as a stray one would be blamed on the arms that lack it.
        read = self._read(root, [one for found in groups.values() for one in found])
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

    def checks(self, source: Path) -> list[Sample]:
        root, groups = find(source, self._hints)
        accepted = {name: self._accepted(name, source) for name in groups}
        read = self._read(root, [one for found in groups.values() for one in found])
        return [
            read[one]._replace(accepted=accepted[name], item=one.file or one.name or one.where)
            for name, found in groups.items()
            for one in found
        ]

    def _accepted(self, name: str, source: Path) -> list[tuple[float, float]]:
        parts = [_YES_OR_NO.get(part, part) for part in re.split(r" ?[,;+] ?| or ", folded(name))]
        ends = [(float(m[1]), float(m[2] or m[1])) for m in map(_RANGE.fullmatch, parts) if m]
        rewards = self._rewards
        if len(ends) < len(parts) or any(
            a > b or rewards.fault(a) or rewards.fault(b) for a, b in ends
        ):
            raise InputError(
                f"In {source}, {quoted(name)} does not say which ratings pass. Name each group of "
                f"checks by those, as in 5 or 1-2. The rewards are {rewards}."
            )
        return ends

    def _read(self, root: Path, found: Sequence[Found]) -> dict[Found, Sample]:
        folder = Path(os.path.relpath(root.resolve(), self._home)).as_posix()
        read, faults = dict[Found, Media](), []
        self.inspector.check(root / one.file for one in found if one.file is not None)
        for one in found:
            try:
                read[one] = self._media(root, one)
            except InputError as fault:
                faults.append(f"{one.where} {str(fault).rstrip('.')}.")
        kinds = Counter(media.kind for media in read.values())
        self.kind = self.kind or next((kind for kind, _ in kinds.most_common()), None)
        faults += kind_faults({one.where: media.kind for one, media in read.items()}, self.kind)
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

    def study(
        self,
        samples: Path,
        checks: Path | None,
        question: str | None,
        labels: Mapping[float, str],
        instructions: str | Path,
    ) -> Sampling:
        if not self._rewards.bounded:
            raise InputError("Say what raters may answer, as in --rewards 1:5 or --rewards binary.")
        if not (question := (question or "").strip()) or len(question) > _LONGEST_QUESTION:
            raise InputError(
                f"Say what to ask the raters, in at most {_LONGEST_QUESTION:,} characters, as in "
                "--question 'How natural is it?'."
            )
        choices = choices_of(self._rewards, pairs=False)
        for rating, label in labels.items():
            if self._rewards.fault(rating) or (choices and rating not in choices):
                raise InputError(
                    f"The label {quoted(label)} is for {rating}, which is not a rating of "
                    f"{self._rewards}. Write a label as --label '1=Bad'."
                )
        if isinstance(instructions, Path):
            try:
                instructions = read_text(instructions, self._hints.encoding)
            except InputError as fault:
                is_whole = str(fault).endswith(".")
                raise (fault if is_whole else InputError(f"{instructions} {fault}.")) from None
        is_inside = checks and checks.resolve().parent == samples.resolve()
        found = self.arms(samples, leave_out=[checks.name] if checks and is_inside else [])
        found += self.checks(checks) if checks else []
        self.inspector.compare(found)
        named = sorted((float(rating), str(label)) for rating, label in labels.items())
        return Sampling(Page(self.kind or "text", question, named, instructions), found)
