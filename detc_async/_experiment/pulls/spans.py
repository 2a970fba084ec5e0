"""Stretches of pull numbers."""

from collections.abc import Iterable
from typing import NamedTuple


class Span(NamedTuple):
    """Pulls from `first` up to `end`, first handed out together. Spans never overlap."""

    first: int
    end: int
    at: float
    zeroed: bool = False
    """Whether those of them that are silent count as zero."""


def runs_of(pulls: Iterable[int]) -> list[range]:
    """Ascending numbers, as few ranges as will hold them."""
    runs: list[range] = []
    start = stop = -1
    for pull in pulls:
        if pull > stop:
            if stop >= 0:
                runs.append(range(start, stop))
            start = pull
        stop = pull + 1
    return [*runs, range(start, stop)] if stop >= 0 else runs
