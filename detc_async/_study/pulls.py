"""A ledger's pulls as tables: the batch to hand out, and the full export."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice

from .._experiment.rounds import Round
from .._ledger.opening import Study
from .._tables.writer import Cells

_CHUNK = 4096
_EXPORT_COLUMNS = ("status", "reward", "source", "issued_at", "answered_at", "note")


def _field_names(study: Study) -> list[str]:
    return list(dict.fromkeys(key for fields in study.spec.arms.values() for key in fields))


def batch_table(
    study: Study, round_: Round | None, offset: int, limit: int | None
) -> tuple[Cells, Iterator[Cells]]:
    """The round's unanswered pulls, in their shuffled order."""
    names = _field_names(study)

    def rows() -> Iterator[Cells]:
        if round_ is not None:
            end = None if limit is None else offset + limit
            for number in islice(study.unanswered(round_), offset, end):
                pull = study.pull(round_, number)
                yield pull.id, pull.arm, pull.round, *(pull.fields.get(key, "") for key in names)

    return ("pull_id", "arm", "round", *names), rows()


def export_table(study: Study) -> tuple[Cells, Iterator[Cells]]:
    """Every pull, with its answer. Read the rows inside a transaction."""
    names = _field_names(study)
    labels = [f"field_{name}" if name in _EXPORT_COLUMNS else name for name in names]

    def rows() -> Iterator[Cells]:
        notes = defaultdict(list)
        for pull_id, reason in study.store.notes():
            notes[pull_id].append(reason)
        for round_ in study.store.rounds():
            issued_at = _timestamp(round_.opened_at)
            missing: Cells = ("outstanding" if round_.closed_at is None else "dropped", None, None)
            missing = ("zeroed", 0, None) if round_.zeroed else missing
            for first in range(round_.first, round_.end, _CHUNK):
                end = min(round_.end, first + _CHUNK)
                answers = dict(study.store.answers_between(first, end))
                for number in range(first, end):
                    pull = study.pull(round_, number)
                    result: Cells = (*missing, issued_at, None)
                    if answer := answers.get(number):
                        counts = answer.state == "counted"
                        state, value = (
                            ("answered", answer.value) if counts else (answer.state, None)
                        )
                        result = state, value, answer.source, issued_at, _timestamp(answer.at)
                    note = ". ".join(reversed(notes.get(pull.id, ())))
                    fields = (pull.fields.get(name, "") for name in names)
                    yield pull.id, pull.arm, pull.round, *result, note, *fields

    return ("pull_id", "arm", "round", *_EXPORT_COLUMNS, *labels), rows()


def _timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(min(seconds, 2e11), UTC).isoformat(timespec="seconds")
