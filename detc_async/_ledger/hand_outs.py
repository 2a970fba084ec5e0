"""When each pull first went out."""

import json
from collections.abc import Sequence
from itertools import takewhile

from .._experiment.pulls import Span
from . import sql
from .lookup import Lookup
from .tables import Tables


class HandOutTables(Tables):
    def forget(self) -> None:
        super().forget()
        self._spans = Lookup(self._read_spans)

    def _read_spans(self, pulls: list[int]) -> dict[int, Span]:
        return {row[0]: Span._make(row[1:]) for row in self.db.rows(sql.SPAN_OF_EACH, pulls=pulls)}

    def add_spans(self, round_number: int, spans: Sequence[Span]) -> None:
        self._spans.changed()
        self.db.insert(sql.HAND_OUTS, [(*span, round_number) for span in spans])

    def remove_span(self, round_number: int, span: Span) -> None:
        self._spans.changed()
        self.db.run(sql.REMOVE_SPAN, end=span.end)

    def zeros_never_shown(self) -> dict[str, int]:
        """By arm, the pulls that format 1 counted as zero, though nobody was shown them."""
        return dict(json.loads(self.db.value(sql.ZEROS_NEVER_SHOWN)))

    def spans_between(self, first: int, end: int) -> list[Span]:
        if self._spans.serves(pulls := range(first, end)):
            return list(dict.fromkeys(filter(None, map(self._spans.get, pulls))))
        return list(map(Span._make, self.db.rows(sql.SPANS_BETWEEN, first=first, end=end)))

    def open_spans(self, round_number: int, window: float, now: float) -> list[Span]:
        # The query's bound is loose, so that its rounding can't differ from the rules'.
        rows = self.db.rows(sql.OPEN_SPANS, round=round_number, until=now - window + 1e-3)
        return list(takewhile(lambda span: span.at + window <= now, map(Span._make, rows)))

    def first_open_at(self, round_number: int) -> float | None:
        at: float | None = self.db.value(sql.FIRST_OPEN_AT, round=round_number)
        return at

    def mark_zeroed(self, round_number: int, spans: Sequence[Span]) -> None:
        self._spans.changed()
        self.db.run(sql.MARK_ZEROED, ends=[span.end for span in spans])
