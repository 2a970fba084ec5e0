"""A result's status, which few programs want, and which reads every answer."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from .._experiment import Experiment
from .._ledger.experiment import LedgerExperiment
from .._report.snapshot import snapshot_of
from .._report.status import Status, status_of
from .._study.study import status


def later_status(experiment: Experiment) -> Callable[[], Status]:
    """A run closes its ledger, so that is opened again. With none, the run's memory is kept."""
    if not isinstance(experiment, LedgerExperiment):
        return lambda: status_of(snapshot_of(experiment))
    path = experiment.store.path
    return partial(status, path.absolute() if isinstance(path, Path) else path)
