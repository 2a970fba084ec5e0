"""The `Context` that a run gives its backend."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from .._experiment import CALLS_KEPT_AS, UNCONFIRMED_KEPT_AS, Experiment
from .._experiment.rounds import Round
from .._values import Outcome, Pull, Totals
from .._visitors.lending import Lease, Places, Visit, WhenFull
from .._visitors.tracking import Occurrence, Tracked
from ..backends._backend import Answer, Backend, Context
from ..backends._outage import Outage
from ..events import Event, Notice
from .feed import Feed
from .group_commit import GroupCommit
from .intake import Intake
from .store_thread import StoreThread

# A hand-out is stored with the next replies, or after this long.
_HAND_OUT_SECONDS = 0.05

T = TypeVar("T")


class RunContext(Context):
    """It holds all that the backend and the scheduler's loop share."""

    def __init__(
        self,
        experiment: Experiment,
        backend: Backend,
        emit: Callable[[Event], None],
        outage: Outage,
    ) -> None:
        self._experiment, self._backend, self._emit = experiment, backend, emit
        spec, rules = experiment.spec, experiment.rules
        self.arms, self.rewards, self.seed = spec.arms, spec.rewards, spec.seed
        self.window = (rules.deadline or math.inf) if rules.on_timeout == "zero" else None
        self.horizon, self.pairs = spec.horizon, spec.pairs
        self.resumed_at, self.settled_before = None, 0
        self.open_rounds, self.finished = {}, False

        self.store_thread = StoreThread(experiment, emit, outage)
        self._claim = ledger.claim if (ledger := self.store_thread.ledger) else None
        self.feed = Feed(experiment)
        self.intake = Intake(experiment, self.feed)
        self.personal = self.intake.outbox.stores_first
        self.counted_rounds: dict[int, Round] = {}
        self.withheld: set[str] = set()
        self.some_were_lost = False
        self.due = self.waiting_until = -math.inf
        """When the loop must next look at the experiment, and when its `receive` will end."""
        self._ended = False
        self._group: GroupCommit | None = None
        may_wait = self.store_thread.ledger is None and not backend.backend_traits.reports_hand_outs
        self._hand_out_seconds = min(
            math.inf if may_wait else _HAND_OUT_SECONDS,
            rules.deadline or math.inf,
            _HAND_OUT_SECONDS if rules.within else math.inf,  # The first starts the clock.
        )

    def read_position(self) -> None:
        store = self._experiment.store
        with store.transaction(write=False):
            self.intake.load()
            if latest := store.latest():
                self.resumed_at = latest.closed_at or latest.started_at or latest.opened_at
                self.settled_before = latest.first + latest.rewarded
            self.set_open_rounds(
                {r.number: self._experiment.last_call(r) for r in self._experiment.awaited_rounds()}
            )

    def set_open_rounds(self, last_calls: dict[int, float]) -> None:
        """Take up the rounds that are waited for, and any amendment."""
        self.open_rounds = last_calls
        self.arms = self._experiment.spec.arms

    def end(self) -> None:
        """Lend no new pulls from now on."""
        self._ended = True
        if self._group is not None:
            self._group.running = False

    def look_within(self, seconds: float) -> None:
        if seconds < math.inf and (due := self._backend.now() + seconds) < self.due:
            self.due = due
            if due < self.waiting_until:
                self._backend.interrupt_receive()

    @property
    def experiment_id(self) -> str:
        return self._experiment.spec.id

    @property
    def retired(self) -> frozenset[str]:
        return self._experiment.spec.retired

    def notify(self, message: str) -> None:
        self._emit(Notice(self._backend.now(), message))

    def resend(self) -> None:
        self.some_were_lost = True
        self.look_within(0)

    def awaits(self, pull: Pull) -> bool:
        until = self.open_rounds.get(pull.round, -math.inf)
        in_time = until == math.inf or self._backend.now() <= until
        spec = self._experiment.spec
        is_wanted = in_time and not (spec.barred and spec.key_of(pull) in spec.barred)
        is_wanted = is_wanted and not (pull.id in self.withheld or self._experiment.reason_to_stop)
        may_go = is_wanted and self.is_surely_in_charge()
        if not may_go and (self.personal or is_wanted):
            (self.intake.unwanted if self.personal else self.feed.withheld).append(pull.id)
            self.intake.unwanted_at = self._backend.now()
            self.look_within(0)
        return may_go

    def is_surely_in_charge(self) -> bool:
        """After a freeze or an outage, another machine may have taken over."""
        return self._claim is None or self._claim.is_sure()

    async def take_back(self, pull_ids: Iterable[str]) -> None:
        experiment, ids = self._experiment, list(pull_ids)

        def write() -> None:
            if not self.personal:
                self.intake.store()  # Word of their hand-out may still be waiting.
            with experiment.store.transaction():
                self.intake.outbox.take_back(experiment.ids.numbers_of(ids), self._backend.now())

        if ids and (self.personal or self.store_thread.ledger):
            await self.store_thread.call(write)
            self.look_within(0)

    def handed_out(self, pull_ids: Iterable[str]) -> None:
        self.intake.handed_out_at = now = self._backend.now()
        self.intake.hand_outs.extend(pull_ids)
        if now + self._hand_out_seconds < self.due:
            self.look_within(self._hand_out_seconds)

    def count_calls(self, count: int) -> None:
        if self.store_thread.ledger:  # With none, there is no status to show them.
            self.intake.calls += count

    def redo_mark(self, pull_id: str) -> str | None:
        if not (marks := self.feed.redo_marks):
            return None
        pull = self._experiment.ids.number_of(pull_id)
        return None if pull is None or pull not in marks else repr(marks[pull])

    async def answers(self, pull_ids: Iterable[str]) -> dict[str, Sequence[Answer]]:
        experiment = self._experiment
        ours = {
            id_: pull for id_ in pull_ids if (pull := experiment.ids.number_of(id_)) is not None
        }

        def read() -> dict[str, Sequence[Answer]]:
            with experiment.store.transaction(write=False):
                found = experiment.store.answers(list(ours.values()))
            return {
                pull_id: [Answer(*kept[:5]) for kept in found.get(pull, ())]
                for pull_id, pull in ours.items()
            }

        return await self.store_thread.call(read)

    async def lend(
        self,
        participant: str,
        *,
        seconds: float,
        session: str | None = None,
        repeat: bool = False,
        when_full: WhenFull = "wait",
        admit: Callable[[], bool] | None = None,
    ) -> Lease | None:
        visit = Visit(participant, session, seconds, repeat, when_full, admit)
        lease: Lease | None = await self._group_commit().submit(visit)
        return lease

    async def answer(
        self, pull_id: str, reward: float, participant: str | None = None
    ) -> Outcome | None:
        outcome: Outcome | None = await self._group_commit().submit((pull_id, reward, participant))
        return outcome

    async def track(self, event: Occurrence) -> Tracked:
        outcome: Tracked = await self._group_commit().submit(event)
        return outcome

    async def transact(self, work: Callable[[Experiment, float], T]) -> T:
        """`work` is given the experiment and the time, in a transaction that others share."""
        result: T = await self._group_commit().submit(partial(work, self._experiment))
        return result

    async def renew(self, seconds: Mapping[str, float]) -> Places:
        return await self.store_thread.call(self._group_commit().renew, seconds)

    async def kept(self) -> dict[str, Any]:
        def read() -> dict[str, Any]:
            with self._experiment.store.transaction(write=False):
                kept = self._experiment.store.kept()
            return {
                name: kept[name]
                for name in kept
                if name not in (UNCONFIRMED_KEPT_AS, CALLS_KEPT_AS)
            }

        return await self.store_thread.call(read)

    async def keep(self, values: Mapping[str, Any]) -> None:
        def write() -> None:
            with self._experiment.store.transaction():
                if ledger := self.store_thread.ledger:
                    ledger.require_claim()
                self._experiment.store.keep(values)
                self.intake.store_calls()

        await self.store_thread.call(write)

    def undo_given_up(self) -> None:
        if self._group is not None:
            self._group.undo_given_up()

    def _group_commit(self) -> GroupCommit:
        if self._group is None:
            now = self._backend.now
            self._group = GroupCommit(self._experiment, self.store_thread, now, self.look_within)
            self._group.running = not self._ended
        return self._group

    def tally(
        self,
        round_number: int,
        handed_out: Mapping[str, int],
        rewards: Mapping[str, Totals],
        silent: Mapping[str, int],
    ) -> None:
        round_ = self.counted_rounds[round_number]
        self._experiment.record_counts(round_, handed_out, rewards, silent, self._backend.now())
        if round_.tally.are_all_answered():
            del self.counted_rounds[round_number]
        self.look_within(0)
