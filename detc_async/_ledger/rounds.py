"""The rounds, and what each decision saw. Those in use stay in memory between transactions."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from .._bandit import Observation
from .._experiment import Decision
from .._experiment.pulls import REDONE, Tally
from .._experiment.rounds import DrawnRound, Round
from .._values import Totals
from . import faults, sql
from .database import Database
from .lookup import Lookup
from .sets import key_shown
from .sql.sets import ARMS_SHOWN
from .statements import Row, dump
from .tables import Tables

_STORED = sql.ROUND_FIXED + sql.ROUND_CHANGING
_MOST_SCANNED = 32


class RoundTables(Tables):
    def __init__(self, database: Database) -> None:
        # A pull's arm never changes, so these outlast other processes' writes.
        self._drawn: dict[int, tuple[list[int], int]] = {}
        """By a drawn round's number: its list of arms, and how much of that has been read."""
        super().__init__(database)

    def forget(self) -> None:
        super().forget()
        self._rounds: dict[int, Round] = {}
        self._latest: Round | None = None
        self._open: list[Round] | None = None
        self._returned: dict[int, int] | None = None
        self._round_numbers = Lookup(self._read_round_numbers)

    def latest(self) -> Round | None:
        if self._latest is None:
            self.open_rounds()
        return self._latest

    def open_rounds(self) -> list[Round]:
        if self._open is None:
            rounds = self._read(sql.OPEN_AND_LATEST_ROUNDS)
            self._open = [round_ for round_ in rounds if round_.closed_at is None]
            self._latest = rounds[-1] if rounds else None
        return self._open

    def started_at(self, round_number: int) -> float | None:
        at: float | None = self.db.value(sql.FIRST_START_FROM, number=round_number)
        return at

    def returned_pulls(self) -> int:
        if self._returned is None:
            self._returned = dict(self.db.rows(sql.RETURNED_BY_ROUND))
        return sum(self._returned.values())

    def budget_changes(self) -> list[dict[str, int]]:
        return [json.loads(counts) for (counts,) in self.db.rows(sql.BUDGET_CHANGES)]

    def began_at(self) -> float | None:
        return self.round(1).opened_at if self.latest() else None

    def round_of(self, pull: int) -> Round | None:
        latest = self.latest()
        if latest is None or pull >= latest.first:
            return latest if latest and pull < latest.end else None
        for known in self._rounds.values() if len(self._rounds) <= _MOST_SCANNED else ():
            if known.first <= pull < known.end:
                return known
        number = self._round_numbers.get(pull)
        return found if number and pull < (found := self.round(number)).end else None

    def _read_round_numbers(self, pulls: list[int]) -> dict[int, int]:
        numbers: dict[int, int] = dict(self.db.rows(sql.ROUND_OF_EACH, pulls=pulls))
        if unread := set(numbers.values()).difference(self._rounds, [None]):
            self._read(sql.ROUNDS_BY_NUMBER, numbers=list(unread))
        return numbers

    def rounds_with_redo(self) -> list[Round]:
        return self._read(sql.ROUNDS_WITH_REDO)

    def rounds_with_failures(self) -> list[Round]:
        return self._read(sql.ROUNDS_WITH_FAILURES)

    def _read(self, query: str, **values: object) -> list[Round]:
        """A round that is in use stays the same object."""
        rows = self.db.rows(query, **values)
        for row in rows:
            if row[0] not in self._rounds:
                self._rounds[row[0]] = self._round_from(row)
        return [self._rounds[row[0]] for row in rows]

    def rounds(self) -> Iterator[Round]:
        return map(self._round_from, self.db.stream(sql.ALL_ROUNDS))

    def round(self, number: int) -> Round:
        if number not in self._rounds and not self._read(sql.ROUNDS_BY_NUMBER, numbers=[number]):
            raise faults.damaged(self.path)
        return self._rounds[number]

    def _round_from(self, row: Row) -> Round:
        try:
            stored = dict(zip(_STORED, row, strict=True))
            asked, at_close = json.loads(stored.pop("batch")), stored["totals_at_close"]
            stored |= {
                "tally": Tally(json.loads(stored["tally"])),
                "item_starts": json.loads(stored["item_starts"] or "null"),
                "answer_totals": _load_totals(stored["answer_totals"]),
                "totals_at_close": at_close and _load_totals(at_close),
            }
            stored |= {name: math.inf for name in ("ends_at", "redo_until") if stored[name] is None}
            first = stored.pop("first_pull")
            round_type = DrawnRound if stored.pop("is_drawn") else Round
            if round_type is DrawnRound:
                stored["drawn"] = self._arms_shown(stored["number"], first, stored["size"], asked)
            round_ = round_type(first=first, asked=asked, asked_size=sum(asked.values()), **stored)
        except (TypeError, ValueError, AttributeError, KeyError):
            raise faults.damaged(self.path) from None
        return round_

    def _arms_shown(self, number: int, first: int, size: int, arms: Iterable[str]) -> list[int]:
        """Only what is new is read, so that a screen costs the same however many came before."""
        shown, known = self._drawn.pop(number, ([], 0))
        if (known := min(known, size)) < size:
            places = {arm: place for place, arm in enumerate(arms)}
            rows = self.db.rows(ARMS_SHOWN, first=first + known, end=first + size)
            shown[known:] = [places[key_shown(*row)] for row in rows]
            self.on_rollback(self._drawn.clear)  # They may be this transaction's own.
        else:
            del shown[size:]
        if len(shown) != size:
            raise faults.damaged(self.path)
        self._drawn[number] = (shown, size)
        return shown

    def add_round(
        self, round_: Round, seen: Sequence[Observation], pending: Mapping[str, int]
    ) -> None:
        self._open = [*self.open_rounds(), round_]
        self.db.run(sql.MARK_ALL_SEEN)
        observed = [(round_.number, number, dump(totals)) for number, totals in seen]
        self.db.insert(sql.OBSERVATIONS, observed)
        stored = _fixed(round_) | _changing(round_) | {"pending": dump(pending)}
        self.db.insert(sql.ROUNDS, [[stored[column] for column in sql.ROUNDS.columns]])
        self._rounds, self._latest = {kept.number: kept for kept in self._open}, round_
        self._round_numbers.changed()

    def save_round(self, round_: Round) -> None:
        saved = _changing(round_)
        self.db.run(sql.SAVE_ROUND, number=round_.number, **saved)
        if self._returned is not None and (saved["returned"] or round_.number in self._returned):
            self._returned[round_.number] = saved["returned"]
        if self._open is not None and (round_ in self._open) != (round_.closed_at is None):
            rounds = {*self._open, round_}
            self._open = sorted((r for r in rounds if r.closed_at is None), key=lambda r: r.number)

    def unseen(self) -> list[Round]:
        return self._read(sql.UNSEEN_ROUNDS)

    def decisions(self, after: int) -> Iterator[Decision]:
        rows = self.db.stream(sql.DECISIONS_AFTER, after=after)
        for (_, batch, pending, kind), group in groupby(rows, key=lambda row: row[:4]):
            seen = [(number, _load_totals(totals)) for *_, number, totals in group if number]
            yield Decision(list(seen), json.loads(batch), json.loads(pending), kind)


def _fixed(round_: Round) -> dict[str, Any]:
    return {
        "number": round_.number,
        "first_pull": round_.first,
        "batch": dump(round_.asked),
        "first_item": round_.first_item,
        "item_starts": round_.item_starts and dump(round_.item_starts),
        "opened_at": round_.opened_at,
        "kind": round_.kind,
        "stage": round_.stage,
        "why": round_.why,
        "committed": round_.committed,
        "leave": round_.leave,
        "items_used": round_.items_used,
        "is_drawn": isinstance(round_, DrawnRound),
    }


def _changing(round_: Round) -> dict[str, Any]:
    at_close, change = round_.totals_at_close, round_.budget_change
    return {
        "size": round_.size,
        "tally": dump(round_.tally.counts),
        "answer_totals": dump(round_.answer_totals),
        "totals_at_close": dump(at_close) if at_close else None,
        "untouched_from": round_.untouched_from,
        "reopenings": round_.reopenings,
        "started_at": round_.started_at,
        "deadline_at": round_.deadline_at,
        "time_share": round_.time_share,
        "ends_at": None if round_.ends_at == math.inf else round_.ends_at,
        "redo_until": None if round_.redo_until == math.inf else round_.redo_until,
        "closed_at": round_.closed_at,
        "close_reason": round_.close_reason,
        "answered": round_.answered,
        "failed": round_.failed,
        "redone": round_.tally.count(REDONE),
        "returned": round_.size - sum(round_.spent.values()) if round_.is_resized else 0,
        "budget_change": dump(change) if change else None,
    }


def _load_totals(text: str) -> dict[str, Totals]:
    return {arm: Totals(*numbers) for arm, numbers in json.loads(text).items()}
