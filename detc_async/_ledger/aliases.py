"""The names that belong to one person."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from .sql import leases as sql
from .statements import Statements


class Alias(NamedTuple):
    name: str
    holder: str
    """The name whose lease stands for the whole person."""
    is_anonymous: bool = False


class Version(NamedTuple):
    """While it stays the same, whoever has an arm keeps it."""

    aliases: int
    erasures: int


class AliasBook:
    def __init__(self, db: Callable[[], Statements]) -> None:
        self._db = db
        self.forget()

    def forget(self) -> None:
        self._version: Version | None = None

    def version(self) -> Version:
        if self._version is None:
            self._version = Version._make(self._db().rows(sql.VERSION_OF_NAMES)[0])
        return self._version

    def of(self, names: Iterable[str]) -> dict[str, Alias]:
        """Someone with a single name is their own holder."""
        found = {name: Alias(name, name) for name in names}
        if found and self.version().aliases:
            rows = self._db().rows(sql.ALIASES_OF, names=list(found))
            found |= {name: Alias(name, holder, bool(flag)) for name, holder, flag in rows}
        return found

    def holders_of(self, names: Iterable[str]) -> dict[str, str]:
        return {name: alias.holder for name, alias in self.of(names).items()}

    def names_under(self, holders: Iterable[str]) -> list[str]:
        return [name for (name,) in self._db().rows(sql.NAMES_UNDER, names=list(holders))]

    def changed_after(self, number: int) -> list[str]:
        return [name for (name,) in self._db().rows(sql.ALIASES_AFTER, number=number)]

    def join(self, anonymous: Alias, account: Alias, holder: str) -> None:
        """`holder` is that of one of the two. It becomes that of all the names of both."""
        version = self.version()
        number = version.aliases + 1
        other = account.holder if holder == anonymous.holder else anonymous.holder
        self._db().run(sql.MOVE_ALIASES, old=other, new=holder, number=number)
        rows = [(anonymous.name, True), (account.name, account.is_anonymous)]
        self._db().insert(sql.ALIASES, rows, holder=holder, number=number)
        self._version = version._replace(aliases=number)
