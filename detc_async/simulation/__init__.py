"""Simulated arms and delays: for one run through the scheduler, or for thousands without it."""

from ._backend import SimulatedBackend
from ._compare import Comparison, compare
from ._data import from_table
from ._problems import Problem, bernoulli, gaussian, resampled

__all__ = [
    "Comparison",
    "Problem",
    "SimulatedBackend",
    "bernoulli",
    "compare",
    "from_table",
    "gaussian",
    "resampled",
]
