"""What all of a ledger's tables share."""

import json
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from .database import Database
from .location import Location
from .statements import Row, Statements

_PAGE = 512


class Tables:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.forget()

    def forget(self) -> None:
        """Drop what was remembered, as another process has written or a transaction has failed."""

    @property
    def path(self) -> Location:
        return self.database.location

    @property
    def db(self) -> Statements:
        return self.database.db

    def transaction(self, *, write: bool = True, keep: bool = True) -> AbstractContextManager[None]:
        return self.database.transaction(write=write, keep=keep)

    def on_rollback(self, undo: Callable[[], object]) -> None:
        self.database.on_rollback(undo)


class PagedTables(Tables):
    """Reads JSON by its place a page at a time, as pulls mostly go out in order."""

    def forget(self) -> None:
        self._page: tuple[int, dict[int, Any]] | None = None

    def _rows(self, query: str, **values: object) -> list[Row]:
        with self.transaction(write=False):
            return self.db.rows(query, **values)

    def _from_page(self, query: str, place: int) -> Any:
        first = place - place % _PAGE
        if self._page is None or self._page[0] != first:
            texts: dict[int, str] = dict(self._rows(query, first=first, end=first + _PAGE))
            values = json.loads(f"[{','.join(texts.values())}]")
            self._page = first, dict(zip(texts, values, strict=True))
        return self._page[1].get(place)
