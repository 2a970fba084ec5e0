"""A column of numbers, in a file that must be right throughout."""

from collections.abc import Sequence

from .._errors import InputError, counted, listed, quoted
from .._experiment.plan import CHOICE
from .._tables.choices import ChoiceReader
from .._tables.labels import Labels, UnknownLabelError, label_advice
from .._tables.numbers import NumberReader
from .._tables.reader import Hints, Table
from .._values import RewardRange

_MOST_LABELS = 100


class NumberColumn:
    """Unknown labels are gathered, so that one message names them all."""

    def __init__(
        self, table: Table, index: int, hints: Hints, labels: Labels | None, counts: bool = False
    ) -> None:
        self._table, self._index, self._may_map = table, index, labels is not None
        self.name = table.name_of(index)
        self._number = NumberReader.of(table, index, hints, labels, counts=counts)
        self._choice = ChoiceReader(self._number, labels or {}, CHOICE)
        self._fault_in = RewardRange().fault
        self._unknown: dict[str, int] = {}

    def read(self, row: int, cell: str, pair: Sequence[str] = ()) -> float | None:
        """With a `pair`, the cell may also name the winner."""
        try:
            value = self._choice(cell, pair) if pair else self._number(cell)
        except UnknownLabelError:
            self._unknown.setdefault(cell[:1000], row)
            if len(self._unknown) > _MOST_LABELS:
                self.require_known()
            return None
        except InputError as error:
            raise self.fault(row, str(error)) from None
        if value is not None and (fault := self._fault_in(value)):
            raise self.fault(row, f"{fault}. Correct it, or leave it blank")
        return value

    def fault(self, row: int, what: str) -> InputError:
        return InputError(f"{self._table.where(row, self._index)}: {what}.")

    def require_known(self) -> None:
        for cell, row in self._unknown.items():
            advice = label_advice(self._unknown) if self._may_map else "Correct it."
            if cell.startswith(("{", "[")) and (paths := self._table.paths_into(self._index)):
                advice = f"Name one value in it: {listed(paths)}."
            place = self._table.where(row, self._index)
            raise InputError(f"{place}: {quoted(cell)} is not a number. {advice}")


class CountColumn(NumberColumn):
    """A blank is 0, as advertising platforms write nothing where nobody clicked."""

    def __init__(self, table: Table, index: int, hints: Hints) -> None:
        super().__init__(table, index, hints, None, counts=True)
        self.has_counts = False
        self._blanks = self._first_blank = 0

    def count(self, row: int, cell: str) -> float:
        count = self.read(row, cell)
        self.require_known()
        if count is None:
            self._blanks, self._first_blank = self._blanks + 1, self._first_blank or row
            return 0
        if count < 0:
            raise self.fault(row, "a count can't be negative")
        self.has_counts = True
        return count

    def note_on_blanks(self) -> str | None:
        if not self._blanks:
            return None
        cells = counted(self._blanks, "blank cell")
        return f"Took {cells} of {quoted(self.name)} as 0, from row {self._first_blank} on."
