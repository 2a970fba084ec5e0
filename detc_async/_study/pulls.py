"""A ledger's pulls as tables: a batch, every pull, and every answer. Read them in a transaction."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import islice, takewhile
from typing import Any, NamedTuple

from .._experiment.answers import Answer, Answers, Combine, reward_of
from .._experiment.hand_outs import runs_of, span_of_each
from .._experiment.life import State, state_of
from .._experiment.rounds import Round
from .._experiment.spec import Spec
from .._ledger.leases import LeaseBook
from .._ledger.opening import LedgerExperiment
from .._values import Pull
from .importing import named_source

_CHUNK = 4096
_PULL_COLUMNS = ("pull_id", "arm", "round")
_RESULT_COLUMNS = ("status", "reward", "source", "issued_at", "answered_at", "note")
_HAND_OUT_COLUMNS = ("handed_out_at", "handed_to")
_ANSWER_COLUMNS = ("status", "value", "source", "at", "note")
_OUTSTANDING = ("issued", "handed_out", "requeued")


class Rows(NamedTuple):
    header: tuple[str, ...]
    rows: Iterable[tuple[Any, ...]]


def _field_names(spec: Spec) -> list[str]:
    return list(dict.fromkeys(key for fields in spec.arms.values() for key in fields))


def listed_runs(
    experiment: LedgerExperiment, round_: Round, offset: int, limit: int | None
) -> list[range]:
    """The numbers of the pulls that `next` lists. Listing one again is no second hand-out."""
    states: set[State] = {*experiment.may_go_out(round_), "handed_out"}
    begun: Iterable[int] = takewhile(round_.out_to.__gt__, experiment.pulls_in(round_, states))
    if experiment.rules.on_timeout == "zero" and (leases := LeaseBook(experiment.store)).any():
        begun = (pull for pull in begun if not leases.holders(pull))  # Those are a visitor's.
    wanted = round_.size if limit is None else limit
    runs = runs_of(islice(begun, offset + wanted))
    if round_.closed_at is None:
        runs.append(range(max(round_.first, round_.out_to), round_.end))
    listed = []
    for run in runs:
        if part := run[offset : offset + wanted]:
            listed.append(part)
        offset, wanted = max(0, offset - len(run)), wanted - len(part)
    return listed


def batch_table(spec: Spec, pulls: Iterable[Pull]) -> Rows:
    names = _field_names(spec)
    rows = ((*pull[:3], *(pull.fields.get(name, "") for name in names)) for pull in pulls)
    return Rows((*_PULL_COLUMNS, *names), rows)


def pulls_table(experiment: LedgerExperiment) -> Rows:
    store, spec = experiment.store, experiment.spec
    names = _field_names(spec)
    labels = [f"field_{name}" if name in _RESULT_COLUMNS else name for name in names]
    # An arm's field keeps its column, so these give way.
    last = [f"pull_{name}" if name in names else name for name in _HAND_OUT_COLUMNS]

    def rows() -> Iterator[tuple[Any, ...]]:
        notes = defaultdict(list)
        for pull_id, reason in store.notes():
            notes[pull_id].append(reason)
        for round_ in store.rounds():
            issued_at = _timestamp(round_.opened_at)
            for first in range(round_.first, round_.end, _CHUNK):
                end = min(round_.end, first + _CHUNK)
                found = dict(store.answers_between(first, end))
                grants = LeaseBook(store).between(first, end)
                for number, span in enumerate(span_of_each(store, first, end), first):
                    pull, answers = experiment.pull(round_, number), found.get(number, ())
                    state = state_of(answers, span, round_.closed_at is None)
                    telling = _telling(answers, state, spec.combine)
                    yield (
                        *pull[:3],
                        "outstanding" if state in _OUTSTANDING else state,
                        0 if state == "zeroed" else reward_of(answers, spec.combine),
                        "; ".join(filter(None, map(named_source, telling))) or None,
                        issued_at,
                        _timestamp(max(answer.at for answer in telling)) if telling else None,
                        ". ".join(reversed(notes.get(pull.id, ()))),
                        *(pull.fields.get(name, "") for name in names),
                        span and _timestamp(span.at),
                        grants[number].participant if number in grants else None,
                    )

    return Rows((*_PULL_COLUMNS, *_RESULT_COLUMNS, *labels, *last), rows())


def _telling(answers: Answers, state: State, combine: Combine) -> list[Answer]:
    """The answers that gave a pull its state."""
    if state == "answered":
        return [a for a in answers if a.state == "counted"][: 1 if combine == "first" else None]
    return [answer for answer in answers if answer.state == state != "requeued"][-1:]


def answers_table(experiment: LedgerExperiment) -> Rows:
    store, combine = experiment.store, experiment.spec.combine

    def rows() -> Iterator[tuple[Any, ...]]:
        for round_ in store.rounds():
            for number, answers in store.answers_between(round_.first, round_.end):
                pull, used = experiment.pull(round_, number), _telling(answers, "answered", combine)
                for answer in answers:
                    status = (
                        "spare"
                        if answer.state == "counted" and answer not in used
                        else answer.state
                    )
                    told = (answer.value, named_source(answer), _timestamp(answer.at))
                    yield *pull[:3], status, *told, answer.reason

    return Rows((*_PULL_COLUMNS, *_ANSWER_COLUMNS), rows())


def _timestamp(seconds: float) -> str | None:
    if seconds == -math.inf:
        return None
    return datetime.fromtimestamp(min(seconds, 2e11), UTC).isoformat(timespec="seconds")
