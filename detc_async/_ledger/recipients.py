"""A ledger's list of recipients."""

import json
from collections.abc import Callable, Iterable, Sequence
from hashlib import blake2b
from itertools import count
from operator import add
from typing import Any, NamedTuple

from .._experiment.pulls import runs_of
from .._tables.names import evened, identity
from .._values import in_chunks
from .sql import recipients as sql
from .statements import Statements, dump
from .tables import PagedTables


class Person(NamedTuple):
    pull: int
    """Below 0 for someone who was removed before their round, or was never on the list."""
    key: str
    cells: str
    is_removed: bool = False

    @property
    def identity(self) -> str:
        return identity(str(json.loads(self.cells)[0]))

    @property
    def is_forgotten(self) -> bool:
        return self.key.startswith(sql.FORGOTTEN)


def fill_recipients(db: Statements, columns: list[str], people: Iterable[tuple[str, str]]) -> None:
    """Each person is their key, and their cells as JSON."""
    db.insert(sql.RECIPIENTS, map(add, zip(count()), people))
    db.run(sql.SAVE_RECIPIENT_COLUMNS, columns=dump(columns))


class RecipientTables(PagedTables):
    _columns: list[str] | None = None
    _id_key: bytes | None = None

    def forget(self) -> None:
        super().forget()
        self._has_forgotten: bool | None = None

    def fingerprint(self, key: str) -> str:
        """All that is kept of someone who is forgotten, in place of their evened key."""
        if key.startswith(sql.FORGOTTEN):
            return key
        self._id_key = self._id_key or bytes(self._rows(sql.ID_KEY)[0][0])
        digest = blake2b(key.encode(errors="replace"), key=self._id_key, digest_size=16)
        return sql.FORGOTTEN + digest.hexdigest()

    def _any_forgotten(self) -> bool:
        if self._has_forgotten is None:
            self._has_forgotten = bool(self._rows(sql.ANY_FORGOTTEN))
        return self._has_forgotten

    def _as_stored(self, keys: Iterable[str]) -> dict[str, str]:
        """Each form in which these evened keys may be stored, with its key."""
        forms = {key: key for key in keys}
        return forms | {self.fingerprint(k): k for k in forms} if self._any_forgotten() else forms

    def are_given(self, keys: Iterable[str], may_lack_some: bool) -> bool:
        """Whether these are the list's keys, in whatever order."""
        with self.transaction(write=False):
            if may_lack_some:
                return all(all(self.people_like(some).values()) for some in in_chunks(keys))
            form: Callable[[str], str] = self.fingerprint if self._any_forgotten() else str
            own = sum(hash(form(key)) for (key,) in self.db.stream(sql.ALL_KEYS))
            return own == sum(map(hash, map(form, keys)))

    def columns(self) -> list[str]:
        """The key's comes first. A study with no list has none."""
        if self._columns is None:
            rows = self._rows(sql.RECIPIENT_COLUMNS)
            self._columns = json.loads(rows[0][0]) if rows else []
        return self._columns or []

    def at(self, pull: int) -> dict[str, Any] | None:
        if (cells := self._from_page(sql.RECIPIENTS_BETWEEN, pull)) is None:
            return None
        return dict(zip(self.columns(), cells, strict=True))

    def pulls_of(self, keys: Iterable[str]) -> dict[str, list[int]]:
        """The pull that is each one's, or will be. Several, if their keys differ only in case."""
        looked_up = {key: evened(key) for key in keys}
        pulls: dict[str, list[int]] = {}
        stored = self._as_stored(looked_up.values())
        for key, pull in self._rows(sql.PULLS_BY_KEY, keys=list(stored)):
            pulls.setdefault(stored[key], []).append(pull)
        found = {key: pulls[its] for key, its in looked_up.items() if its in pulls}
        if doubtful := [key for key, its in found.items() if len(its) > 1]:
            for key, people in self.people_like(doubtful).items():
                exact = [one for one in people if one.identity == identity(key)]
                found[key] = [one.pull for one in exact or people]
        return found

    def people_like(self, keys: Sequence[str]) -> dict[str, list[Person]]:
        """For each key, all who have it in any letter case."""
        people: dict[str, list[Person]] = {}
        stored = self._as_stored(map(evened, keys))
        for row in self._rows(sql.PEOPLE_BY_KEY, keys=list(stored)):
            people.setdefault(stored[row[1]], []).append(Person._make(row))
        return {key: people.get(evened(key), []) for key in keys}

    def people_at(self, pulls: Iterable[int]) -> list[Person]:
        return list(map(Person._make, self.db.rows(sql.PEOPLE_AT, pulls=list(pulls))))

    def put(self, people: Iterable[Person], drop_from: int | None = None) -> None:
        if drop_from is not None:
            self.db.run(sql.DROP_PEOPLE_FROM, first=drop_from)
        self.db.insert(sql.PEOPLE, people)
        self.forget()

    def places(self) -> tuple[int, range]:
        """The lowest place in use, or 0; and the places of those whose round is still to come."""
        ((lowest, end, issued),) = self.db.rows(sql.ENDS_OF_LIST)
        return min(0, lowest or 0), range(issued, max(issued, end or 0))

    def removed_between(self, first: int, end: int) -> list[int]:
        return [pull for (pull,) in self.db.rows(sql.REMOVED_BETWEEN, first=first, end=end)]

    def release(self, pulls: Iterable[range]) -> None:
        db, end = self.db, self.places()[1].stop
        for asked in pulls:
            # Some may have been released before, and the list must have no gaps.
            taken = db.stream(sql.TAKEN_PLACES, first=asked.start, end=asked.stop)
            for run in runs_of(pull for (pull,) in taken):
                db.run(sql.MOVE_RECIPIENTS, by=end - run.start, first=run.start, end=run.stop)
                end += len(run)
        self.forget()
