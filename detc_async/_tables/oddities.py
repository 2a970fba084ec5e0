"""What looks like data and is not: a row of totals, a code for no value, or a stray label."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

from .._errors import counted, listed, quoted
from .labels import Labels, mapping, number_in
from .names import folded
from .reader import Picked

_TOTALS = ("total", "totals", "grand total", "subtotal", "gesamt", "summe", "totaal", "totale")
_SUMMARIES = (*_TOTALS, "sum", "average", "mean")
_LONG_CODES = (66, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9998, 9999, 99999, 999999)
MISSING_CODES = frozenset((-9, -8, -7, *_LONG_CODES, *(-code for code in _LONG_CODES)))


def without_total(
    rows: Iterable[Picked], name: str, notify: Callable[[str], object], *, only_total: bool = False
) -> Iterator[Picked]:
    """Yield the rows, except a last one whose first cell says that it sums the others up.

    With `only_total`, "mean" and "sum" are names like any other.
    """
    words, seen = _TOTALS if only_total else _SUMMARIES, set()
    held, count = None, 0
    for row in rows:
        count += 1
        if held:
            yield held
        word = row[1][0].rstrip(": ").lower()
        held = row if word in words and word not in seen else None
        if held:
            seen.add(word)
        else:
            yield row
    if held and count > 2:
        notify(
            f"Left out the last row of {name}, {quoted(held[1][0])}, as a summary. "
            "If it is none, move it up."
        )
    elif held:
        yield held


class CodeWatch:
    """Sees a column's values, and tells of those like -99 that stand far from the rest."""

    def __init__(self, labels: Labels | None) -> None:
        self._meant = set((labels or {}).values())
        self._codes: Counter[float] = Counter()
        self._low, self._high, self._others = math.inf, -math.inf, 0

    def see(self, value: float, count: int = 1) -> None:
        if value in MISSING_CODES:
            self._codes[value] += count
            return
        self._others += count
        if value < self._low:
            self._low = value
        if value > self._high:
            self._high = value

    def warning(self, column: str) -> str | None:
        if not (codes := sorted(filter(self._stands_apart, self._codes.keys() - self._meant))):
            return None
        rows = counted(sum(self._codes[code] for code in codes), "row")
        return (
            f"The column {quoted(column)} has {' or '.join(f'{code:g}' for code in codes)} in "
            f"{rows}, far from its other values. If that stands for no answer, run this again "
            f"with: {' '.join(mapping(f'{code:g}') for code in codes)}"
        )

    def _stands_apart(self, code: float) -> bool:
        if code < -9 and self._low >= 0:
            return True
        apart = max(self._low - code, code - self._high)
        spread = max(4, self._high - self._low)
        return self._others >= 3 and apart > (2 * spread if code > 0 else spread)


def mixed_labels_warning(cells: Mapping[str, float], column: str) -> str | None:
    """Warn if the labels make no single scale, as with "Confidence: 0.9" among "Score: 7"."""
    wordings: defaultdict[str, dict[float, str]] = defaultdict(dict)
    plain = set()
    for cell, value in cells.items():
        if number_in(cell) is None:
            plain.add(value)
        else:
            wordings["".join(filter(str.isalpha, folded(cell)))][value] = cell
    values = [*plain, *(value for its in wordings.values() for value in its)]
    is_one_form = len(wordings) == 1 and len(values) - len(plain) > 1
    is_one_scale = len(set(values)) == len(values) == len(plain) + len(wordings)
    if is_one_form or is_one_scale:
        return None
    rarest = [next(iter(its.values())) for its in sorted(wordings.values(), key=len)]
    return (
        f"The column {quoted(column)} mixes several kinds of label, such as {listed(rarest, 5)}. "
        "Each was read as the number that it holds. If some of those are no rewards, record the "
        "file again with --revise, and with --map LABEL= or --pattern."
    )
