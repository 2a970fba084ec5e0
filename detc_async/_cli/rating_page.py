"""The part of `detc serve` that a study of samples adds."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from .._errors import InputError, quoted
from .._ledger.location import Location, home_of
from .._sets.samples.files import SampleFiles
from .._sets.shelf import Shelf
from .._study.opening import open_experiment
from .._web.front_desk import FrontDesk
from .._web.rating import RatingPage
from .._web.scale import Scale
from .._web.screens import Codes, Screens
from .guidance import people_sentence
from .terminal import remark

_LONGEST_CODE = 100


def rating_page(
    ledger: Location,
    study_id: str,
    per_rater: int,
    lease: float,
    codes: Codes,
    moved_to: Sequence[Path],
    per_minute: int,
) -> tuple[FrontDesk, RatingPage]:
    """It refuses samples that have changed, before anyone is let in."""
    for code in codes:
        if code is not None and not (0 < len(code.strip()) <= _LONGEST_CODE and code.isprintable()):
            raise InputError(f"A code is 1 to {_LONGEST_CODE} characters, not {quoted(code)}.")
    if codes.done and codes.done == codes.screened:
        raise InputError("The two codes are the same. Give --screened-code another.")
    if absent := [folder for folder in moved_to if not folder.is_dir()]:
        raise InputError(f"There is no folder {absent[0]}. Name the one that the samples are in.")
    experiment, files = open_experiment(ledger), SampleFiles(home_of(ledger), moved_to)
    with closing(experiment.store) as store, store.transaction(write=False):
        words, samples = store.samples.page(), store.samples.in_use().values()
        people = people_sentence(experiment, per_rater)
    shown = (one for one in samples if one.arm not in experiment.spec.retired)
    parts = (part._replace(accepted=None) for one in shown for part in one.parts)
    files.require_all(dict.fromkeys(parts))
    remark(people)
    if codes.done and not codes.screened and any(one.arm is None for one in samples):
        remark("Warning: those who fail a check get no code, unless you give --screened-code.")
    desk = FrontDesk(per_rater, lease, Shelf(files))
    screens = Screens(words, Scale(words, experiment.spec.rewards, experiment.spec.pairs), codes)
    return desk, RatingPage(desk, screens, files, study_id, per_minute)
