"""The items that a ledger's arms are scored on."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from . import sql
from .statements import Statements, dump
from .tables import PagedTables

Item = Mapping[str, Any]


def fill_items(db: Statements, items: Iterable[Item]) -> None:
    db.insert(sql.ITEMS, enumerate(map(dump, items)))


class ItemTables(PagedTables):
    def at(self, place: int) -> Item:
        return self._from_page(sql.ITEMS_BETWEEN, place) or {}

    def columns(self) -> list[str]:
        """Every item has them all."""
        return list(self.at(0))

    def are_given(self, items: Iterable[Item]) -> bool:
        """Whether these are the study's items, in whatever order."""
        with self.transaction(write=False):
            own = (json.loads(fields) for (fields,) in self.db.stream(sql.ALL_ITEMS))
            return _by_name(own) == _by_name(items)


def _by_name(items: Iterable[Item]) -> dict[str, Item]:
    return {str(item["item"]): item for item in items}
