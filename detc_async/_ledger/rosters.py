"""A ledger's items and recipients."""

import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from operator import add
from typing import Any, NamedTuple

from .._experiment.plan.design import Design
from .._experiment.pulls.spans import runs_of
from .._tables.names import evened, identity
from .._values import in_chunks
from . import sql
from .statements import Row, Statements, dump
from .tables import Tables

_PAGE = 512


class Person(NamedTuple):
    pull: int
    """Below 0 for someone who was removed before their round, or was never on the list."""
    key: str
    cells: str
    is_removed: bool = False

    @property
    def identity(self) -> str:
        return identity(str(json.loads(self.cells)[0]))


def fill_rosters(db: Statements, design: Design) -> None:
    db.insert(sql.ITEMS, enumerate(map(dump, design.items)))
    if (people := design.recipients) is not None:
        db.insert(sql.RECIPIENTS, map(add, zip(count()), people.in_order()))
        db.run(sql.SAVE_RECIPIENT_COLUMNS, columns=dump(people.columns))


class Rosters(Tables):
    """Reads a page at a time, as pulls mostly go out in order."""

    _columns: list[str] | None = None

    def forget(self) -> None:
        self._pages: dict[str, tuple[int, dict[int, Any]]] = {}

    def _rows(self, query: str, **values: object) -> list[Row]:
        with self.transaction(write=False):
            return self.db.rows(query, **values)

    def _from_page(self, query: str, place: int) -> Any:
        first, page = place - place % _PAGE, self._pages.get(query)
        if page is None or page[0] != first:
            texts: dict[int, str] = dict(self._rows(query, first=first, end=first + _PAGE))
            values = json.loads(f"[{','.join(texts.values())}]")
            page = self._pages[query] = first, dict(zip(texts, values, strict=True))
        return page[1].get(place)

    def item(self, place: int) -> Mapping[str, Any]:
        return self._from_page(sql.ITEMS_BETWEEN, place) or {}

    def item_columns(self) -> list[str]:
        """Every item has them all."""
        return list(self.item(0))

    def other_than(self, design: Design, may_lack_some: bool) -> list[str]:
        """Which of the design's "items" and "recipients" are not ours, in whatever order."""
        differing = []
        with self.transaction(write=False):
            items = (json.loads(fields) for (fields,) in self.db.stream(sql.ALL_ITEMS))
            if design.items and _by_name(items) != _by_name(design.items):
                differing.append("items")
            if (people := design.recipients) is not None and may_lack_some:
                given = (key for key, _ in people.in_order())
                if not all(all(self.people_like(keys).values()) for keys in in_chunks(given)):
                    differing.append("recipients")
            elif people is not None:
                own = sum(hash(key) for (key,) in self.db.stream(sql.ALL_KEYS))
                if own != sum(hash(key) for key, _ in people.in_order()):
                    differing.append("recipients")
        return differing

    def recipient_columns(self) -> list[str]:
        """The key's comes first."""
        if self._columns is None:
            self._columns = json.loads(self._rows(sql.RECIPIENT_COLUMNS)[0][0])
        return self._columns or []

    def recipient(self, pull: int) -> dict[str, Any] | None:
        if (cells := self._from_page(sql.RECIPIENTS_BETWEEN, pull)) is None:
            return None
        return dict(zip(self.recipient_columns(), cells, strict=True))

    def pulls_of(self, keys: Iterable[str]) -> dict[str, list[int]]:
        """The pull that is each one's, or will be. Several, if their keys differ only in case."""
        looked_up = {key: evened(key) for key in keys}
        pulls: dict[str, list[int]] = {}
        for key, pull in self._rows(sql.PULLS_BY_KEY, keys=list(looked_up.values())):
            pulls.setdefault(key, []).append(pull)
        found = {key: pulls[its] for key, its in looked_up.items() if its in pulls}
        if doubtful := [key for key, its in found.items() if len(its) > 1]:
            for key, people in self.people_like(doubtful).items():
                exact = [one for one in people if one.identity == identity(key)]
                found[key] = [one.pull for one in exact or people]
        return found

    def people_like(self, keys: Sequence[str]) -> dict[str, list[Person]]:
        """For each key, all who have it in any letter case."""
        people: dict[str, list[Person]] = {}
        for row in self._rows(sql.PEOPLE_BY_KEY, keys=list(map(evened, keys))):
            people.setdefault(row[1], []).append(Person._make(row))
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


def _by_name(items: Iterable[Mapping[str, Any]]) -> dict[str, Mapping[str, Any]]:
    return {str(item["item"]): item for item in items}
