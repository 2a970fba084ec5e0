"""Finds the samples' files again, and gives out only those that have not changed."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..._errors import InputError, counted
from ..._ledger.samples import Sample
from .media import hash_of

_FAULTS_SHOWN = 10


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

    def locate(self, sample: Sample) -> tuple[Path, os.stat_result]:
        """A file is hashed again only if its size or its time has changed."""
        key, file = sample._replace(accepted=None), sample.file or ""
        usual = Path(os.path.normpath(self._home / (sample.folder or "") / file))
        fault = f"{usual} is missing."
        for path in (*(folder / file for folder in self._moved_to), usual):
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
