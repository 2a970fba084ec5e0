"""The store that outlives its process, and that several processes may share."""

import json
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from .._errors import needs_extra
from . import faults, sql
from .answers import AnswerTables
from .database import Claim, Database
from .erasing import NameTables
from .hand_outs import HandOutTables
from .items import ItemTables
from .leases import LeaseBook
from .location import Location
from .plan import PlanTables
from .recipients import RecipientTables
from .rounds import RoundTables
from .samples import SampleTables
from .sets import SetTables
from .sqlite import SqliteDatabase


def database_at(location: Location | Database) -> Database:
    if isinstance(location, Database):
        return location
    if isinstance(location, Path):
        return SqliteDatabase(location)
    with needs_extra("postgres"):
        from .postgres.database import PostgresDatabase
    return PostgresDatabase(location)


class Ledger(PlanTables, RoundTables, HandOutTables, AnswerTables):
    """A `Store` in a database. A transaction is on disk when it ends."""

    def __init__(self, location: Location | Database) -> None:
        super().__init__(database := database_at(location))
        database.on_foreign_write = self.follow_others
        self.on_foreign_write: Callable[[], None] | None = None
        self.claim: Claim | None = None
        """That of the scheduler that runs it in this process."""
        self.items, self.recipients = ItemTables(database), RecipientTables(database)
        self.leases, self.names = LeaseBook(lambda: database.db), NameTables(database)
        self.samples, self.sets = SampleTables(database), SetTables(database)

    def close(self) -> None:
        self.database.close()

    def now(self) -> float:
        return self.database.now()

    def holds_claim(self) -> bool:
        return self.claim is None or self.claim.holds()

    def require_claim(self) -> None:
        if not self.holds_claim():
            raise faults.taken_over(self.path)

    def follow_others(self) -> None:
        """Read everything afresh, as it may have been written past what is remembered."""
        for part in (self, self.items, self.recipients, self.leases):
            part.forget()
        if self.on_foreign_write:
            self.on_foreign_write()

    def expect(self, pulls: Collection[int]) -> None:
        for lookup in (self._answers, self._spans, self._round_numbers):
            lookup.expect(pulls)

    def item(self, place: int) -> Mapping[str, Any]:
        return self.items.at(place)

    def kept(self) -> dict[str, Any]:
        return {name: json.loads(value) for name, value in self.db.rows(sql.READ_KEPT)}

    def keep(self, values: Mapping[str, Any]) -> None:
        self.db.run(sql.DROP_KEPT, names=list(values))
        rows = [(name, json.dumps(value)) for name, value in values.items() if value is not None]
        self.db.insert(sql.KEPT, rows)
