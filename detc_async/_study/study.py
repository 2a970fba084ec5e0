"""`Study`: all that the file commands do, as plain calls."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, Self

from .._bandit import PolicyFunction
from .._durations import Duration
from .._errors import InputError, counted, require_count
from .._experiment.answers import Combine
from .._experiment.spec import Arms, OnTimeout, Rules, Spec, silence_warning
from .._ledger.leases import LeaseBook
from .._ledger.ledger import Ledger
from .._ledger.opening import open_experiment
from .._logging import broadcaster
from .._report.snapshot import Snapshot
from .._report.status import RoundStatus, Status, round_status, status_of
from .._tables.arms_file import read_arms
from .._tables.numbers import Labels
from .._tables.reader import Hints
from .._tables.writer import require_writable
from .._values import Pull, Reply, RewardRange
from ..events import Event, Notice, SetAside
from ..policies._policy import as_policy, fitted, minimizing, warning_for
from .given import given_results
from .importing import record_results
from .outputs import Output, check_output, write_rows
from .pulls import Rows, answers_table, batch_table, listed_runs, pulls_table
from .results import Columns, read_results

FilePath = str | PathLike[str]
Subscriber = Callable[[Event], object]

LONGEST_LIST = 2_000_000
_NOTES_SHOWN = 20
_REASONS_SHOWN = 5


@dataclass(frozen=True, slots=True)
class Recorded:
    """How many rows had each outcome. `reasons` tells of the first bad and conflicting ones."""

    new: int
    repeated: int
    conflicting: int
    blank: int
    withdrawn: int
    revised: int
    bad: int
    failed: int
    reasons: list[str]


class Study:
    """An experiment in a ledger. Get one from `create` or `open`, and close it, or use `with`.

    Calls block, and need no event loop. Other processes may use the ledger meanwhile.
    """

    def __init__(
        self, ledger: FilePath, policy: PolicyFunction | str | None, on_event: Subscriber | None
    ) -> None:
        self._policy = None if policy is None else as_policy(policy)
        self._experiment = open_experiment(Path(ledger))
        self._ledger = self._experiment.store
        self._emit = self._experiment.emit = on_event or broadcaster(None)

    @classmethod
    def create(
        cls,
        ledger: FilePath,
        policy: PolicyFunction | str = "detc-auto",
        *,
        arms: Arms | PathLike[str],
        horizon: int | None = None,
        rewards: str | tuple[float, float] | None = None,
        seed: int | None = None,
        minimize: bool | None = None,
        combine: Combine | None = None,
        quorum: float | None = None,
        deadline: Duration | None = None,
        on_timeout: OnTimeout | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        on_event: Subscriber | None = None,
    ) -> Self:
        """Make a new ledger; it never overwrites. The settings are as for `run`.

        `arms` may also be the `Path` of a table, which `encoding` and `sheet` describe. Events go
        to `on_event`, or else to the log.
        """
        emit, chosen = on_event or broadcaster(None), as_policy(policy)
        if isinstance(arms, PathLike):
            hints = Hints(encoding, sheet, notify=lambda note: emit(Notice(time.time(), note)))
            arms = read_arms(Path(arms), hints)
        declared = RewardRange.parse("real" if rewards is None else rewards)
        spec = Spec.new(arms, horizon, declared, seed, minimizing(chosen, minimize), combine)
        ready = fitted(chosen, len(spec.arms), spec.horizon, spec.rewards.half, None)
        rules = Rules().changed(spec.rewards, quorum, deadline, on_timeout)
        try:
            Ledger.create(Path(ledger), spec, rules, ready)
        except FileExistsError:
            raise InputError(
                f"{ledger} already exists, and was not changed. Choose another name, or carry on "
                "with that one: `detc status` or Study.open shows where it stands."
            ) from None
        for warning in (warning_for(ready, spec.horizon, None), silence_warning(spec, rules)):
            if warning:
                emit(Notice(time.time(), warning))
        return cls(ledger, chosen, on_event)

    @classmethod
    def open(
        cls,
        ledger: FilePath,
        policy: PolicyFunction | None = None,
        *,
        on_event: Subscriber | None = None,
    ) -> Self:
        """Open a ledger. If a policy of your own runs it, `next` needs that `policy`."""
        return cls(ledger, policy, on_event)

    def close(self) -> None:
        """Let go of the file. A later call opens it again."""
        self._ledger.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Study.open({str(self.path)!r})"

    @property
    def path(self) -> Path:
        return self._ledger.path

    @property
    def id(self) -> str:
        """Letters and digits that name the experiment."""
        return self._experiment.spec.id

    @property
    def arms(self) -> Mapping[str, Mapping[str, Any]]:
        """Each arm's name, with its fields."""
        return self._experiment.spec.arms

    @property
    def combine(self) -> Combine:
        return self._experiment.spec.combine

    @property
    def deadline(self) -> float | None:
        return self._experiment.rules.deadline

    @property
    def on_timeout(self) -> OnTimeout:
        return self._experiment.rules.on_timeout

    @property
    def finished(self) -> bool:
        with self._ledger.transaction(write=False):
            return self._experiment.is_finished()

    def current_round(self) -> RoundStatus | None:
        """The round that is waited for, or else the last one. None before the first."""
        with self._ledger.transaction(write=False):
            round_ = self._experiment.awaited() or self._ledger.latest()
            return round_status(round_, self._experiment.rules) if round_ else None

    def next(self, *, limit: int | None = None, offset: int = 0) -> list[Pull]:
        """Hand out the unanswered pulls: the same ones if asked twice, and none at the end.

        If the last round is closed, this decides the next. `offset` skips those already out.
        """
        with self._handing_out(limit, offset) as (count, pulls):
            _require_listable(count, "Give a limit, or use write_next.")
            return list(pulls)

    def write_next(self, output: Output, *, limit: int | None = None, offset: int = 0) -> int:
        """As `next`, to a .csv or .xlsx file or a stream, at any size. Returns how many."""
        spec = self._experiment.spec
        check_output(output, batch_table(spec, ()).header, self.path)
        with self._handing_out(limit, offset) as (count, pulls):
            write_rows(output, batch_table(spec, pulls))
        return count

    @contextmanager
    def _handing_out(self, limit: int | None, offset: int) -> Iterator[tuple[int, Iterable[Pull]]]:
        """Pulls count as handed out once the block has ended well: not if a write failed."""
        require_count("The offset", offset, least=0)
        if limit is not None:
            require_count("The limit", limit)
        experiment = self._experiment
        if experiment.decider is None:
            with self._ledger.transaction(write=False):
                must_decide = experiment.awaited() is None and not experiment.is_finished()
            if experiment.recorded.version or self._policy or must_decide:
                experiment.adopt(self._policy)
        if (round_ := experiment.advance(time.time())) is None:
            yield 0, ()
            return
        with self._ledger.transaction(write=False):
            runs = listed_runs(experiment, round_, offset, limit)
        yield sum(map(len, runs)), (experiment.pull(round_, n) for run in runs for n in run)
        experiment.hand_out(runs, time.time())

    def record(
        self,
        results: Mapping[str, Any] | Iterable[Reply] | FilePath,
        *,
        id_column: str = "pull_id",
        reward_column: str = "reward",
        status_column: str | None = None,
        source_column: str | None = None,
        labels: Labels | None = None,
        revise: bool = False,
        skip_bad: bool = False,
        dry_run: bool = False,
        encoding: str | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
    ) -> Recorded:
        """Store rewards, all or none. Recording the same ones again changes nothing.

        `results` is a dict from pulls' ids to a reward, a list of answers, or None; or a list of
        `Reward`, `Withdrawal` and `Failure`; or a file's path. The options are `detc record`'s.
        """
        experiment = self._experiment
        if isinstance(results, str | PathLike):
            columns = Columns(id_column, reward_column, status_column, source_column)
            hints = Hints(encoding, sheet, decimal, self._notify)
            rows = read_results(experiment, Path(results), columns, labels or {}, hints)
            fix = "Correct the file, or record its good rows with --skip-bad."
        else:
            rows = given_results(experiment, results, revise)
            fix = "Correct those, or record the others with skip_bad=True."
        if rows.faults and not skip_bad:
            raise rows.refusal(fix)

        reasons = [f"Skipped {fault}" for fault in rows.faults[:_REASONS_SHOWN]]
        events: list[Event] = []

        def hold(event: Event) -> None:
            if not isinstance(event, SetAside) or len(events) < _REASONS_SHOWN:
                events.append(event)

        with self._ledger.file.turn:
            experiment.emit = hold
            try:
                counts = record_results(
                    experiment, rows, time.time(), revise=revise, dry_run=dry_run
                )
            finally:
                experiment.emit = self._emit
        for event in events:
            if isinstance(event, SetAside):
                reasons.append(f"{event.pull_id} has {event.reason}.")
            if not dry_run:
                self._emit(event)
        if counts["doubtful"]:
            self._notify(
                f"Taken as repeats: {counted(counts['doubtful'], 'answer')} with no source and the "
                "value of an earlier one. If they are other raters', record all raters together, "
                "or name the column that tells them apart with --source-column."
            )
        outcomes = ("new", "repeated", "conflicting", "blank", "withdrawn", "revised")
        named = {outcome: counts[outcome] for outcome in outcomes}
        return Recorded(**named, bad=len(rows.faults), failed=counts["failed"], reasons=reasons)

    def close_round(self) -> RoundStatus | None:
        """Go on without the stragglers. Returns the round, or None if none was waited for."""
        closed = self._experiment.close_round(time.time())
        return round_status(closed, self._experiment.rules) if closed else None

    def amend(self, *, redo_failed: bool = False) -> int:
        """Have the pulls that were given up on go out again. Returns how many."""
        if not redo_failed:
            raise InputError("Say what to amend, such as --redo-failed.")
        with self._ledger.transaction():
            rounds = self._ledger.with_failures()
            return sum(self._experiment.redo_failed(round_, time.time()) for round_ in rounds)

    def status(self) -> Status:
        return status_of(self._snapshot())

    def report(self, output: FilePath | None = None, *, nonce: str | None = None) -> str:
        """The HTML page, also written to `output`. With a script's `nonce`, it refreshes itself."""
        from .._report.page import render_report  # It needs an extra.

        page = render_report(self._snapshot(), nonce)
        if output is not None:
            require_writable(Path(output), self.path)
            Path(output).write_text(page, encoding="utf-8")
        return page

    def export(self, *, answers: bool = False) -> list[dict[str, Any]]:
        """A row for each pull; with `answers`, for each answer, whether it counts or not."""
        with self._ledger.transaction(write=False):
            latest = self._ledger.latest()
            _require_listable(latest.end if latest else 0, "Use write_export.")
            header, rows = self._table(answers)
            return [dict(zip(header, row, strict=True)) for row in rows]

    def write_export(self, output: Output, *, answers: bool = False) -> None:
        """As `export`, to a .csv or .xlsx file or a stream, at any size."""
        table = self._table(answers)
        check_output(output, table.header, self.path)
        with self._ledger.transaction(write=False):
            write_rows(output, table)

    def _table(self, answers: bool) -> Rows:
        return (answers_table if answers else pulls_table)(self._experiment)

    def _snapshot(self) -> Snapshot:
        experiment, ledger = self._experiment, self._ledger
        with ledger.transaction(write=False):
            return Snapshot(
                *(self.path.name, experiment.spec, experiment.rules, experiment.policy_label),
                *(list(ledger.rounds()), experiment.is_finished(), experiment.chosen()),
                *(list(islice(ledger.notes(), _NOTES_SHOWN)), ledger.failures()),
                leased=LeaseBook(ledger).any(),
            )

    def _notify(self, message: str) -> None:
        self._emit(Notice(time.time(), message))


def status(ledger: FilePath) -> Status:
    """Read a ledger. This works while the experiment runs, and changes nothing."""
    with Study.open(ledger) as study:
        return study.status()


def _require_listable(pulls: int, fix: str) -> None:
    if pulls > LONGEST_LIST:
        raise InputError(f"A list holds at most {LONGEST_LIST:,} pulls, not {pulls:,}. {fix}")
