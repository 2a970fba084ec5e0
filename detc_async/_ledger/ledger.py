"""The store that outlives its process, and that several processes may share."""

import json
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from .._errors import needs_extra
from .._experiment.plan.design import Design
from .._experiment.store import OpenSets
from . import faults, sql
from .answers import AnswerTables
from .database import Claim, Database
from .hand_outs import HandOutTables
from .items import ItemTables, fill_items
from .leases import LeaseBook
from .location import Location
from .plan import PlanTables, fill_plan
from .recipients import RecipientTables, fill_recipients
from .rounds import RoundTables
from .samples import SampleTables, fill_samples
from .sets import SetTables
from .sqlite import SqliteDatabase
from .statements import Statements


def database_at(location: Location) -> Database:
    if isinstance(location, Path):
        return SqliteDatabase(location)
    with needs_extra("postgres"):
        from .postgres.database import PostgresDatabase
    return PostgresDatabase(location)


class Ledger(PlanTables, RoundTables, HandOutTables, AnswerTables):
    """A `Store` in a database. A transaction is on disk when it ends."""

    def __init__(self, location: Location) -> None:
        super().__init__(database := database_at(location))
        database.on_foreign_write = self._follow_others
        self.on_foreign_write: Callable[[], None] | None = None
        self.claim: Claim | None = None
        """That of the scheduler that runs it in this process."""
        self.items, self.recipients = ItemTables(database), RecipientTables(database)
        self.leases = LeaseBook(lambda: database.db)
        self.samples, self.sets = SampleTables(database), SetTables(database)

    @classmethod
    def create(cls, location: Location, design: Design) -> None:
        """Raises FileExistsError if anything has that name."""

        def fill(db: Statements) -> None:
            fill_plan(db, design)
            fill_items(db, design.items)
            if people := design.recipients:
                fill_recipients(db, people.columns, people.in_order())
            if design.sampling:
                fill_samples(db, design.sampling, design.spec.seed)

        database_at(location).create(fill)

    def close(self) -> None:
        self.database.close()

    def now(self) -> float:
        return self.database.now()

    def holds_claim(self) -> bool:
        return self.claim is None or self.claim.holds()

    def require_claim(self) -> None:
        if not self.holds_claim():
            raise faults.taken_over(self.path)

    def _follow_others(self) -> None:
        for part in (self, self.items, self.recipients, self.leases):
            part.forget()
        if self.on_foreign_write:
            self.on_foreign_write()

    def expect(self, pulls: Collection[int]) -> None:
        for lookup in (self._answers, self._spans, self._round_numbers):
            lookup.expect(pulls)

    def item(self, place: int) -> Mapping[str, Any]:
        return self.items.at(place)

    def recipient(self, pull: int) -> Mapping[str, Any] | None:
        return self.recipients.at(pull)

    def release_recipients(self, pulls: Iterable[range]) -> None:
        self.recipients.release(pulls)

    def removed_between(self, first: int, end: int) -> list[int]:
        return self.recipients.removed_between(first, end)

    def open_sets(self) -> OpenSets:
        return self.sets.open()

    def items_shown(self) -> dict[int, int]:
        return {pull: place for pull, place, _, _ in self.sets.shown_with_pulls(0, sys.maxsize)}

    def kept(self) -> dict[str, Any]:
        return {name: json.loads(value) for name, value in self.db.rows(sql.READ_KEPT)}

    def keep(self, values: Mapping[str, Any]) -> None:
        self.db.run(sql.DROP_KEPT, names=list(values))
        rows = [(name, json.dumps(value)) for name, value in values.items() if value is not None]
        self.db.insert(sql.KEPT, rows)
