"""The raters' sets, and each screen that they were shown."""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Literal, NamedTuple

from .._pairs import pair_key
from .sql import sets as sql
from .tables import Tables

SetState = Literal["open", "lapsed", "stalled", "done", "screened", "withdrawn", "excluded"]
"""A set is "stalled" by samples that don't load, "withdrawn" by a platform's review, and
"excluded" by the owner."""
ScreenOutcome = Literal["rated", "broken", "replaced", "passed", "failed"]
"""A screen is "broken" if its rater says so, and "replaced" if the server has lost its file."""


@dataclass(slots=True)
class RaterSet:
    number: int
    participant: str
    session: str | None
    state: SetState
    ratings_left: int
    checks_left: int
    started_at: float
    expires_at: float
    ended_at: float | None = None
    consented_at: float | None = None

    @property
    def source(self) -> str:
        """The name of its answers' work, as for a lease."""
        return self.session or self.participant


_row_of = attrgetter(*RaterSet.__annotations__)


class Screen(NamedTuple):
    set_number: int
    position: int
    token: str
    sample: int
    pull: int | None
    shown_at: float
    outcome: ScreenOutcome | None = None
    seconds: float | None = None
    rating: float | None = None
    rival: int | None = None
    """The sample that is shown second. A check has its own."""
    is_swapped: bool = False
    """Whether a check is shown after the sample that it beats."""


def numbers_of(sample: int, rival: int | None) -> frozenset[int]:
    """A pair is the same to its rater in either order."""
    return frozenset({sample} if rival is None else {sample, rival})


def key_shown(arm: str, rivals_arm: str | None) -> str:
    """The name under which a round counts a screen."""
    return arm if rivals_arm is None else pair_key(arm, rivals_arm)


class Seen(NamedTuple):
    """What a rater was shown on one screen."""

    sample: int
    arm: str | None
    rival: int | None
    rivals_arm: str | None
    place: int
    item: str
    is_skipped: bool

    @property
    def shown(self) -> frozenset[int]:
        return numbers_of(self.sample, self.rival)

    @property
    def key(self) -> str | None:
        return self.arm and key_shown(self.arm, self.rivals_arm)


class Progress(NamedTuple):
    has_answered: bool
    ends_in_a_skip: bool


class OpenSets(NamedTuple):
    raters: int
    owed: int
    """The ratings that are reserved for them, and have not been shown yet."""


class CheckRecord(NamedTuple):
    sample: int
    failed: int
    met: int


class SetTables(Tables):
    def _sets(self, query: str, **values: object) -> list[RaterSet]:
        return [RaterSet(*row) for row in self.db.rows(query, **values)]

    def all(self) -> list[RaterSet]:
        return self._sets(sql.ALL_SETS)

    def of(self, participant: str) -> RaterSet | None:
        return next(iter(self._sets(sql.SET_OF, participant=participant)), None)

    def in_session(self, session: str) -> RaterSet | None:
        return next(iter(self._sets(sql.SET_IN_SESSION, session=session)), None)

    def get(self, number: int) -> RaterSet:
        return self._sets(sql.SET_BY_NUMBER, number=number)[0]

    def expired(self, now: float) -> list[RaterSet]:
        return self._sets(sql.EXPIRED_SETS, now=now)

    def progress(self) -> dict[int, Progress]:
        """By set."""
        return {
            number: Progress(
                has_answered=answered is not None,
                ends_in_a_skip=skipped is not None and (answered is None or skipped > answered),
            )
            for number, answered, skipped in self.db.rows(sql.LAST_POSITIONS)
        }

    def next_number(self) -> int:
        return int(self.db.value(sql.NEXT_SET_NUMBER))

    def save(self, one: RaterSet) -> None:
        self.db.insert(sql.SETS, [_row_of(one)])

    def open(self) -> OpenSets:
        return OpenSets(*self.db.rows(sql.COUNT_OPEN_SETS)[0])

    def screens(self, set_number: int) -> list[Screen]:
        return list(map(Screen._make, self.db.rows(sql.SCREENS_OF_SET, number=set_number)))

    def screen(self, token: str) -> Screen | None:
        row = self.db.row(sql.SCREEN_BY_TOKEN, token=token)
        return Screen._make(row) if row else None

    def save_screen(self, screen: Screen) -> None:
        self.db.insert(sql.SCREENS, [(*screen[:-1], int(screen.is_swapped))])

    def seen_by(self, set_number: int) -> list[Seen]:
        return list(map(Seen._make, self.db.rows(sql.SEEN_BY_SET, number=set_number)))

    def shown_with_pulls(
        self, first: int, end: int
    ) -> Iterator[tuple[int, int, str, float | None]]:
        """Each of these pulls, with its item's place and name, and the seconds that it took."""
        return self.db.stream(sql.ITEMS_SHOWN, first=first, end=end)

    def consents_to(self, first: int, end: int) -> dict[int, float]:
        """For each of these pulls: when its rater agreed to take part, if they were asked."""
        return dict(self.db.stream(sql.CONSENTS, first=first, end=end))

    def check_records(self) -> list[CheckRecord]:
        return list(map(CheckRecord._make, self.db.rows(sql.CHECK_RECORDS)))

    def note_check(self, sample: int, has_failed: bool) -> None:
        self.db.run(sql.NOTE_CHECK, number=sample, failed=int(has_failed))
