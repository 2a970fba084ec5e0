"""`Study`: all that the file commands do, as plain calls."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

from .._bandit import PolicyFunction
from .._durations import Duration
from .._errors import InputError, counted
from .._experiment import outbox_of
from .._experiment.plan import CHOICE, Arms, Share, require_fit, silence_warning
from .._experiment.pulls import Combine
from .._experiment.rounds import OnTimeout
from .._exporting.listing import batch_table, handing_out
from .._exporting.outputs import (
    Output,
    check_output,
    files_by_arm,
    require_not_ledger,
    require_room_for,
    write_batch,
    write_report,
    write_rows,
)
from .._exporting.tables import OutputTable, answers_table, pulls_table
from .._guards.limits import guard_named
from .._importing.columns import Wanted
from .._importing.from_file import read_results
from .._importing.from_values import given_results
from .._importing.recorded import Recorded, record_and_tell
from .._ledger.copying import copy_ledger
from .._ledger.location import LedgerName, Location, home_of, locate, naming_notice
from .._logging import broadcaster
from .._report.background import Background, read_for_report
from .._report.documents import document_of
from .._report.notebook import as_html
from .._report.records import RoundStatus
from .._report.snapshot import Snapshot, snapshot_of
from .._report.status import Status, round_status, status_of
from .._sets.audience import SetAudience
from .._sets.samples.request import PageRequest
from .._tables.labels import Labels
from .._tables.reader import Hints
from .._tables.rosters import Roster
from .._values import Pull, Reply, RewardRange
from ..events import Event, Notice
from ..policies._policy import as_policy, fitted, warning_for
from .amend_request import ChangeRequest
from .opening import open_experiment
from .settings import Settings

FilePath = str | PathLike[str]
Subscriber = Callable[[Event], object]

LONGEST_LIST = 2_000_000


class _NotGiven(str):
    """A default that can be told from the same text in a call."""


_USUAL = _NotGiven("detc-auto")


class Study:
    """An experiment in a ledger. Get one from `create` or `open`, and close it, or use `with`.

    Calls block, and need no event loop. Other processes may use the ledger meanwhile.
    """

    def __init__(
        self, ledger: LedgerName, policy: PolicyFunction | str | None, on_event: Subscriber | None
    ) -> None:
        self._policy = None if policy is None else as_policy(policy)
        self._experiment = open_experiment(ledger)
        self._ledger = self._experiment.store
        self._emit = self._experiment.emit = on_event or broadcaster(None)

    @classmethod
    def create(
        cls,
        ledger: LedgerName,
        policy: PolicyFunction | str | None = _USUAL,
        *,
        arms: Arms | PathLike[str] | None = None,
        horizon: int | None = None,
        rewards: str | tuple[float, float] | None = None,
        seed: int | None = None,
        minimize: bool | None = None,
        combine: Combine | None = None,
        items: Roster | None = None,
        recipients: Roster | None = None,
        key: str | None = None,
        guards: Iterable[str] = (),
        control: str | None = None,
        holdout: Share | None = None,
        margin: Share | None = None,
        pairs: bool = False,
        samples: FilePath | None = None,
        question: str | None = None,
        labels: Mapping[float, str] | None = None,
        instructions: str | PathLike[str] | None = None,
        checks: FilePath | None = None,
        reference: FilePath | None = None,
        consent: str | PathLike[str] | None = None,
        markdown: bool = False,
        quorum: float | None = None,
        deadline: Duration | None = None,
        on_timeout: OnTimeout | None = None,
        within: Duration | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        on_event: Subscriber | None = None,
    ) -> Self:
        """Make a new ledger; it never overwrites. The settings are as for `run`.

        The policy is "detc-auto" by default, or "best-arm" with `pairs`.
        `arms` may also be the `Path` of a table, which `encoding` and `sheet` describe. Events go
        to `on_event`, or else to the log.

        For a rating page, give `samples` in place of `arms`, and a `question`. `labels` name the
        ratings, `instructions` and `consent` are each a text or its `Path`, and `checks` have known
        ratings. A `reference` is shown above each item's samples. `markdown` renders the texts.
        """
        if policy is None or policy is _USUAL:
            policy = "best-arm" if pairs else "detc-auto"
        chosen = as_policy(policy)
        emit, ledger = on_event or broadcaster(None), locate(ledger)
        hints = Hints(encoding, sheet, notify=lambda note: emit(Notice(time.time(), note)))
        declared = RewardRange.parse("real" if rewards is None else rewards)
        declared = CHOICE if pairs and (declared.binary or not declared.bounded) else declared
        sampling = PageRequest(
            samples=samples,
            question=question,
            labels=labels,
            instructions=instructions,
            checks=checks,
            reference=reference,
            consent=consent,
            markdown=markdown,
            pairs=pairs,
        ).read(home_of(ledger), declared, hints)
        settings = Settings(
            arms=arms,
            horizon=horizon,
            rewards=declared,
            seed=seed,
            minimize=minimize,
            combine=combine,
            items=items,
            recipients=recipients,
            key=key,
            guards=guards,
            sampling=sampling,
            control=control,
            holdout=holdout,
            margin=margin,
            pairs=pairs,
        )
        spec, rules, *_ = design = settings.design(chosen, hints)
        ready = fitted(chosen, len(spec.arms), spec.horizon, spec.rewards.half, None)
        rules = rules.changed(spec.rewards, quorum, deadline, on_timeout, within)
        require_fit(spec, rules, ready)
        try:
            design._replace(rules=rules, policy=ready).create_ledger(ledger)
        except FileExistsError:
            raise InputError(
                f"{ledger} already exists, and was not changed. Choose another name, or carry on "
                "with that one: `detc status` or Study.open shows where it stands."
            ) from None
        warnings = (warning_for(ready, spec.horizon, None), silence_warning(spec, rules))
        for warning in filter(None, (*warnings, naming_notice(ledger))):
            emit(Notice(time.time(), warning))
        return cls(ledger, chosen, on_event)

    @classmethod
    def open(
        cls,
        ledger: LedgerName,
        policy: PolicyFunction | None = None,
        *,
        on_event: Subscriber | None = None,
    ) -> Self:
        """Open a ledger. If a policy of your own runs it, `next` needs that `policy`."""
        return cls(ledger, policy, on_event)

    def close(self) -> None:
        """Let go of the ledger. A later call opens it again."""
        self._ledger.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Study.open({str(self.path)!r})"

    def _repr_html_(self) -> str:
        return as_html(self.status())

    @property
    def path(self) -> Location:
        """The file's `Path`. On PostgreSQL it is the address, whose text has no password."""
        return self._ledger.path

    @property
    def id(self) -> str:
        """Letters and digits that name the experiment."""
        return self._experiment.spec.id

    @property
    def arms(self) -> Mapping[str, Mapping[str, Any]]:
        """Each arm's name, with its fields."""
        with self._ledger.transaction(write=False):  # Another process may have added one.
            return self._experiment.spec.arms

    @property
    def policy_name(self) -> str:
        return self._experiment.policy.name

    @property
    def rewards(self) -> RewardRange:
        return self._experiment.spec.rewards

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
    def has_samples(self) -> bool:
        """Whether it is rated on the page of `detc serve`."""
        return isinstance(self._experiment.audience, SetAudience)

    @property
    def finished(self) -> bool:
        with self._ledger.transaction(write=False):
            return self._experiment.is_finished()

    def current_round(self) -> RoundStatus | None:
        """The last round that is waited for, or else the last of all. None before the first."""
        with self._ledger.transaction(write=False):
            spec, rules = self._experiment.spec, self._experiment.rules
            waiting = self._experiment.awaited_rounds()
            if (round_ := waiting[-1] if waiting else self._ledger.latest()) is None:
                return None
            in_all = sum(map(self._experiment.outstanding, waiting))
            for_files = not self._ledger.leases.any()
            unlisted = any(one.tally.count(("issued", "requeued"), spec.barred) for one in waiting)
            found = round_status(round_, spec, rules, leased=not for_files)
            listable = for_files and (
                unlisted or not in_all or not outbox_of(self._experiment).stores_first
            )
            due = (stop,) if (stop := spec.reason_to_stop) else self._experiment.reports_due()
            return replace(found, outstanding=in_all, listable=listable, warnings=due)

    def next(self, *, limit: int | None = None, offset: int = 0) -> list[Pull]:
        """Hand out the unanswered pulls: the same ones if asked twice, and none at the end.

        If the last round is closed, this decides the next. `offset` skips those already out.
        Recipients are listed again only for ten minutes, and until something is recorded.
        """
        with handing_out(self._experiment, self._policy, limit, offset, self._notify) as batch:
            _require_listable(len(batch), "Give a limit, or use write_next.")
            return list(batch)

    def write_next(
        self, output: Output, *, limit: int | None = None, offset: int = 0, by_arm: bool = False
    ) -> int:
        """As `next`, to a .csv or .xlsx file or a stream, at any size. Returns how many.

        With `by_arm`, each arm gets a file: batch.csv becomes batch-ARM.csv.
        """
        experiment = self._experiment
        with self._ledger.transaction(write=False):
            header = batch_table(experiment, ()).header
        if by_arm and experiment.spec.pairs:
            raise InputError("With pairs, each pull has two arms. Leave out --by-arm.")
        files = files_by_arm(output, experiment.spec.arms) if by_arm else {}
        for file in files.values() or [output]:
            check_output(file, header, self.path)
        with handing_out(self._experiment, self._policy, limit, offset, self._notify) as batch:
            notes = list(write_batch(experiment, batch, output, files))
        for note in notes:
            self._notify(note)
        return len(batch)

    def record(
        self,
        results: Mapping[str, Any] | Iterable[Reply] | FilePath,
        *,
        id_column: str = "pull_id",
        reward_column: str = "reward",
        status_column: str | None = None,
        source_column: str | None = None,
        rater_column: str | None = None,
        rater: str | None = None,
        guard: str | None = None,
        pattern: str | None = None,
        rows: str | None = None,
        labels: Labels | None = None,
        where: Sequence[str] = (),
        withdraw: bool = False,
        revise: bool = False,
        skip_bad: bool = False,
        dry_run: bool = False,
        encoding: str | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
    ) -> Recorded:
        """Store rewards, all or none. Recording the same ones again changes nothing.

        `results` is a dict from pulls' ids to a reward, a list of answers, or None; or a list of
        `Reward`, `Withdrawal` and `Failure`; or a file's path. `rater` says who gave them.
        With `guard`, they are a report on that guard. The other options are `detc record`'s.
        """
        experiment, rewards = self._experiment, self.rewards
        if guard is not None:
            with self._ledger.transaction(write=False):
                guard = guard_named(experiment.spec.guards, guard).name
            rewards = RewardRange.parse("binary")
        if hasattr(results, "columns"):
            raise InputError(
                "Give a data frame's rewards by id: frame.set_index('pull_id')['reward'].dropna()"
            )
        if isinstance(results, str | PathLike):
            wanted = Wanted(
                id=id_column,
                reward=reward_column,
                status=status_column,
                source=source_column,
                where=where,
                withdraw=withdraw,
                rater=rater_column,
                by=rater,
                rewards=rewards,
                guard=guard,
                pattern=pattern,
            )
            hints = Hints(encoding, sheet, decimal, self._notify, rows)
            found = read_results(experiment, Path(results), wanted, labels or {}, hints)
            fix = "Correct the file, or record its good rows with --skip-bad."
        elif where or withdraw or pattern or rows:
            raise InputError(
                "where, withdraw, pattern and rows describe a file. Give rewards as numbers, and "
                "withdrawals as a list of Withdrawal."
            )
        else:
            found = given_results(experiment, results, revise, rater, rewards)
            fix = "Correct those, or record the others with skip_bad=True."
            if (blank := found.counts["blank"]) and guard is None:
                self._notify(
                    f"None is no reward, so {counted(blank, 'pull')} will be listed again. To give "
                    "one up, record [detc_async.backends.Failure(pull.id, 'why')]."
                )
        if found.counts["bad"] and not skip_bad:
            raise found.refusal(fix)
        return record_and_tell(
            experiment, found, self._emit, revise=revise, dry_run=dry_run, guard=guard
        )

    def close_round(self, *, zero: bool = False) -> RoundStatus | None:
        """Go on without the stragglers. Returns the round, or None if none was waited for.

        With `zero`, every pull that went out and stayed silent counts as 0, in all rounds.
        """
        experiment = self._experiment
        if zero and experiment.spec.rewards.fault(0.0):
            raise InputError(f"Silence can't count as zero, as rewards are {self.rewards}.")
        with self._ledger.transaction():
            closed = experiment.close_round(self._ledger.now())
            zeroed = experiment.zero_the_silent() if zero else 0
            closed = closed and self._ledger.round(closed.number)
        if zeroed > (closed.tally.count(("zeroed",)) if closed else 0):
            self._notify(f"In all rounds, {zeroed:,} that had no answer now count as zero.")
        return round_status(closed, experiment.spec, experiment.rules) if closed else None

    def amend(
        self,
        *,
        add_arms: Arms | PathLike[str] = (),
        retire_arms: Iterable[str] = (),
        horizon: int | None = None,
        redo_failed: bool = False,
        add_recipients: Roster | None = None,
        remove_recipients: Roster | None = None,
        key: str | None = None,
        where: Sequence[str] = (),
        guards: Iterable[str] = (),
        samples: FilePath | None = None,
        checks: FilePath | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> list[str]:
        """Change the plan, from the next round on. Returns what changed, in sentences.

        `add_arms` is as `arms` is for `create`. `horizon` is the new total. `redo_failed` has the
        pulls that were given up on go out again. With a rating page, `samples` holds the new arms,
        and `checks` take the place of the old ones. `key` names the column of the recipients who
        are added or removed, if it is not plain, and `where` chooses rows of their files.
        `guards` are new ones, or have new limits.
        """
        request = ChangeRequest(
            add_arms=add_arms,
            retire_arms=retire_arms,
            horizon=horizon,
            redo_failed=redo_failed,
            add_recipients=add_recipients,
            remove_recipients=remove_recipients,
            where=where,
            key=key,
            guards=guards,
            samples=samples,
            checks=checks,
        )
        return request.carry_out(self._experiment, Hints(encoding, sheet, notify=self._notify))

    def status(self, *, against: str | None = None, margin: Share | None = None) -> Status:
        """Its `differences` are over the arm `against`. The defaults are the study's own."""
        return status_of(snapshot_of(self._experiment, margin), against)

    def report(self, output: FilePath | None = None, *, nonce: str | None = None) -> str:
        """The HTML page, also written to `output`. With a script's `nonce`, it refreshes itself.

        A name that ends in .csv, .md or .tex gets a table instead, which is returned too. One in
        .pdf, .svg or .png gets a figure, whose caption is returned.
        """
        if path := None if output is None else Path(output):
            require_not_ledger(path, self.path)
        ending, found = path.suffix.lower() if path else "", read_for_report(self._experiment)
        document = document_of(*found, ending=ending, ledger=str(self.path), nonce=nonce)
        if path:
            write_report(path, document.picture or document.text.encode())
            for note in document.notes:
                self._notify(note)
        return document.text

    def export(self, *, answers: bool = False) -> list[dict[str, Any]]:
        """A row for each pull; with `answers`, for each answer, whether it counts or not."""
        with self._ledger.transaction(write=False):
            latest = self._ledger.latest()
            _require_listable(latest.end if latest else 0, "Use write_export.")
            header, rows = self._table(answers)
            return [dict(zip(header, row, strict=True)) for row in rows]

    def write_export(self, output: Output, *, answers: bool = False) -> None:
        """As `export`, to a .csv or .xlsx file or a stream, at any size."""
        with self._ledger.transaction(write=False):
            table, latest = self._table(answers), self._ledger.latest()
            check_output(output, table.header, self.path)
            require_room_for(latest.end if latest and not answers else 0, output)
            write_rows(output, table)

    def copy(self, ledger: LedgerName) -> None:
        """Copy the whole ledger, even while it runs, to a new file or PostgreSQL study."""
        try:
            copy_ledger(self._ledger, target := locate(ledger))
        except FileExistsError:
            raise InputError(
                f"{target} already exists, and was not changed. Choose another name."
            ) from None
        if not self.finished:
            self._notify(
                "Go on with only one of the two. Both would hand out the same pulls, and what one "
                "records, the other will never have."
            )

    def _table(self, answers: bool) -> OutputTable:
        return (answers_table if answers else pulls_table)(self._experiment)

    def _notify(self, message: str) -> None:
        self._emit(Notice(time.time(), message))


def status(
    ledger: LedgerName, *, against: str | None = None, margin: Share | None = None
) -> Status:
    """Read a ledger. This works while the experiment runs, and changes nothing."""
    with Study.open(ledger) as study:
        return study.status(against=against, margin=margin)


def read_for_owner(study: Study) -> tuple[Snapshot, Background]:
    """For the live page. It is no method, as `Study.report` must never show raters' ids."""
    return read_for_report(study._experiment)  # noqa: SLF001


def _require_listable(pulls: int, fix: str) -> None:
    if pulls > LONGEST_LIST:
        raise InputError(f"A list holds at most {LONGEST_LIST:,} pulls, not {pulls:,}. {fix}")
