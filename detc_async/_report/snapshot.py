"""All that a status or a report is made from, read at one moment."""

from collections.abc import Mapping
from typing import NamedTuple

from .._experiment.rounds import Round
from .._experiment.spec import Rules, Spec


class Snapshot(NamedTuple):
    name: str
    spec: Spec
    rules: Rules
    policy: str
    rounds: list[Round]
    finished: bool
    chosen: str | None
    """The arm that the policy chose, if it has."""
    notes: list[tuple[str, str]]
    failures: Mapping[str, int]
    leased: bool
