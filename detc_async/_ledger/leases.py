"""Who holds which pull, and until when."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

from .._values import id_text
from .lookup import Lookup
from .sql import leases as sql
from .statements import Row, Statements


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
    """The leader, if they were shown it with no pull."""


class LeaseBook:
    """The `leases` table. It remembers past holders too, so that their late answers count."""

    def __init__(self, db: Callable[[], Statements]) -> None:
        self._db = db
        self.forget()

    def forget(self) -> None:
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

    def note_sighting(self, participant: str, arm: str) -> None:
        self._db().insert(sql.SIGHTINGS, [(participant, arm)])
        self._histories.changed([participant])


def _grant(row: Row) -> Grant:
    return Grant._make(row[1:6])


def _ending_with(grant: Grant, holders: list[Grant] | None) -> list[Grant]:
    return [*(old for old in holders or () if old.participant != grant.participant), grant]
