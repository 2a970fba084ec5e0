"""A ledger's tables in memory, for a `SplitTest` that is to store nothing."""

from collections.abc import Callable
from pathlib import Path

from .database import Claim, Database
from .sqlite_statements import SqliteStatements
from .statements import Statements


class _Unrivalled(Claim):
    def close(self) -> None:
        """Nobody else can reach these tables."""


class MemoryDatabase(Database):
    """Its tables last as long as it does, even when it is closed."""

    def __init__(self) -> None:
        super().__init__(Path("memory"))
        self._tables: SqliteStatements | None = None
        self._was_rolled_back = False

    def exists(self) -> bool:
        return self._tables is not None

    def create(self, fill: Callable[[Statements], None]) -> None:
        fill(tables := SqliteStatements.in_memory())
        self._tables = tables

    def claim(self, shared: bool) -> Claim:
        return _Unrivalled()

    def was_written_elsewhere(self, known_writes: int) -> bool:
        return self.foreign_writes != known_writes

    def close(self) -> None:
        """There is nothing to let go of."""

    def _begin(self, write: bool, keep: bool) -> tuple[Statements, bool]:
        assert self._tables is not None
        self._tables.run("BEGIN")
        return self._tables, self._was_rolled_back

    def _commit(self) -> None:
        self.db.run("COMMIT")

    def _end(self, is_kept: bool) -> None:
        self._was_rolled_back = not is_kept
        if self._tables is not None:
            self._tables.connection.rollback()
