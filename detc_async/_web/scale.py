"""What a rater chooses from: buttons, or a slider."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._ledger.samples import Page
from .._sets.samples.sampling import choices_of, middle_of
from .._values import RewardRange

_SLIDER_STEPS = 100
# How much of a phone's slider one digit of a mark takes.
_DIGIT_WIDTH = 0.037
_TIE = "No difference"
# By the number of steps on each side of a pair's scale.
_DEGREES = (
    ("",),
    (", slightly", ", by far"),
    (", slightly", ", clearly", ", by far"),
    (", barely", ", slightly", ", clearly", ", by far"),
    (", barely", ", slightly", ", somewhat", ", clearly", ", by far"),
)


class Choice(NamedTuple):
    value: str
    number: str
    """The value, if raters are to see it."""
    label: str
    keys: str = ""
    """Those that choose it, unless its digits do."""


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
    """With `pairs`, the highest value favours the first sample, and so comes first."""

    def __init__(self, page: Page, rewards: RewardRange, pairs: bool) -> None:
        self.rewards, self.pairs = rewards, pairs
        self._values = values = choices_of(rewards, pairs)
        labels = _usual_labels(rewards, values, pairs) | dict(page.labels)
        has_numbers = not (pairs or rewards.binary)
        self.is_a_list = len(values or ()) > 3 if pairs else has_numbers and bool(page.labels)
        """Whether each button needs a line of its own."""
        self.choices = [
            Choice(
                value=_spelled(value),
                number=_spelled(value) if has_numbers else "",
                label=labels.get(value, ""),
                keys=_keys_for_a_pair(value, rewards, len(values or ())) if pairs else "",
            )
            for value in sorted(values or (), reverse=not has_numbers)
        ]
        self.slider = None if values else _slider(rewards, labels, is_reversed=pairs)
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
        return rating if is_chosen and not self.rewards.fault(rating) else None

    def _keys(self, labels: Mapping[float, str]) -> list[str]:
        if self._values is None:
            return ["← and → move the slider"]
        if self.pairs:
            told = ["A and B choose a side" + " (again, more strongly)" * (len(self._values) > 3)]
            return told + ["T is a tie"] * (middle_of(self.rewards) in self._values)
        if self.rewards.binary:
            return [f"{value} is “\u2068{labels[value]}\u2069”" for value in (1, 0)]
        told = ["digits choose"]
        told += ["− comes first for one below zero"] if self._values[0] < 0 else []
        return told + ["two digits go in quick succession"] * (max(map(abs, self._values)) > 9)


def _spelled(number: float) -> str:
    return f"{number + 0.0:.12g}"


def _usual_labels(
    rewards: RewardRange, values: Sequence[float] | None, pairs: bool
) -> dict[float, str]:
    """Those of a pair don't say "better", as the question may ask which is louder."""
    if not pairs:
        return {0.0: "No", 1.0: "Yes"} if rewards.binary else {}
    middle = middle_of(rewards)
    if values is None:
        return {rewards.high: "A", rewards.low: "B"}
    labels = {middle: _TIE}
    firsts = [value for value in values if value > middle]
    for value, degree in zip(firsts, _DEGREES[len(firsts) - 1], strict=True):
        labels |= {value: f"A{degree}", 2 * middle - value: f"B{degree}"}
    return labels


def _keys_for_a_pair(value: float, rewards: RewardRange, choices: int) -> str:
    middle = middle_of(rewards)
    letter, digit = "a1" if value > middle else "b2" if value < middle else "t0"
    return letter if choices > 3 else f"{letter} {digit}"


def _slider(rewards: RewardRange, labels: Mapping[float, str], is_reversed: bool) -> Slider:
    low, high = rewards.low, rewards.high
    is_whole = not (low % 1 or high % 1) and high - low > 1
    steps = high - low if is_whole else _SLIDER_STEPS
    marks, row_ends = [], list[float]()
    for value, label in sorted(({low: "", high: ""} | dict(labels)).items(), reverse=is_reversed):
        place = (high - value if is_reversed else value - low) / (high - low)
        width = _DIGIT_WIDTH * len(_spelled(value))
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
