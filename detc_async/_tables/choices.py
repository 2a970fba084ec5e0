"""Reads which of two arms was better: as a number, as the winner's name, or as a tie."""

from collections.abc import Sequence

from .._errors import InputError, quoted
from .._values import RewardRange
from .cells import cell_text
from .label_studio import unwrapped_cell
from .labels import Labels, UnknownLabelError, mapping
from .names import folded
from .numbers import NumberReader

_TIE = "tie"


class ChoiceReader:
    def __init__(self, number: NumberReader, labels: Labels, rewards: RewardRange) -> None:
        self._number, self._rewards = number, rewards
        self._mapped = {folded(str(label)) for label in labels}

    def __call__(self, cell: str, pair: Sequence[str]) -> float | None:
        """`pair` has the arms in the order shown. What the user has mapped comes before a name."""
        text, rewards = cell_text(unwrapped_cell(cell)), self._rewards
        if not (word := folded(text)) or word in self._mapped:
            return self._number(cell)
        sides = [side for side, arm in enumerate(pair) if arm == text]
        sides = sides or [side for side, arm in enumerate(pair) if folded(arm) == word]
        has_letters = any(map(str.isalpha, word))
        if word == _TIE and not sides:
            return (rewards.low + rewards.high) / 2
        if len(sides) == 1:
            return self._of_a_win(text, is_first=not sides[0], may_be_a_number=not has_letters)
        # "Yes" is a number elsewhere, but here it names no side.
        if has_letters and (rewards.low, rewards.high) == (0, 1) and not self._is_blank(cell):
            names = " nor ".join(map(quoted, pair))
            raise UnknownLabelError(f"{quoted(text)} is neither {names}, nor 'tie', nor a number")
        return self._number(cell)

    def _is_blank(self, cell: str) -> bool:
        try:
            return self._number(cell) is None
        except UnknownLabelError:
            return False

    def _of_a_win(self, name: str, is_first: bool, may_be_a_number: bool) -> float:
        if (self._rewards.low, self._rewards.high) != (0, 1):
            raise InputError(
                f"{quoted(name)} names a winner, but a grade of {self._rewards} is wanted"
            )
        if name == _TIE or (may_be_a_number and self._is_another_reward(name, float(is_first))):
            raise InputError(
                f"{quoted(name)} is both an arm's name and a reward. If it is the reward, add "
                f"{mapping(name, '0.5' if name == _TIE else name)}. Otherwise give 1 for the "
                "first and 0 for the second"
            )
        return float(is_first)

    def _is_another_reward(self, name: str, as_a_name: float) -> bool:
        try:
            value = self._number(name)
        except InputError:
            return False
        return value is not None and value != as_a_name and not self._rewards.fault(value)
