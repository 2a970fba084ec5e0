"""All that one call of `amend` asks for: checked and read first, and then applied at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from .._errors import InputError, counted, listed
from .._experiment.plan import Arms, checked_arms
from .._ledger.experiment import LedgerExperiment
from .._recipients.changes import add_people, remove_people
from .._recipients.files import read_keys, read_newcomers
from .._sets.new_samples import new_samples
from .._tables.arms_file import read_arms
from .._tables.reader import Hints
from .._tables.rosters import Roster


@dataclass(frozen=True, kw_only=True)
class ChangeRequest:
    """Its fields are the arguments of `Study.amend`."""

    add_arms: Arms | PathLike[str]
    retire_arms: Iterable[str]
    horizon: int | None
    redo_failed: bool
    add_recipients: Roster | None
    remove_recipients: Roster | None
    key: str | None
    where: Sequence[str]
    guards: Iterable[str]
    samples: str | PathLike[str] | None
    checks: str | PathLike[str] | None

    def carry_out(self, experiment: LedgerExperiment, hints: Hints) -> list[str]:
        """Returns what changed, in sentences."""
        store, horizon = experiment.store, self.horizon
        add = checked_arms(self._new_arms(experiment, hints), least=0)
        retire = [self.retire_arms] if isinstance(self.retire_arms, str) else list(self.retire_arms)
        if shown := new_samples(experiment, list(add), self.samples, self.checks, hints):
            add = {one.arm: {} for one in shown if one.arm is not None}
        self._require_sense(experiment, changes_arms=bool(add or retire or shown))
        taken = {*store.items.columns(), *store.recipients.columns()}
        if clashing := sorted(taken & {name for fields in add.values() for name in fields}):
            raise InputError(f"The items or recipients already have {listed(clashing)}. Rename it.")
        leaving = joining = None
        if self.remove_recipients is not None:
            leaving = read_keys(experiment, self.remove_recipients, self.key, self.where, hints)
        if self.add_recipients is not None:
            joining = read_newcomers(experiment, self.add_recipients, self.key, self.where, hints)

        with store.transaction():
            now = store.now()
            told = [] if leaving is None else list(remove_people(experiment, leaving, now))
            told += experiment.amend(
                now, add=add, retire=retire, horizon=None if joining else horizon
            )
            told += experiment.set_guards(self.guards, now)
            if joining is not None:  # A horizon may count them, so it is set after they join.
                told += add_people(experiment, joining, now)
                told += experiment.amend(now, horizon=horizon)
            store.samples.add(shown, experiment.spec.seed)
            if self.checks:
                told.append(f"The study now has {counted(store.samples.check_count(), 'check')}.")
            told += experiment.redo_failed(now) if self.redo_failed else []
        return told

    def _new_arms(self, experiment: LedgerExperiment, hints: Hints) -> Arms:
        if not isinstance(self.add_arms, PathLike):
            return [self.add_arms] if isinstance(self.add_arms, str) else self.add_arms
        listed = read_arms(Path(self.add_arms), hints)
        with experiment.store.transaction(write=False):  # Another process may have added one.
            known = experiment.spec.arms
        # The file that made the study, with a row added, is as good as one of new arms only.
        return {arm: its for arm, its in listed.items() if known.get(arm) != its}

    def _require_sense(self, experiment: LedgerExperiment, changes_arms: bool) -> None:
        if self.redo_failed:
            experiment.audience.require("redo")
        changes_list = self.add_recipients is not None or self.remove_recipients is not None
        lists = [one for one in (self.add_recipients, self.remove_recipients) if one is not None]
        if self.where and not (lists and all(isinstance(one, str | PathLike) for one in lists)):
            raise InputError("--where chooses rows of a file of recipients to add or to remove.")
        changes_horizon = self.horizon is not None
        if not any([changes_arms, changes_horizon, changes_list, self.redo_failed, self.guards]):
            raise InputError(
                "Say what to amend: --add-arm, --arms-file with a new arm, --retire-arm, "
                "--horizon, --add-recipients, --remove-recipients, --guard or --redo-failed."
            )
