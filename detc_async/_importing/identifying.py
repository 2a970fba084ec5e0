"""Which pull a row is about: by its id, by its recipient's key, or by its visit to a study link."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import TypeVar

from .._errors import InputError, quoted
from .._experiment.pulls import state_by_answers
from .._experiment.rounds import Round
from .._ledger.experiment import LedgerExperiment
from .._progress import with_progress
from .._values import in_chunks

T = TypeVar("T")


class Identifier:
    """Use it inside a transaction."""

    def __init__(self, experiment: LedgerExperiment) -> None:
        self._experiment, self._store = experiment, experiment.store
        self.leases = experiment.store.leases
        self.knows_keys = bool(experiment.store.recipients.columns())
        latest = experiment.store.latest()
        self._issued = latest.end if latest else 0
        self._doubtful: dict[tuple[int, str | None], float | None] = {}
        self._rejected_rows: set[tuple[int, str | None]] = set()
        self._has_warned = False
        self._gaps: dict[Round, bool] = {}
        self._by_id: dict[str, int] = {}
        self._by_key: dict[str, list[int]] = {}
        self._by_session: dict[str | None, list[int]] = {}

    def looking_ahead(self, rows: Iterable[T], name_of: Callable[[T], str]) -> Iterator[T]:
        """The same rows. Ask only about the one in hand: their names are looked up in chunks."""
        return chain.from_iterable(self.in_chunks(rows, name_of))

    def in_chunks(self, rows: Iterable[T], name_of: Callable[[T], str]) -> Iterator[list[T]]:
        experiment = self._experiment
        for chunk in with_progress("Reading", in_chunks(rows)):
            names = list(map(name_of, chunk))
            numbers = zip(names, experiment.ids.numbers_of(names), strict=True)
            self._by_id = {name: n for name, n in numbers if n is not None and n < self._issued}
            if self.knows_keys:
                self._by_key = self._store.recipients.pulls_of(names)
            self._by_session = {}
            for grant in self.leases.in_sessions(names) if self.leases.any() else ():
                self._by_session.setdefault(grant.session, []).append(grant.pull)
            pulls = [
                *self._by_id.values(),
                *chain(*self._by_key.values(), *self._by_session.values()),
            ]
            self._store.expect(pulls)
            self.leases.expect_pulls(pulls)
            yield chunk

    def plainly_out(self) -> dict[str, int]:
        """The chunk's names that need no closer look, with their pulls."""
        latest = self._store.latest()
        if latest is None or not self._by_key or latest.has_gaps:
            return self._by_id
        out = range(latest.first, latest.untouched_from)
        return {k: its[0] for k, its in self._by_key.items() if len(its) == 1 and its[0] in out}

    def pull_of(self, name: str) -> int | None:
        """The pull with this id, or the one that went out to the recipient with this key."""
        if name in self._by_id:
            return self._by_id[name]
        pull, *others = self._by_key.get(name, [-1])
        if others:
            raise InputError(
                f"{quoted(name)} could be any of {len(others) + 1} recipients, whose keys differ "
                "only in letter case. Spell it as the list does."
            )
        return pull if pull >= 0 and self._went_out(pull) else None

    def _went_out(self, pull: int) -> bool:
        if (round_ := self._store.round_of(pull)) is None or pull >= round_.untouched_from:
            return False
        if round_ not in self._gaps:
            self._gaps[round_] = round_.has_gaps
        return not self._gaps[round_] or bool(self._store.spans_between(pull, pull + 1))

    def pulls_in(self, session: str) -> list[int]:
        """In the order in which they were lent."""
        return self._by_session.get(session, [])

    def is_stranger(self, name: object) -> bool:
        """Of a name with no pull: whether it is a person's, and no broken or foreign pull id."""
        spec = self._experiment.spec
        return bool(self.knows_keys and name) and not str(name).lower().startswith(spec.id)

    def session_behind(
        self, pull: int, value: float | None, warn: Callable[[], object]
    ) -> str | None:
        """For a survey that did not save the session: this answer's, or else the last."""
        standing = self._store.answers([pull]).get(pull, ())
        for answer in sorted(standing, key=lambda answer: answer.state != "counted"):
            # A second row with a rejected answer's value is its replacement's.
            if answer.value == value and (pull, answer.source) not in self._rejected_rows:
                if answer.state == "withdrawn":
                    self._rejected_rows.add((pull, answer.source))
                return answer.source
        grants = self.leases.holders(pull)
        session = grants[-1].session if grants else None
        if session and not self._has_warned and len(grants) > 1:
            self._has_warned = True
            warn()
        return session

    def participant_behind(self, pull: int, source: str | None) -> str | None:
        """Whoever held the pull in that session, or its only holder."""
        grants = self.leases.holders(pull)
        matching = [grant for grant in grants if grant.source == source] or grants
        return matching[0].participant if len(matching) == 1 else None

    def is_unclear_whose(self, pull: int, session: str, value: float | None) -> bool:
        """Whether, with its earlier rows, a withdrawn answer can't be told from its replacement."""
        if len(self.leases.holders(pull)) < 2:
            return False
        standing = self._store.answers([pull]).get(pull, ())
        if state_by_answers(standing) != "withdrawn":
            return False
        return self._doubtful.setdefault((pull, session), value) != value
