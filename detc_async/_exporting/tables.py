"""A ledger's pulls as tables: every pull, and every answer. Read them in a transaction."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from .._experiment.pulls import (
    REDONE,
    Answer,
    Answers,
    Combine,
    Span,
    State,
    given_source,
    reward_of,
    state_of,
)
from .._guards.limits import Guard
from .._ledger.experiment import LedgerExperiment

_CHUNK = 4096
PULL_COLUMNS = ("pull_id", "arm", "round")
_RESULT_COLUMNS = ("status", "reward", "source", "issued_at", "answered_at", "note")
_HAND_OUT_COLUMNS = ("handed_out_at", "handed_to")
_ANSWER_COLUMNS = (
    *("status", "value", "source", "at", "note", "rater", "item", "seconds"),
    *("rival", "consented_at"),
)
_NO_WORK = REDONE | {"removed"}
_SILENT = REDONE | {"issued", "handed_out"}


class OutputTable(NamedTuple):
    header: tuple[str, ...]
    rows: Iterable[tuple[Any, ...]]


def roster_names(experiment: LedgerExperiment) -> list[str]:
    return [*experiment.store.items.columns(), *experiment.store.recipients.columns()]


def pulls_table(experiment: LedgerExperiment) -> OutputTable:
    store, spec = experiment.store, experiment.spec
    names = spec.own_fields
    labels = [f"field_{name}" if name in _RESULT_COLUMNS else name for name in names]
    # An arm's field keeps its column, so these give way.
    last = [f"pull_{name}" if name in names else name for name in _HAND_OUT_COLUMNS]

    more = roster_names(experiment)
    more_labels = [f"field_{n}" if n in (*_RESULT_COLUMNS, *last) else n for n in more]

    def rows() -> Iterator[tuple[Any, ...]]:
        notes = defaultdict(list)
        for pull_id, reason in store.notes():
            notes[pull_id].append(reason)
        for round_ in store.rounds():
            issued_at, awaited = (
                _timestamp(round_.opened_at),
                experiment.awaited_states(round_),
            )
            for first in range(round_.first, round_.end, _CHUNK):
                end = min(round_.end, first + _CHUNK)
                found = dict(store.answers_between(first, end))
                events = store.guard_events(first, end) if spec.guards else set()
                grants = store.leases.between(first, end)
                for number, span in enumerate(experiment.span_of_each(first, end), first):
                    pull, answers = experiment.pull(round_, number), found.get(number, ())
                    state = state_of(answers, span, raters=1)
                    is_awaited = state in awaited and spec.key_of(pull) not in spec.barred
                    telling = _telling(answers, state, spec.combine)
                    yield (
                        *pull[:3],
                        ("outstanding" if is_awaited else "dropped") if state in _SILENT else state,
                        0 if state == "zeroed" else reward_of(answers, spec.combine),
                        "; ".join(filter(None, map(given_source, telling))) or None,
                        issued_at,
                        _timestamp(max(answer.at for answer in telling)) if telling else None,
                        ". ".join(reversed(notes.get(pull.id, ()))),
                        *(pull.fields.get(name, "") for name in names),
                        span and _timestamp(span.at),
                        grants[number].participant if number in grants else None,
                        *(pull.fields.get(name, "") for name in more),
                        *(_outcome(guard, number, span, events) for guard in spec.guards),
                    )

    header = (*PULL_COLUMNS, *_RESULT_COLUMNS, *labels, *last, *more_labels)
    guards = [f"guard_{g.name}" if g.name in header else g.name for g in spec.guards]
    return OutputTable((*header, *guards), rows())


def _outcome(
    guard: Guard, pull: int, span: Span | None, events: set[tuple[int, str]]
) -> int | None:
    """None if no report has covered the pull."""
    if (pull, guard.name) in events:
        return 1
    is_covered = span and pull < guard.reported_to and span.at <= (guard.reported_at or 0)
    return 0 if is_covered else None


def _telling(answers: Answers, state: State, combine: Combine) -> list[Answer]:
    """The answers that gave a pull its state."""
    if state == "answered":
        return [a for a in answers if a.state == "counted"][: 1 if combine == "first" else None]
    return [answer for answer in answers if answer.state == state and state not in _NO_WORK][-1:]


def answers_table(experiment: LedgerExperiment) -> OutputTable:
    store, combine = experiment.store, experiment.spec.combine

    def rows() -> Iterator[tuple[Any, ...]]:
        for round_ in store.rounds():
            screens = store.sets.shown_with_pulls(round_.first, round_.end)
            shown = {number: (item, seconds) for number, _, item, seconds in screens}
            consents = store.sets.consents_to(round_.first, round_.end) if shown else {}
            for number, answers in store.answers_between(round_.first, round_.end):
                pull, used = experiment.pull(round_, number), _telling(answers, "answered", combine)
                item, seconds = shown.get(
                    number, (pull.item if experiment.spec.items else None, None)
                )
                for answer in (answer for answer in answers if answer.state != "removed"):
                    status = (
                        "spare"
                        if answer.state == "counted" and answer not in used
                        else answer.state.replace("resent", "requeued")
                    )
                    told = (answer.value, given_source(answer), _timestamp(answer.at))
                    yield (
                        *pull[:3],
                        status,
                        *told,
                        answer.reason,
                        answer.rater,
                        item,
                        seconds and round(seconds, 3),
                        pull.rival if experiment.spec.pairs else None,
                        _timestamp(consents[number]) if number in consents else None,
                    )

    return OutputTable((*PULL_COLUMNS, *_ANSWER_COLUMNS), rows())


def _timestamp(seconds: float) -> str | None:
    if seconds == -math.inf:
        return None
    return datetime.fromtimestamp(min(seconds, 2e11), UTC).isoformat(timespec="seconds")
