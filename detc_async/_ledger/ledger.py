"""The store that outlives its process, and that several processes may share."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from .._bandit import Observation
from .._experiment.answers import Answer
from .._experiment.rounds import Round
from .._experiment.spec import Rules, Spec
from .._experiment.store import Decision
from .._values import RewardRange, Totals
from ..policies._policy import Configured
from . import database

_ROUND_COLUMNS = """number, first_pull, size, batch, opened_at, deadline_at, stage, why, committed,
    totals, answered, failed, withdrawals, closed_at, close_reason, zeroed"""
# Whoever can write to a queue must not be able to fill the disk with junk.
_MOST_STRAY_NOTES = 10_000


class RecordedPolicy(NamedTuple):
    name: str
    version: int
    parameters: dict[str, Any]
    constants: dict[str, float]

    @classmethod
    def of(cls, policy: Configured) -> "RecordedPolicy":
        algorithm = policy.algorithm
        return cls(policy.name, algorithm.version, {**policy.parameters}, {**algorithm.constants})


class Ledger:
    """A `Store` in SQLite. A transaction is on disk when it ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._db: sqlite3.Connection | None = None
        self._rounds: dict[int, Round] = {}
        self._data_version = -1

    @classmethod
    def create(cls, path: Path, spec: Spec, rules: Rules, policy: Configured) -> None:
        """Raises FileExistsError if anything has that name."""

        def fill(db: sqlite3.Connection) -> None:
            db.execute(
                "INSERT INTO experiment VALUES (?, ?, ?, ?, ?, ?, ?, ?, 0, NULL)",
                (spec.id, spec.id_key, spec.horizon, str(spec.rewards), spec.seed, *_row(rules)),
            )
            db.executemany(
                "INSERT INTO arms (name, fields) VALUES (?, ?)",
                [(name, _dump(fields)) for name, fields in spec.arms.items()],
            )
            _put_policy(db, 1, RecordedPolicy.of(policy))

        database.create(path, fill)

    @property
    def db(self) -> sqlite3.Connection:
        if self._db is None:
            self._db = database.connect(self.path)
            self._data_version = -1
        return self._db

    def close(self) -> None:
        """Close the file. It opens again when it is next needed."""
        if self._db is not None:
            self._db.close()
            self._db = None

    @contextmanager
    def transaction(self, *, write: bool = True, keep: bool = True) -> Iterator[None]:
        """Without `write`, a snapshot that blocks nobody. Without `keep`, a dry run."""
        db = self.db
        if db.in_transaction:
            yield
            return
        try:
            db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            (version,) = db.execute("PRAGMA data_version").fetchone()
            if version != self._data_version:  # Another process wrote.
                self._data_version = version
                self._rounds.clear()
            yield
            if keep:
                self._commit()
            else:
                self._roll_back()
        except BaseException as error:
            self._roll_back()
            if isinstance(error, sqlite3.Error):
                raise database.translated(self.path, error) from error
            raise

    def _commit(self) -> None:
        self.db.execute("COMMIT")

    def _roll_back(self) -> None:
        self._rounds.clear()
        self.db.rollback()

    def definition(self) -> tuple[Spec, Rules, RecordedPolicy]:
        with self.transaction(write=False):
            try:
                id_, key, horizon, rewards, seed, *rules = self.db.execute(
                    "SELECT id, id_key, horizon, rewards, seed, quorum, deadline, on_timeout"
                    " FROM experiment"
                ).fetchone()
                rows = self.db.execute("SELECT name, fields FROM arms ORDER BY position")
                arms = {name: json.loads(fields) for name, fields in rows}
                name, version, parameters, constants = self.db.execute(
                    "SELECT name, version, parameters, constants FROM policies"
                    " ORDER BY first_round DESC"
                ).fetchone()
                policy = RecordedPolicy(name, version, *map(json.loads, (parameters, constants)))
                spec = Spec(arms, horizon, RewardRange.parse(rewards), seed, id_, key)
            except (TypeError, ValueError):
                raise database.damaged(self.path) from None
        return spec, Rules(*rules), policy

    def save_rules(self, rules: Rules) -> None:
        """Change the rules, and with them the open round's deadline."""
        with self.transaction():
            self.db.execute(
                "UPDATE experiment SET quorum = ?, deadline = ?, on_timeout = ?", _row(rules)
            )
            if (latest := self.latest()) and latest.closed_at is None and rules.deadline:
                latest.deadline_at = latest.opened_at + rules.deadline
                self.save_round(latest)

    def save_policy(self, policy: RecordedPolicy) -> None:
        """Note the version and constants that decide from the next round on."""
        with self.transaction():
            latest = self.latest()
            _put_policy(self.db, latest.number + 1 if latest else 1, policy)

    def latest(self) -> Round | None:
        return self._round(self.db.execute("SELECT max(number) FROM rounds").fetchone()[0])

    def began_at(self) -> float | None:
        first = self._round(1) if self.latest() else None
        return first.opened_at if first else None

    def round_of(self, pull: int) -> Round | None:
        row = self.db.execute(
            "SELECT number, first_pull + size FROM rounds WHERE first_pull <= ?"
            " ORDER BY first_pull DESC LIMIT 1",
            (pull,),
        ).fetchone()
        return self._round(row[0]) if row and pull < row[1] else None

    def rounds(self) -> Iterator[Round]:
        rows = self.db.execute(f"SELECT {_ROUND_COLUMNS} FROM rounds ORDER BY number")
        return map(self._round_from, rows)

    def _round(self, number: int | None) -> Round | None:
        if number is None:
            return None
        if number not in self._rounds:
            query = f"SELECT {_ROUND_COLUMNS} FROM rounds WHERE number = ?"
            self._rounds[number] = self._round_from(self.db.execute(query, (number,)).fetchone())
        return self._rounds[number]

    def _round_from(self, row: tuple[Any, ...]) -> Round:
        try:
            round_ = Round(*row)
            round_.batch, round_.totals = json.loads(row[3]), _load_totals(row[9])
        except (TypeError, ValueError, AttributeError):
            raise database.damaged(self.path) from None
        return round_

    def add_round(self, round_: Round, seen: Sequence[Observation]) -> None:
        self.db.execute("UPDATE rounds SET unseen = 0 WHERE unseen")
        self.db.executemany(
            "INSERT INTO observations VALUES (?, ?, ?)",
            [(round_.number, number, _dump(totals)) for number, totals in seen],
        )
        self.db.execute(
            f"INSERT INTO rounds ({_ROUND_COLUMNS})"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, '{}', 0, 0, 0, NULL, NULL, 0)",
            (
                *(round_.number, round_.first, round_.size, _dump(round_.batch)),
                *(round_.opened_at, round_.deadline_at, round_.stage, round_.why, round_.committed),
            ),
        )
        self._rounds = {round_.number: round_}

    def save_round(self, round_: Round) -> None:
        self.db.execute(
            "UPDATE rounds SET deadline_at = ?, totals = ?, answered = ?, failed = ?,"
            " withdrawals = ?, closed_at = ?, close_reason = ?, zeroed = ?, unseen = 1"
            " WHERE number = ?",
            (
                *(round_.deadline_at, _dump(round_.totals), round_.answered, round_.failed),
                *(round_.withdrawals, round_.closed_at, round_.close_reason, round_.zeroed),
                round_.number,
            ),
        )

    def unseen(self) -> list[Observation]:
        rows = self.db.execute("SELECT number, totals FROM rounds WHERE unseen ORDER BY number")
        return [(number, _load_totals(totals)) for number, totals in rows]

    def decisions(self, after: int) -> Iterator[Decision]:
        rows = self.db.execute(
            "SELECT number, batch, round, observations.totals FROM rounds"
            " LEFT JOIN observations ON decision = number WHERE number > ? ORDER BY number, round",
            (after,),
        )
        for (_, batch), group in groupby(rows, key=lambda row: row[:2]):
            seen: list[Observation] = [(row[2], _load_totals(row[3])) for row in group if row[2]]
            yield Decision(seen, json.loads(batch))

    def answers(self, pulls: Sequence[int]) -> dict[int, Answer]:
        rows = self.db.execute(
            "SELECT pull, state, value, source, at FROM answers"
            " WHERE pull IN (SELECT value FROM json_each(?))",
            (_dump(list(pulls)),),
        )
        return {pull: Answer(*rest) for pull, *rest in rows}

    def answers_between(self, first: int, end: int) -> Iterator[tuple[int, Answer]]:
        rows = self.db.execute(
            "SELECT pull, state, value, source, at FROM answers WHERE pull >= ? AND pull < ?",
            (first, end),
        )
        return ((pull, Answer(*rest)) for pull, *rest in rows)

    def all_settled(self, first: int, end: int) -> bool:
        query = "SELECT count(*) FROM answers WHERE pull >= ? AND pull < ? AND state != 'withdrawn'"
        return bool(self.db.execute(query, (first, end)).fetchone()[0] == end - first)

    def put_answers(self, answers: Mapping[int, Answer]) -> None:
        self.db.executemany(
            "INSERT OR REPLACE INTO answers VALUES (?, ?, ?, ?, ?)",
            [(pull, *answer) for pull, answer in answers.items()],
        )

    def set_aside(self, pull_id: str | None, reason: str, now: float) -> None:
        (notes,) = self.db.execute("SELECT coalesce(max(rowid), 0) FROM set_aside").fetchone()
        if pull_id or notes < _MOST_STRAY_NOTES:
            text = reason.encode(errors="replace").decode()
            row = ((pull_id or "").lower(), text, now)
            self.db.execute("INSERT OR IGNORE INTO set_aside VALUES (?, ?, ?)", row)

    def notes(self) -> Iterator[tuple[str, str]]:
        """What was set aside, the newest first: the pull's id, or nothing, and the reason."""
        return self.db.execute("SELECT pull_id, reason FROM set_aside ORDER BY rowid DESC")

    def ending(self) -> tuple[bool, str | None]:
        ended, winner = self.db.execute("SELECT ended, winner FROM experiment").fetchone()
        return bool(ended), winner

    def end(self, winner: str | None) -> None:
        self.db.execute("UPDATE experiment SET ended = 1, winner = ?", (winner,))


def _row(rules: Rules) -> tuple[object, ...]:
    return rules.quorum, rules.deadline, rules.on_timeout


def _put_policy(db: sqlite3.Connection, first_round: int, policy: RecordedPolicy) -> None:
    db.execute(
        "INSERT OR REPLACE INTO policies VALUES (?, ?, ?, ?, ?)",
        (first_round, *policy[:2], _dump(policy.parameters), _dump(policy.constants)),
    )


_dump = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


def _load_totals(text: str) -> dict[str, Totals]:
    return {arm: Totals(*numbers) for arm, numbers in json.loads(text).items()}
