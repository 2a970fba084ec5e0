"""Reads a platform's export into results."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from .._errors import InputError, listed, quoted
from .._experiment.pulls import MOST_ANSWERS
from .._ledger.experiment import LedgerExperiment
from .._sets.naming import set_named
from .._tables.choices import ChoiceReader
from .._tables.evaluation_logs import leave_out_failures, require_one_filter
from .._tables.labels import Labels, UnknownLabelError, label_advice, mapping
from .._tables.numbers import NumberReader
from .._tables.oddities import MISSING_CODES, CodeWatch, mixed_labels_warning, without_total
from .._tables.paths import numbers_listed
from .._tables.patterns import Pattern, PatternMissError, SlowPatternError, pattern_advice
from .._tables.reader import EmptyTableError, Hints, Picked
from .._values import id_text
from .columns import Layout, Wanted, layout_of
from .identifying import Identifier
from .results import SHOWN, ResultRow, Results, source_of_entry
from .statuses import LIVE, Review

_MOST_EXAMPLES = 100


def read_results(
    experiment: LedgerExperiment, source: Path, wanted: Wanted, labels: Labels, hints: Hints
) -> Results:
    with experiment.store.transaction(write=False):
        try:
            layout = layout_of(experiment, source, wanted, hints)
        except EmptyTableError as empty:
            if wanted.guard is None:
                raise
            hints.notify(f"{empty.fact} So it happened to nobody new.")
            if empty.is_blank:
                hints.notify(
                    "Warning: a failed download looks the same, and would make every rate too low. "
                    "If that is what this was, record the real report before you send more."
                )
            return Results()
        if layout.reward is not None and not wanted.withdraw:
            require_one_filter(layout.table, layout.id, layout.source)
            leave_out_failures(layout.table, layout.reward, hints.notify)
        return _Reader(experiment, layout, wanted, labels, hints).read()


class _Reader:
    def __init__(
        self,
        experiment: LedgerExperiment,
        layout: Layout,
        wanted: Wanted,
        labels: Labels,
        hints: Hints,
    ) -> None:
        self._experiment, self._layout, self._table = experiment, layout, layout.table
        self._wanted, self._notify = wanted, hints.notify
        self._results, self._identifier = Results(), Identifier(experiment)
        self._rewards = rewards = wanted.rewards
        self._results.withdraws = wanted.withdraw
        self._pattern = None if wanted.pattern is None else Pattern(wanted.pattern)
        if self._pattern and layout.reward is None:
            layout.table.column(wanted.reward, "--reward-column")
        self._number, self._unmapped = (
            NumberReader(
                self._numerals(),
                its,
                hints,
                separator=layout.table.grid.separator,
                expected=rewards,
            )
            for its in (labels, None)
        )
        self._choice = (
            ChoiceReader(self._number, labels, rewards) if experiment.spec.pairs else None
        )
        self._pair: Sequence[str] = ()
        """With pairs, the arms of the row in hand."""
        self._codes, self._has_labels = CodeWatch(labels), bool(labels)
        self._unknown: set[str] = set()
        self._outside: set[float] = set()
        self._ones = self._others = 0
        knows_whose = layout.has_sessions or wanted.source
        self._has_leases = self._identifier.leases.any()
        self._guesses_sessions = not knows_whose and self._has_leases
        self._rater = id_text(wanted.by)
        self._has_sets = experiment.store.samples.exist()
        self._setless: list[str] = []

    def _numerals(self) -> Iterator[str]:
        """What the column has of numbers, for settling its decimal mark."""
        for _, (cell,) in self._table.rows([self._layout.reward]):
            with suppress(PatternMissError):
                yield self._pattern(cell) if self._pattern else cell

    def read(self) -> Results:
        layout, table, results = self._layout, self._table, self._results
        results.reading.append(layout.described())
        results.likely_source = layout.likely_source()
        others = [layout.source, layout.rater, *layout.statuses.columns]
        is_plain = others == [None, None] and layout.reward is not None and not self._pattern
        is_plain &= self._choice is None and not (
            self._has_leases or self._rater or self._wanted.withdraw or layout.by_session
        )
        columns = [layout.id, layout.reward, *([] if is_plain else others)]
        rows = without_total(table.rows(columns), table.name, self._notify)
        for chunk in self._identifier.in_chunks(rows, lambda row: row[1][0]):
            is_shown = len(results.reading) <= SHOWN
            for number, cells in (
                self._less_the_plain(chunk) if is_plain and not is_shown else chunk
            ):
                self._read_row(number, *cells)
        self._advise()
        return results

    def _less_the_plain(self, chunk: list[Picked]) -> list[Picked]:
        """Take together the rows that hold a valid reward for a pull that is out."""
        rows, pulls = {}, self._identifier.plainly_out()
        for cell in {cells[1] for _, cells in chunk}:
            with suppress(InputError):
                if (value := self._number(cell)) is not None and not self._rewards.fault(value):
                    rows[cell] = ResultRow(value, None, "pending")
        plain = [(pulls[c[0]], rows[c[1]]) for _, c in chunk if c[0] in pulls and c[1] in rows]
        self._results.add_all(plain)
        for value, count in Counter(row.value or 0.0 for _, row in plain).items():
            self._see(value, count)
        if len(plain) == len(chunk):
            return []
        return [row for row in chunk if row[1][0] not in pulls or row[1][1] not in rows]

    def _read_row(
        self, number: int, name: str, cell: str, source: str = "", rater: str = "", *status: str
    ) -> None:
        layout, results, by = self._layout, self._results, id_text(rater) or self._rater
        try:
            self._pair = self._pair_of(name) if self._choice else ()
            review = layout.statuses.of(number, status) if status else "pending"
            review = "rejected" if self._wanted.withdraw else review
            rows = self._rows(number, cell, id_text(source), by, review)
            row, *more = [one for one in rows if not one.is_blank] or rows[:1]
            if row.value is None and self._reviews_a_set(name, rater, review):
                return
            pull = self._pull(number, name, row)
        except SlowPatternError:
            raise
        except InputError as fault:
            results.note("bad", str(fault))
            return
        if len(results.reading) <= SHOWN:
            results.reading.append(self._shown(number, name, cell, pull, rows))
        if row.value is None and review in LIVE and layout.reward is None:
            self._require_rewards()
        gaps = len(rows) - 1 - len(more)
        if gaps and pull is not None and review in LIVE and not row.is_blank:
            results.gaps[self._experiment.arm_of(pull)] += gaps
        pulls = [] if pull is None else [pull]
        if layout.by_session and row.value is None:  # It reviews a whole visit.
            pulls = pulls and self._identifier.pulls_in(name)
        for one in pulls:
            for answer in (row, *more):
                self._add(number, one, answer, by)

    def _rows(
        self, number: int, cell: str, source: str | None, rater: str | None, review: Review
    ) -> list[ResultRow]:
        """A list of numbers is several answers."""
        if not (entries := numbers_listed(cell, as_replies=self._pattern is not None)):
            return [self._row(number, cell, source, review)]
        if len(entries) >= MOST_ANSWERS:
            place = self._table.where(number, self._layout.reward or 0)
            raise InputError(f"{place}: a pull may have fewer than {MOST_ANSWERS:,} answers.")
        return [
            self._row(number, entry, source_of_entry(source or rater, place), review)
            for place, entry in enumerate(entries)
        ]

    def _see(self, value: float, count: int = 1) -> None:
        self._codes.see(value, count)
        self._ones += count * (value == 1)
        self._others += count * (value != 1)

    def _reviews_a_set(self, name: str, rater: str, review: Review) -> bool:
        """A row names a set by its session, or by its rater."""
        if not self._has_sets:
            return False
        column = self._table.name_of(self._layout.id)
        one = set_named(self._experiment.store.sets, column, name, rater)
        if one:
            self._results.reviews[one.number] = review
        elif self._layout.by_session and review == "rejected" and len(self._setless) <= SHOWN:
            self._setless.append(name)
        return one is not None

    def _row(self, number: int, cell: str, source: str | None, review: Review) -> ResultRow:
        if (column := self._layout.reward) is None:
            return ResultRow(1.0 if self._layout.is_list else None, source, review)
        try:
            cell = self._pattern(cell) if self._pattern else cell
            if (value := self._value_in(cell)) is None:
                return ResultRow(None, source, review, self._left_out(cell))
            if fault := self._rewards.fault(value):
                if review in LIVE and len(self._outside) < _MOST_EXAMPLES:
                    self._outside.add(value)
                raise InputError(fault)
        except SlowPatternError:
            raise
        except InputError as error:
            if review not in LIVE:  # Nonsense is often why it was rejected.
                return ResultRow(math.inf, source, review)  # Equal to no answer that stands.
            if isinstance(error, UnknownLabelError) and len(self._unknown) < _MOST_EXAMPLES:
                self._unknown.add(cell if len(cell) < 1000 else f"{cell[:500]} {cell[-500:]}")
            raise InputError(f"{self._table.where(number, column)}: {error}.") from None
        return ResultRow(value, source, review)

    def _pair_of(self, name: str) -> Sequence[str]:
        identifier, experiment = self._identifier, self._experiment
        pull = next(reversed(identifier.pulls_in(name)), identifier.pull_of(name))
        return () if pull is None else experiment.spec.arms_in(experiment.arm_of(pull))

    def _value_in(self, cell: str) -> float | None:
        if self._choice is None:
            return self._number(cell)
        # With no pair, the id is the row's fault, and that is told of next.
        return self._choice(cell, self._pair) if self._pair else self._rewards.low if cell else None

    def _left_out(self, cell: str) -> float | None:
        with suppress(InputError):
            return self._unmapped(cell) if self._has_labels else None
        return None

    def _pull(self, number: int, name: str, row: ResultRow) -> int | None:
        identifier, by_session = self._identifier, self._layout.by_session
        lent = identifier.pulls_in(name) if by_session else []
        pull = lent[-1] if lent else None if by_session else identifier.pull_of(name)
        if pull is not None:
            return pull
        is_no_answer = row.value is None or row.review not in LIVE
        if identifier.is_stranger(name):
            self._results.note("strangers", name)
        elif row.review == "unfinished" or (is_no_answer and (not name or by_session)):
            self._results.counts["blank"] += 1  # Someone who never got a pull.
        else:
            kind = "no rater, and no pull," if self._has_sets else "not a pull"
            fault = f"{quoted(name)} is {kind} of this experiment" if name else "the id is blank"
            raise InputError(f"{self._table.where(number, self._layout.id)}: {fault}.")
        return None

    def _add(self, number: int, pull: int, row: ResultRow, rater: str | None) -> None:
        results, value = self._results, row.value
        if row.is_blank and row.review == "pending":
            results.counts["blank"] += 1
            return None
        if value is not None and row.review in LIVE:
            self._see(value)
        if self._guesses_sessions:
            session = self._identifier.session_behind(pull, value, self._warn_of_sessions)
            if session and self._identifier.is_unclear_whose(pull, session, value):
                results.discard(pull)
                return results.note(
                    "bad",
                    f"{self._table.where(number, self._layout.id)}: this pull has a withdrawn "
                    "answer and its replacement, and the file does not say which is which. Add a "
                    "SESSION_ID column, or delete the withdrawn row.",
                )
            row = row._replace(source=session or row.source)
        if rater:
            row = row._replace(source=row.source or rater, rater=rater)
        elif self._has_leases:
            row = row._replace(rater=self._identifier.participant_behind(pull, row.source))
        return results.add(pull, row)

    def _require_rewards(self) -> None:
        if (
            not (self._layout.by_session or self._identifier.knows_keys)
            and len(self._table.columns) > 2
        ):
            self._table.column(self._wanted.reward, "--reward-column")

    def _warn_of_sessions(self) -> None:
        self._notify(
            f"{self._table.name} has no SESSION_ID column, so an answer to a pull that changed "
            "hands is taken to be its last holder's. Have the survey save SESSION_ID."
        )

    def _shown(
        self, number: int, name: str, cell: str, pull: int | None, rows: list[ResultRow]
    ) -> str:
        if pull is None:
            return f"Row {number}: {quoted(name)} has no pull, and is left out."
        shown = self._experiment.spec.arms_in(self._experiment.arm_of(pull))
        meaning = ", ".join("blank" if row.value is None else f"{row.value:.15g}" for row in rows)
        meaning = meaning if rows[0].review in LIVE else f"{rows[0].review}, and does not count"
        said = "it" if self._layout.reward is None else quoted(cell)
        arms = " then ".join(map(quoted, shown))
        return f"Row {number}: {quoted(name)}, arm {arms}: {said} is {meaning}."

    def _advise(self) -> None:
        layout, results = self._layout, self._results
        if self._setless:
            self._notify(
                f"No set belongs to {listed(self._setless, SHOWN)}, so nothing of theirs is "
                "withdrawn. If they did rate, name the column with their rater id as --id-column."
            )
        results.has_only_ones = self._ones > 1 and not self._others
        if layout.reward is None:
            if layout.is_list:
                what = "1" if self._wanted.guard is None else quoted(self._wanted.guard)
                self._notify(f"{self._table.name} is a list, so everyone in it counts as {what}.")
            return
        paths, name = [], self._table.name_of(layout.reward)
        mixed = mixed_labels_warning(self._number.first_cells(), name)
        for warning in filter(None, (self._codes.warning(name), mixed)):
            self._notify(warning)
        if any(cell.startswith(("{", "[")) or "```" in cell for cell in self._unknown):
            paths = [p for p in self._table.paths_into(layout.reward) if p.startswith(f"{name}.")]
        if paths:
            results.cures.append(f"Name one value with --reward-column: {listed(paths)}.")
        elif self._unknown:
            of_replies = None if self._pattern else pattern_advice(self._unknown)
            results.cures.append(of_replies or label_advice(self._unknown))
        codes = sorted(self._outside & MISSING_CODES)
        counts = [value for value in self._outside - MISSING_CODES if value > 1 and not value % 1]
        if self._rewards.binary and counts:
            results.cures.append(
                f"If these are counts, and any above 0 is a yes, add: {mapping('above 0', '1')}"
            )
        elif codes:
            options = " ".join(mapping(f"{code:g}") for code in codes)
            results.cures.append(f"If that is a code for no answer, add: {options}")
