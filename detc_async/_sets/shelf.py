"""Knows which samples can't be shown just now, as their files have gone or changed."""

from collections import Counter
from collections.abc import Callable, Mapping

from .._errors import InputError, counted, listed
from .._ledger.samples import Sample
from .samples.files import SampleFiles


class Shelf:
    """It is this server's own knowledge: another may have the files. Any thread may use it."""

    def __init__(self, files: SampleFiles | None = None) -> None:
        """With no `files`, every sample can be shown."""
        self._files = files
        self._missing: dict[int, Sample] = {}
        self.missing_by_arm: Counter[str | None] = Counter()

    def lacks(self, number: int) -> bool:
        """As far as is known, without looking."""
        return number in self._missing

    def fault_of(self, sample: Sample) -> str | None:
        try:
            for part in sample.parts:
                if self._files and part.file is not None:
                    self._files.locate(part)
        except InputError as fault:
            return str(fault)
        return None

    def has(self, number: int, sample: Sample, in_use: Callable[[], Mapping[int, Sample]]) -> bool:
        """Files mostly go by the folder, so one that is newly missed has all the others checked."""
        if self.fault_of(sample) is None:
            return True
        if number not in self._missing:
            self._keep_missing({**in_use(), number: sample})
        return False

    def look_again(self) -> None:
        """Notices the files that were put back. It may hash them, so keep it off the event loop."""
        self._keep_missing(self._missing)

    def _keep_missing(self, samples: Mapping[int, Sample]) -> None:
        self._missing = {number: one for number, one in samples.items() if self.fault_of(one)}
        self.missing_by_arm = Counter(one.arm for one in self._missing.values())

    def warning(self) -> str | None:
        """It names no path, as it may end up in a report that is shared."""
        if not (missing := self.missing_by_arm):
            return None
        arms = [arm for arm in missing if arm is not None]
        whose = [listed(arms, 5)] * bool(arms) + ["the checks"] * (None in missing)
        return (
            f"{counted(missing.total(), 'sample')} of {' and of '.join(whose)} can't be shown, as "
            "files are missing or have changed. The budget goes to the other samples until you "
            "put them back."
        )

    def first_fault(self) -> str | None:
        return next(filter(None, map(self.fault_of, self._missing.values())), None)
