"""Who holds which pull, and until when."""

import sqlite3
import weakref
from collections.abc import Iterator
from typing import NamedTuple

from .ledger import Ledger
from .schema import MIGRATIONS


class Grant(NamedTuple):
    participant: str
    pull: int
    session: str | None
    taken_at: float
    expires_at: float


class LeaseBook:
    """The `leases` table. It remembers past holders too, so that their late answers count."""

    def __init__(self, ledger: Ledger | None) -> None:
        """With no ledger, the same table is kept in memory."""
        self._ledger = ledger
        if ledger is None:
            self._memory = sqlite3.connect(
                ":memory:", isolation_level=None, check_same_thread=False
            )
            self._memory.executescript("".join(MIGRATIONS))
            weakref.finalize(self, self._memory.close)

    @property
    def db(self) -> sqlite3.Connection:
        return self._memory if self._ledger is None else self._ledger.db

    def put(self, grant: Grant) -> None:
        self.db.execute("INSERT OR REPLACE INTO leases VALUES (?, ?, ?, ?, ?)", grant)

    def any(self) -> bool:
        return self._last("1") is not None

    def last_of(self, participant: str) -> Grant | None:
        return self._last("participant = ?", participant)

    def last_on(self, pull: int, participant: str | None = None) -> Grant | None:
        if participant is None:
            return self._last("pull = ?", pull)
        return self._last("pull = ? AND participant = ?", pull, participant)

    def last_session(self, pull: int) -> str | None:
        return (grant := self.last_on(pull)) and grant.session

    def holders(self, pull: int) -> int:
        (count,) = self.db.execute("SELECT count(*) FROM leases WHERE pull = ?", (pull,)).fetchone()
        return int(count)

    def pull_of_session(self, session: str) -> int | None:
        return (grant := self._last("session = ?", session)) and grant.pull

    def since(self, first_pull: int) -> Iterator[Grant]:
        rows = self.db.execute("SELECT * FROM leases WHERE pull >= ? ORDER BY rowid", (first_pull,))
        return map(Grant._make, rows)

    def _last(self, condition: str, *values: object) -> Grant | None:
        query = f"SELECT * FROM leases WHERE {condition} ORDER BY rowid DESC LIMIT 1"
        row = self.db.execute(query, values).fetchone()
        return row and Grant._make(row)
