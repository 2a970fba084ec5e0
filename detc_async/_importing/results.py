"""Results that are ready to record, and what is wrong with the others."""

import json
import re
import sqlite3
import weakref
from collections import Counter
from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

from .._errors import InputError
from .._ledger.sqlite_statements import SqliteStatements
from .._ledger.statements import Into
from .._values import Reply, in_chunks
from .statuses import Review

SHOWN = 5
_CHUNK = 5000
_ENTRY = re.compile(r" \(answer \d+\)$")
_ROWS = Into("rows", ("pull", "row"))


class ResultRow(NamedTuple):
    value: float | None
    source: str | None
    review: Review
    unmapped: float | None = None
    """For a row that `--map` leaves out: the number that it was, and that must stop counting."""
    rater: str | None = None

    @property
    def is_plain(self) -> bool:
        """Whether it holds nothing beside its value."""
        return self == ResultRow(value=self.value, source=None, review="pending")

    @property
    def is_blank(self) -> bool:
        return self.value is None and self.unmapped is None


def source_of_entry(work: str | None, place: int) -> str | None:
    """One piece of work may give a list of answers, and each needs a source of its own."""
    return f"{work} (answer {place + 1})" if work and place else work


def work_behind(source: str | None) -> str | None:
    return source and _ENTRY.sub("", source)


class Results:
    """Rows wait on disk, so that a file of any size takes little memory."""

    def __init__(self) -> None:
        self.replies: list[Reply] = []
        self.reviews: dict[int, Review] = {}
        """Of the rating page's sets, by number."""
        self.counts: Counter[str] = Counter()
        """Of the rows that are "blank", "bad" or "strangers"."""
        self.examples: dict[str, list[str]] = {"bad": [], "strangers": []}
        self.cures: list[str] = []
        """Advice for the bad rows that is better than skipping them."""
        self.reading: list[str] = []
        """The columns that were used, and the first rows as they were read."""
        self.gaps: Counter[str] = Counter()
        """By arm, the blank entries in lists that hold other answers."""
        self.has_only_ones = self.withdraws = False
        self.likely_source: str | None = None
        """A column that is not read, and that may tell one answer from another."""
        self._rows: list[tuple[int, ResultRow]] = []
        self._db: sqlite3.Connection | None = None

    def note(self, kind: str, example: str) -> None:
        self.counts[kind] += 1
        if self.counts[kind] <= SHOWN:
            self.examples[kind].append(example)

    def add(self, pull: int, row: ResultRow) -> None:
        self.add_all([(pull, row)])

    def add_all(self, rows: list[tuple[int, ResultRow]]) -> None:
        self._rows += rows
        if len(self._rows) >= 10 * _CHUNK:
            self._spill()

    def discard(self, pull: int) -> None:
        self._spill().execute("DELETE FROM rows WHERE pull = ?", (pull,))

    def _spill(self) -> sqlite3.Connection:
        """Most rows are alike but for their pull, so each kind is encoded once."""
        if self._db is None:
            self._db = sqlite3.connect("", check_same_thread=False)
            weakref.finalize(self, self._db.close)
            self._db.execute("CREATE TABLE rows (pull, row)")
        texts = {row: json.dumps(row) for row in {row for _, row in self._rows}}
        SqliteStatements(self._db).insert(_ROWS, [(pull, texts[row]) for pull, row in self._rows])
        self._rows.clear()
        return self._db

    def _in_order(self) -> Iterator[list[tuple[int, ResultRow]]]:
        if self._db is None:
            yield from in_chunks(sorted(self._rows, key=itemgetter(0)), _CHUNK)
            return
        stored = self._spill().execute("SELECT * FROM rows ORDER BY pull, rowid")
        while chunk := stored.fetchmany(_CHUNK):
            rows = {text: ResultRow._make(json.loads(text)) for text in {text for _, text in chunk}}
            yield [(pull, rows[text]) for pull, text in chunk]

    def chunks(self) -> Iterator[dict[int, list[ResultRow]]]:
        """The rows by pull. Only a pull with thousands of rows comes in more than one chunk."""
        chunk: dict[int, list[ResultRow]] = {}
        for rows in self._in_order():
            pull = rows[0][0]
            held = chunk.pop(pull) if 0 < len(chunk.get(pull, ())) < _CHUNK else []
            if chunk:
                yield chunk
            chunk = {pull: held}
            for pull, row in rows:
                chunk.setdefault(pull, []).append(row)
        yield chunk

    def refusal(self, fix: str) -> InputError:
        lines = list(self.examples["bad"])
        if (more := self.counts["bad"] - SHOWN) > 0:
            lines.append(f"… and {more:,} more bad rows.")
        end = (
            ["Nothing was recorded.", *self.cures]
            if self.cures
            else [f"Nothing was recorded. {fix}"]
        )
        return InputError("\n".join([*lines, *end]))
