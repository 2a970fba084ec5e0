"""Finds the samples' files again, and gives out only those that have not changed."""

import os
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..._errors import InputError, counted
from ..._ledger.samples import Sample
from .media import hash_of

_FAULTS_SHOWN = 10


def as_on_disk(folder: Path, file: str) -> str:
    """The disk's spelling of a name, in which é may be one character or two."""
    if file.isascii() or os.path.lexists(folder / file):
        return file
    parts: list[str] = []
    for part in Path(file).parts:
        spellings = (part, unicodedata.normalize("NFC", part), unicodedata.normalize("NFD", part))
        there = (one for one in spellings if os.path.lexists(folder.joinpath(*parts, one)))
        parts.append(next(there, part))
    return Path(*parts).as_posix()


class SampleFiles:
    def __init__(self, home: Path, moved_to: Sequence[Path] = ()) -> None:
        self._home, self._moved_to = home, moved_to
        self._verified: dict[Sample, tuple[Path, int, int]] = {}

    def require_all(self, samples: Iterable[Sample]) -> None:
        faults = []
        for sample in samples:
            try:
                if sample.file is not None:
                    self.locate(sample)
            except InputError as fault:
                faults.append(str(fault))
        if faults:
            fix = (
                f"{counted(len(faults), 'sample')} can't be shown as they were when the study was "
                "made. Put them back; or if their folder has moved, name it with --samples FOLDER."
            )
            raise InputError("\n".join([*faults[:_FAULTS_SHOWN], fix]))

    def usual_place(self, sample: Sample) -> Path:
        way = as_on_disk(self._home, str(Path(sample.folder or "", sample.file or "")))
        return Path(os.path.normpath(self._home / way))

    def locate(self, sample: Sample) -> tuple[Path, os.stat_result]:
        """A file is hashed again only if its size or its time has changed."""
        key, file = sample._replace(accepted=None), sample.file or ""
        usual = self.usual_place(sample)
        fault = f"{usual} is missing."
        for path in (*(folder / as_on_disk(folder, file) for folder in self._moved_to), usual):
            try:
                stat = path.stat()
                mark = (path, stat.st_size, stat.st_mtime_ns)
                if self._verified.get(key) == mark or hash_of(path) == sample.hash:
                    self._verified[key] = mark
                    return path, stat
                fault = f"{path} has changed."
            except OSError:
                continue
        raise InputError(fault)
