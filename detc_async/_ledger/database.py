"""What a ledger asks of its database. tests/ledger/test_contract.py holds each kind to it."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .location import Location
from .schema import require_recent_sqlite
from .statements import Statements


class Claim(ABC):
    """A scheduler's right to send pulls. Those that only lend on demand may share it."""

    @abstractmethod
    def close(self) -> None:
        """Let go of it."""

    def tend(self) -> None:  # noqa: B027
        """For one with no thread of its own: call this twice a second, between transactions."""

    def is_sure(self) -> bool:
        """Whether nobody else can have taken over. It never waits."""
        return True

    def holds(self) -> bool:
        """Whether nobody else has taken over. In a write, that stays so until the commit."""
        return True


class Database(ABC):
    """One study's tables, opened when they are needed, for any thread.

    A fault that may pass is an OutageError. A transaction that raises one has left no trace.
    """

    def __init__(self, location: Location) -> None:
        require_recent_sqlite()  # Even another database's tables are worked out in it.
        self.location = location
        self.thread_lock = threading.RLock()
        """Held by the thread that is in a transaction."""
        self.foreign_writes = 0
        """How often a transaction has found that another connection had committed."""
        self.on_foreign_write: Callable[[], None] = lambda: None
        """Called as such a transaction begins, and as the first after a rollback does."""
        self.is_patient: Callable[[], bool] = lambda: False
        """Whether to go on waiting, however long, to learn if a commit arrived."""
        self._active: Statements | None = None
        self._undoings: list[Callable[[], object]] = []

    @property
    def db(self) -> Statements:
        """Those of the transaction in progress."""
        assert self._active is not None, "Use a ledger inside a transaction."
        return self._active

    @contextmanager
    def transaction(self, *, write: bool = True, keep: bool = True) -> Iterator[None]:
        """All or nothing, one writer at a time, and on disk when it ends. An inner one joins it.

        Without `write`, a snapshot that blocks nobody. Without `keep`, a dry run.
        """
        with self.thread_lock:
            if self._active is not None:
                yield
                return
            is_kept = False
            try:
                self._active, has_changed = self._begin(write, keep)
                if has_changed:
                    self.foreign_writes += 1
                    self.on_foreign_write()
                yield
                if keep:
                    self.commit()
                    is_kept = True
            except Exception as error:
                if (fault := self._translated(error)) is None:
                    raise
                raise fault from error
            finally:
                self._active, undoings, self._undoings = None, self._undoings, []
                self._end(is_kept)
                for undo in () if is_kept else reversed(undoings):
                    undo()

    def on_rollback(self, undo: Callable[[], object]) -> None:
        """Call this if the transaction in progress is not kept. Outside one, it does nothing."""
        if self._active is not None:
            self._undoings.append(undo)

    def commit(self) -> None:
        self._commit()

    def now(self) -> float:
        """The one clock of all who use this ledger, in seconds."""
        return time.time()

    def upgrade(self) -> None:  # noqa: B027
        """Bring the format up to date now, and not at the first write."""

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def create(self, fill: Callable[[Statements], None]) -> None:
        """Make the tables and fill them, whole or not at all. FileExistsError if they are there."""

    @abstractmethod
    def claim(self, shared: bool) -> Claim:
        """Raises LedgerError if a living scheduler is in the way."""

    @abstractmethod
    def was_written_elsewhere(self, known_writes: int) -> bool:
        """For one with a claim: whether another has committed since that count. It never waits."""

    @abstractmethod
    def close(self) -> None:
        """It opens again when it is next needed."""

    @abstractmethod
    def _begin(self, write: bool, keep: bool) -> tuple[Statements, bool]:
        """Also returns whether anything that was read before may be out of date."""

    @abstractmethod
    def _commit(self) -> None: ...

    @abstractmethod
    def _end(self, is_kept: bool) -> None:
        """Roll back unless it is kept. It raises nothing."""

    def _translated(self, error: Exception) -> Exception | None:
        """Our own error for one of the driver's."""
        return None
