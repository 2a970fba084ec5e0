"""Every answer, whether it counts or not, and the notes on those that were set aside."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby
from operator import itemgetter

from .._experiment.pulls import Answer, Answers
from . import sql
from .lookup import Lookup
from .statements import Into, Row
from .tables import Tables

# Whoever can write to a queue must not be able to fill the disk with junk.
_MOST_STRAY_NOTES = 10_000


class AnswerTables(Tables):
    def forget(self) -> None:
        super().forget()
        self._answers = Lookup(self._read_answers)
        self._has_noted_raters = False

    def answers(self, pulls: Sequence[int]) -> dict[int, Answers]:
        if self._answers.serves(pulls):
            return {pull: found for pull in pulls if (found := self._answers.get(pull))}
        return self._read_answers(pulls)

    def _read_answers(self, pulls: Sequence[int]) -> dict[int, Answers]:
        if (end := max(pulls) + 1) - (first := min(pulls)) == len(set(pulls)):
            return dict(_by_pull(self.db.rows(sql.ANSWERS_BETWEEN, first=first, end=end)))
        return dict(_by_pull(self.db.rows(sql.ANSWERS_OF, pulls=list(pulls))))

    def answers_between(self, first: int, end: int) -> Iterable[tuple[int, Answers]]:
        if self._answers.serves(pulls := range(first, end)):
            return self.answers(pulls).items()
        return _by_pull(self.db.stream(sql.ANSWERS_BETWEEN, first=first, end=end))

    def all_settled(self, first: int, end: int) -> bool:
        return bool(self.db.value(sql.COUNT_SETTLED, first=first, end=end) == end - first)

    def put_answers(self, answers: Mapping[int, Answers], had_some: Container[int]) -> None:
        self._answers.changed(answers)
        if old := [pull for pull in answers if pull in had_some]:
            for statement in sql.DROP_ANSWERS:
                self.db.run(statement, pulls=old)
        self.db.insert(sql.ANSWERS, [(pull, *its[0]) for pull, its in answers.items() if its])
        further = [(pull, n, *a) for pull, its in answers.items() for n, a in enumerate(its) if n]
        self.db.insert(sql.FURTHER_ANSWERS, further)
        if any(answer.rater for its in answers.values() for answer in its):
            self._note_raters()

    def put_first_answers(
        self,
        pulls: Sequence[int],
        values: Sequence[float],
        sources: Sequence[str | None],
        raters: Sequence[str | None],
        at: float,
    ) -> None:
        self._answers.changed(pulls)
        # Binding costs more than inserting, and binding None most of all.
        columns: dict[str, Sequence[object]] = {"pull": pulls, "value": values}
        named = {"source": sources, "rater": raters}
        columns |= {name: cells for name, cells in named.items() if any(cells)}
        rows = zip(*columns.values(), strict=True)
        self.db.insert(Into(sql.ANSWERS.table, tuple(columns)), rows, state="counted", at=at)
        if any(raters):
            self._note_raters()

    def _note_raters(self) -> None:
        if not self._has_noted_raters:
            self.db.run(sql.NOTE_RATERS)
            self._has_noted_raters = True

    def has_raters(self) -> bool:
        return bool(self.db.value(sql.HAS_RATERS))

    def counted_answers(self, first: int, end: int) -> Iterator[tuple[int, float, str | None]]:
        parts = (self.db.stream(query, first=first, end=end) for query in sql.COUNTED_ANSWERS)
        return chain.from_iterable(parts)

    def raters(self) -> list[str]:
        """All who are named, whether their answers count or not, in the order of an export."""
        return list(dict.fromkeys(map(itemgetter(2), self.db.stream(sql.RATER_OF_EACH_ANSWER))))

    def withdrawn_by_rater(self) -> dict[str | None, int]:
        return dict(self.db.rows(sql.WITHDRAWN_BY_RATER))

    def late_answers(self) -> Iterator[tuple[int, float]]:
        return self.db.stream(sql.LATE_ANSWERS)

    def failures(self) -> dict[str, int]:
        return dict(self.db.rows(sql.FAILURES_BY_REASON))

    def set_aside(self, pull_id: str | None, reason: str, now: float) -> None:
        if pull_id or self.db.value(sql.COUNT_NOTES) < _MOST_STRAY_NOTES:
            text = reason.encode(errors="replace").decode()
            self.db.run(sql.ADD_NOTE, pull_id=(pull_id or "").lower(), reason=text, at=now)

    def notes(self) -> Iterator[tuple[str, str]]:
        """What was set aside, the newest first: the pull's id, or nothing, and the reason."""
        return self.db.stream(sql.NOTES_NEWEST_FIRST)


def _by_pull(rows: Iterable[Row]) -> Iterator[tuple[int, Answers]]:
    for pull, its in groupby(rows, key=itemgetter(0)):
        yield pull, [Answer._make(row[2:]) for row in its]
