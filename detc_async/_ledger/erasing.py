"""Where people's names are stored, and taking them out. Use it in a transaction."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from .sql import erasing as sql
from .tables import Tables


@dataclass
class Trace:
    """All that the ledger has under one name."""

    pulls_held: set[int] = field(default_factory=set)
    pulls_answered: set[int] = field(default_factory=set)
    sessions: set[str] = field(default_factory=set)
    has_set: bool = False


class NameTables(Tables):
    def traces(self, names: Collection[str], sources_too: bool) -> dict[str, Trace]:
        """With `sources_too`, an answer with no rater is taken to be from its source."""
        db, given, found = self.db, list(names), dict[str, Trace]()
        for name, pull, session in db.rows(sql.LEASES_OF, names=given):
            found.setdefault(name, Trace()).pulls_held.add(pull)
            found[name].sessions.update(filter(None, [session]))
        for (name,) in db.rows(sql.SIGHTED_AMONG, names=given):
            found.setdefault(name, Trace())
        for name, session in db.rows(sql.SETS_OF, names=given):
            found.setdefault(name, Trace()).has_set = True
            found[name].sessions.update(filter(None, [session]))
        answered = sql.PULLS_RATED_BY_OR_FROM if sources_too else sql.PULLS_RATED_BY
        for name, pull in db.rows(answered, names=given):
            found.setdefault(name, Trace()).pulls_answered.add(pull)
        return found

    def erase(self, stand_ins: Mapping[str, str]) -> None:
        """Each name's leases lose it, and its set takes the name that stands in for it."""
        for name, new in stand_ins.items():
            for statement in sql.ERASE_NAME:
                self.db.run(statement, name=name)
            self.db.run(sql.RENAME_SET, name=name, new=new)
        self.db.run(sql.COUNT_ERASURE)

    def drop_notes(self, tells_of_them: Callable[[str], bool]) -> None:
        notes = self.db.stream(sql.ALL_NOTES)
        self.db.run(sql.DROP_NOTES, numbers=[n for n, reason in notes if tells_of_them(reason)])

    def unwiped(self) -> int:
        """The number of the last erasure, if what it took out may still lie in free pages."""
        ((count, wiped),) = self.db.rows(sql.ERASURES)
        return int(count) if count > wiped else 0

    def note_wiped(self, count: int) -> None:
        self.db.run(sql.NOTE_WIPED, count=count)
