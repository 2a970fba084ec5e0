"""Who holds which pull, and until when."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Literal, NamedTuple

from .._values import id_text
from .aliases import AliasBook
from .lookup import Lookup
from .sql import leases as sql
from .statements import Row, Statements

Uncounted = Literal["full", "spent", "outage", "old_code"]
"""Why someone was shown an arm with no pull: the round was full, the budget was spent, the ledger
could not say, or the app did not know every arm of the round."""


class Grant(NamedTuple):
    participant: str
    pull: int
    session: str | None
    taken_at: float
    expires_at: float

    @property
    def source(self) -> str | None:
        """The name under which the holder's answer is kept."""
        return id_text(self.session or self.participant)


class History(NamedTuple):
    last_grant: Grant | None = None
    arm_sighted: str | None = None
    """The one that they were shown with no pull."""


class LeaseBook:
    """The `leases` table. It remembers past holders too, so that their late answers count."""

    def __init__(self, db: Callable[[], Statements]) -> None:
        self._db, self.aliases = db, AliasBook(db)
        self.forget()

    def forget(self) -> None:
        self.aliases.forget()
        self._mark: int | None = None
        self._histories = Lookup(self._read_histories)
        self._holders = Lookup(self._read_holders)

    def expect_participants(self, participants: Iterable[str]) -> None:
        self._histories.expect(participants)

    def expect_pulls(self, pulls: Iterable[int]) -> None:
        self._holders.expect(pulls)

    def _read_histories(self, participants: list[str]) -> dict[str, History]:
        rows = self._db().rows(sql.HISTORY_OF, names=participants)
        grants = {row[1]: _grant(row) for row in rows if row[0] is not None}
        arms = {row[1]: row[-1] for row in rows if row[0] is None}
        return {name: History(grants.get(name), arms.get(name)) for name in grants | arms}

    def _read_holders(self, pulls: list[int]) -> dict[int, list[Grant]]:
        found: dict[int, list[Grant]] = {}
        for grant in map(_grant, self._db().rows(sql.LEASES_ON, pulls=pulls)):
            found.setdefault(grant.pull, []).append(grant)
        return found

    def put(self, *grants: Grant) -> None:
        rows = [(number, *grant) for number, grant in enumerate(grants, self.mark() + 1)]
        self._db().insert(sql.LEASES, rows)
        self._mark = self.mark() + len(grants)
        self._histories.changed(grant.participant for grant in grants)
        for grant in grants:
            self._holders.revise(grant.pull, partial(_ending_with, grant))

    def remove(self, grant: Grant) -> None:
        self._db().run(sql.REMOVE_LEASE, participant=grant.participant, pull=grant.pull)
        self._histories.changed([grant.participant])
        self._holders.changed([grant.pull])

    def visitors(self) -> tuple[int, int]:
        """How many were lent a pull, and how many were only shown the leader."""
        return self._db().rows(sql.COUNT_VISITORS)[0]

    def uncounted(self) -> dict[Uncounted, int]:
        return dict(self._db().rows(sql.SIGHTINGS_BY_CAUSE))

    def answered_again(self) -> int:
        """How many pulls have a second answer from their holder, which does not count."""
        return int(self._db().value(sql.COUNT_SECOND_ANSWERS))

    def any(self) -> bool:
        return self.mark() > 0

    def history(self, participant: str) -> History | None:
        """None for someone who has been shown nothing."""
        return self._histories.get(participant)

    def last_of(self, participant: str) -> Grant | None:
        return (self.history(participant) or History()).last_grant

    def holders(self, pull: int) -> Sequence[Grant]:
        """In the order in which they had it."""
        return self._holders.get(pull) or ()

    def last_on(self, pull: int, participant: str | None = None) -> Grant | None:
        grants = reversed(self.holders(pull))
        return next((one for one in grants if participant in (None, one.participant)), None)

    def in_sessions(self, sessions: Iterable[str]) -> list[Grant]:
        return list(map(_grant, self._db().rows(sql.LEASES_IN, sessions=list(sessions))))

    def between(self, first: int, end: int) -> dict[int, Grant]:
        """The last holder of each of these pulls."""
        rows = self._db().stream(sql.LEASES_BETWEEN, first=first, end=end)
        return {grant.pull: grant for grant in map(_grant, rows)}

    def end_of_lent(self, first: int, end: int) -> int:
        """One past the last of these pulls that was lent, or else 0."""
        last: int | None = self._db().value(sql.LAST_PULL_LENT, first=first, end=end)
        return 0 if last is None else last + 1

    def mark(self) -> int:
        """Where the table now ends, for `after`."""
        if self._mark is None:
            self._mark = int(self._db().value(sql.LAST_LEASE_NUMBER))
        return self._mark

    def after(self, mark: int) -> list[Grant]:
        rows = [] if mark == self._mark else self._db().rows(sql.LEASES_AFTER, mark=mark)
        if rows:
            self._mark = max(self._mark or 0, rows[-1][0])
        return list(map(_grant, rows))

    def note_sightings(self, arms: Mapping[str, str], why: Uncounted) -> None:
        self._db().insert(sql.SIGHTINGS, arms.items(), why=why)
        self._histories.changed(arms)


def _grant(row: Row) -> Grant:
    return Grant._make(row[1:6])


def _ending_with(grant: Grant, holders: list[Grant] | None) -> list[Grant]:
    return [*(old for old in holders or () if old.participant != grant.participant), grant]
