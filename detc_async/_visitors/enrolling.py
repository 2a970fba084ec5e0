"""Gives each person one arm for the whole study. Use it in a transaction."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from .._experiment import Experiment
from .._ledger.leases import LeaseBook, Uncounted
from .leader import Leader
from .lending import Lender, Visit, WhenFull

# How long a lease lasts in a study that was made with no deadline.
_A_DAY = 86_400.0


class Showing(NamedTuple):
    """What one deploy of an app may show, as the study stands."""

    in_play: frozenset[str]
    """The arms that it knows, less those that are retired."""
    stand_in: str
    winner: str | None = None
    """Once the study has ended."""

    def in_place_of(self, own: str | None) -> str:
        arm = self.winner or own
        return arm if arm is not None and arm in self.in_play else self.stand_in


class Enrolled(NamedTuple):
    arms: dict[str, str]
    lent_to: dict[str, str]
    """The names that got a pull just now, each with its holder."""


def own_arms(experiment: Experiment, book: LeaseBook, names: Iterable[str]) -> dict[str, str]:
    """Of those who have been shown one. It writes nothing."""
    return _arms_by(experiment, book, book.aliases.holders_of(names))


def _arms_by(experiment: Experiment, book: LeaseBook, holders: Mapping[str, str]) -> dict[str, str]:
    book.expect_participants(holders.values())
    histories = {name: found for name, holder in holders.items() if (found := book.history(holder))}
    experiment.store.expect([grant.pull for grant, _ in histories.values() if grant])
    return {
        name: experiment.arm_of(grant.pull) if grant else sighted or ""
        for name, (grant, sighted) in histories.items()
    }


class Enroller:
    """For code that knows these `arms`. The study may have others, from newer code.

    With None, the code shows whatever the ledger has.
    """

    def __init__(
        self, experiment: Experiment, book: LeaseBook, arms: Collection[str] | None, fallback: str
    ) -> None:
        self._experiment, self._book, self._arms, self._fallback = experiment, book, arms, fallback
        self._lender, self._leader = Lender(experiment, book), Leader(experiment)

    @property
    def _known(self) -> Collection[str]:
        return self._experiment.spec.arms if self._arms is None else self._arms

    def showing(self, now: float) -> Showing:
        experiment, fallback = self._experiment, self._fallback
        in_play = [arm for arm in self._known if arm not in experiment.spec.retired]
        stand_in = fallback if fallback in in_play or not in_play else in_play[0]
        winner = self._leader.at(now) if experiment.is_finished() else None
        return Showing(frozenset(in_play), stand_in, winner)

    def enrol(self, names: Iterable[str], shown: Mapping[str, str], now: float) -> Enrolled:
        """`shown` has the arms that people saw while the ledger could not say.

        Those with no pull keep them. They would not be a fair trial of any other.
        """
        experiment, book = self._experiment, self._book
        holders = book.aliases.holders_of([*shown, *names])
        arms = _arms_by(experiment, book, holders)
        strangers = {name: holder for name, holder in holders.items() if name not in arms}
        if not strangers or experiment.is_finished():
            return Enrolled(arms, {})
        given = {holder: shown[name] for name, holder in strangers.items() if name in shown}
        newcomers = [holder for holder in dict.fromkeys(strangers.values()) if holder not in given]
        book.note_sightings(given, "outage")
        lent, why = self._lend(newcomers, now) if newcomers else ({}, None)
        if why and not experiment.is_finished():
            arm = self.showing(now).in_place_of(experiment.chosen() if why == "spent" else None)
            book.note_sightings(rest := {name: arm for name in newcomers if name not in lent}, why)
            given |= rest
        given |= lent
        arms |= {name: given[holder] for name, holder in strangers.items() if holder in given}
        return Enrolled(arms, {name: one for name, one in strangers.items() if one in lent})

    def _lend(self, names: list[str], now: float) -> tuple[dict[str, str], Uncounted | None]:
        """The arms of those who got a pull, and why the others got none."""
        experiment, spec = self._experiment, self._experiment.spec
        waiting = experiment.advance(now)
        # To pass over an arm's pulls would leave that arm with the visitors of newer code alone.
        asked = {arm for round_ in waiting for arm in round_.asked} - spec.retired
        if not asked.issubset(self._known):
            return {}, "old_code"
        experiment.store.on_rollback(self._lender.forget)
        seconds = experiment.rules.deadline or _A_DAY
        when_full: WhenFull = "share" if experiment.policy.can_replan else "wait"
        visits = [Visit(name, None, seconds, False, when_full, None) for name in names]
        leases = self._lender.lend_to_holders(visits, waiting, now)
        lent = {name: lease.pull.arm for name, lease in zip(names, leases, strict=True) if lease}
        return lent, None if len(lent) == len(names) else "spent"

    def undo(self, holder: str, lent_at: float, now: float) -> None:
        """For a pull that nobody was shown, unless another process has counted an event for it."""
        grant = self._book.last_of(holder)
        if grant and not self._experiment.store.answers([grant.pull]):
            self._experiment.store.on_rollback(self._lender.forget)
            self._lender.undo(holder, lent_at, now)
