"""What a rater chooses from: buttons, or a slider."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from .._ledger.samples import Page
from .._sets.samples.sampling import choices_of
from .._values import RewardRange

_SLIDER_STEPS = 100
# How much of a phone's slider one digit of a mark takes.
_DIGIT_WIDTH = 0.037


class Choice(NamedTuple):
    value: str
    number: str
    """The value, if raters are to see it."""
    label: str


class Mark(NamedTuple):
    number: str
    label: str
    place: float
    """From 0 at the slider's left end to 1 at its right."""
    row: int
    """Marks that would overprint each other are written on different rows."""


class Slider(NamedTuple):
    low: str
    high: str
    step: str
    start: str
    marks: list[Mark]


class Scale:
    def __init__(self, page: Page, rewards: RewardRange) -> None:
        self._rewards, self._values = rewards, choices_of(rewards)
        labels = ({0.0: "No", 1.0: "Yes"} if rewards.binary else {}) | dict(page.labels)
        self.is_a_list = bool(page.labels) and not rewards.binary
        """Whether each button needs a line of its own."""
        self.choices = [
            Choice(_spelled(value), "" if rewards.binary else str(value), labels.get(value, ""))
            for value in sorted(self._values or (), reverse=rewards.binary)
        ]
        self.slider = None if self._values else _slider(rewards, labels)
        self.keys = self._keys(labels)
        """The words that say how to choose by keyboard."""

    def rating_in(self, form: Mapping[str, str]) -> float | None:
        """None unless the form could have sent it, and its rater chose it."""
        try:
            rating = float(form.get("reward", ""))
        except ValueError:
            return None
        is_offered = self._values is None or rating in self._values
        # A slider always sends a value. The script takes this field away once it has been touched.
        is_untouched = form.get("untouched") == _spelled(rating) and "meant" not in form
        is_chosen = is_offered and not is_untouched and "broken" not in form
        return rating if is_chosen and not self._rewards.fault(rating) else None

    def _keys(self, labels: Mapping[float, str]) -> list[str]:
        if self._values is None:
            return ["← and → move the slider"]
        if self._rewards.binary:
            return [f"{value} is “\u2068{labels[value]}\u2069”" for value in (1, 0)]
        told = ["digits choose"]
        told += ["− comes first for one below zero"] if self._values[0] < 0 else []
        return told + ["two digits go in quick succession"] * (max(map(abs, self._values)) > 9)


def _spelled(number: float) -> str:
    return f"{number + 0.0:.12g}"


def _slider(rewards: RewardRange, labels: Mapping[float, str]) -> Slider:
    low, high = rewards.low, rewards.high
    is_whole = not (low % 1 or high % 1) and high - low > 1
    steps = high - low if is_whole else _SLIDER_STEPS
    marks, row_ends = [], list[float]()
    for value, label in sorted(({low: "", high: ""} | dict(labels)).items()):
        place, width = (value - low) / (high - low), _DIGIT_WIDTH * len(_spelled(value))
        left = place - width * (place if value in (low, high) else 0.5)
        row = next((n for n, end in enumerate(row_ends) if end <= left), len(row_ends))
        row_ends[row : row + 1] = [left + width + _DIGIT_WIDTH / 2]
        marks.append(Mark(number=_spelled(value), label=label, place=place, row=row))
    step = (high - low) / steps
    start = low + step * math.ceil(steps / 2)
    return Slider(
        low=_spelled(low),
        high=_spelled(high),
        step=_spelled(step),
        start=_spelled(start),
        marks=marks,
    )
