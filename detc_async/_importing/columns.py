"""Which of an export's columns hold the ids, the rewards, the sources and the statuses."""

import re
import shlex
from collections.abc import Sequence
from itertools import filterfalse
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError, listed, quoted
from .._ledger.experiment import LedgerExperiment
from .._recipients.files import with_its_first_row
from .._recipients.leavers import require_only_leavers
from .._tables.names import NO, folded, loose
from .._tables.reader import Hints, Table, read_table
from .._values import RewardRange
from .statuses import Statuses

_PROLIFIC_ID = "Submission id"
_SESSION_COLUMNS = ("SESSION_ID", _PROLIFIC_ID)
# What tells two pieces of work on one pull apart: MTurk and Toloka, Label Studio, Qualtrics.
_WORK_COLUMNS = ("AssignmentId", "annotation_id", "ResponseId")
# Who did the work: MTurk and Toloka, Prolific, Label Studio.
_RATER_COLUMNS = ("WorkerId", "PROLIFIC_PID", "Participant id", "annotator")
_OUTCOME = re.compile("click|conver|respon|open|purchas|bought|unsubscribed")
_RESPONSE = re.compile("click|conver|respon|purchas|bought")
_KIND_OF_ROW = re.compile("event|action|activity|status|bounce|^(record|row)?(type|kind)$")
_ABOUT_A_ROW = re.compile("time|date|id$|at$")
_NO_RESPONSE = re.compile("unsub|bounce|spam|complain|open|deliver|sent")
_KINDS_SHOWN = 10
_ANY = RewardRange()
_NOTHING = ("", *NO)


class Wanted(NamedTuple):
    """What the user asked for."""

    id: str = "pull_id"
    reward: str = "reward"
    status: str | None = None
    source: str | None = None
    where: Sequence[str] = ()
    withdraw: bool = False
    rater: str | None = None
    by: str | None = None
    """Who gave all the answers that name no rater."""
    rewards: RewardRange = _ANY
    guard: str | None = None
    pattern: str | None = None


class Layout(NamedTuple):
    table: Table
    id: int
    reward: int | None
    source: int | None
    rater: int | None
    statuses: Statuses
    has_sessions: bool
    by_session: bool
    is_list: bool
    """Whether it only lists recipients, each of whom has answered 1."""

    def described(self) -> str:
        columns = [("ids", self.id), ("rewards", self.reward), ("sources", self.source)]
        columns.append(("raters", self.rater))
        columns += [("statuses", index) for index in self.statuses.columns]
        named = (
            f"{what} from {quoted(self.table.name_of(n))}" for what, n in columns if n is not None
        )
        return f"Read {', '.join(named)}."


def layout_of(experiment: LedgerExperiment, source: Path, wanted: Wanted, hints: Hints) -> Layout:
    recipients, usual = experiment.store.recipients, Wanted()
    own_columns = recipients.columns()
    names = [
        *filter(None, (wanted.id, wanted.reward, wanted.status, wanted.source, wanted.rater)),
        *own_columns[:1],
    ]
    table = read_table(source, names, hints)
    is_bare = (own_columns or wanted.guard) and len(table.columns) == 1
    if is_bare and with_its_first_row(experiment, table) is not table:
        table = table.as_list(wanted.id)
    table.keep(wanted.where)
    stand_ins = [_PROLIFIC_ID, *own_columns[:1]] if wanted.id == usual.id else []
    ids = _first_of(table, [wanted.id, *stand_ins])
    ids = table.column(wanted.id, "--id-column") if ids is None else ids

    sessions = _first_of(table, _SESSION_COLUMNS)
    sources = _first_of(table, _WORK_COLUMNS) if sessions is None else sessions
    if wanted.source:
        sources = table.column(wanted.source, "--source-column")
    raters = _first_of(table, _RATER_COLUMNS)
    if wanted.rater:
        raters = table.column(wanted.rater, "--rater-column")
    status = table.column(wanted.status) if wanted.status else None
    if status is None and table.find(_PROLIFIC_ID) == ids:
        status = table.find("Status")  # Statuses are all that Prolific's export has.
    statuses = Statuses(table, status)

    if wanted.withdraw and own_columns and not wanted.guard:
        require_only_leavers(table, "Choose the rows to take back, with --where COLUMN=VALUE.")
    rewards, is_list = table.find(wanted.reward), False
    if wanted.guard and wanted.reward == usual.reward and not wanted.withdraw:
        own = table.find(wanted.guard)
        if own is not None and any(folded(cell) in _NOTHING for _, (cell,) in table.rows([own])):
            wanted, rewards = wanted._replace(reward=table.name_of(own)), own
    if rewards is None and wanted.reward == usual.reward:
        is_list = bool(wanted.guard or (own_columns and wanted.rewards.binary and status is None))
        if is_list := is_list and not wanted.withdraw:
            _require_plain_list(table, [ids, status], own_columns, wanted.guard)
    # A file of statuses alone needs no rewards.
    if wanted.reward != usual.reward or not (is_list or wanted.withdraw or status is not None):
        rewards = table.column(wanted.reward, "--reward-column")
    if not wanted.withdraw and not wanted.guard:
        statuses.mention_others(hints.notify)
    return Layout(
        table=table,
        id=ids,
        reward=rewards,
        source=sources,
        rater=raters,
        statuses=statuses,
        has_sessions=sessions is not None,
        by_session=ids == sessions,
        is_list=is_list,
    )


def _first_of(table: Table, names: Sequence[str]) -> int | None:
    return next((index for index in map(table.find, names) if index is not None), None)


def _require_plain_list(
    table: Table, read: list[int | None], own_columns: list[str], guard: str | None
) -> None:
    """A report on everyone, or a log of events, must not pass for a list of those who clicked."""
    own = set(map(loose, own_columns))
    others = {n: loose(name) for n, name in enumerate(table.columns) if n not in read}
    others = {n: name for n, name in others.items() if name not in own}
    kinds = [
        n
        for n, name in others.items()
        if _KIND_OF_ROW.search(name) and not _ABOUT_A_ROW.search(name)
    ]
    if any(map(table.is_filtered_by, kinds)):
        return
    start = f"{table.name} has no column 'reward', and is no plain list: its column"
    for index in kinds:
        values: set[str] = set()
        for _, (cell,) in table.rows([index]):
            if len(values) < _KINDS_SHOWN and folded(cell) not in _NOTHING:
                values.add(folded(cell))
        # One value may still be the wrong one, as in a list of bounces.
        is_other = not guard and others[index] not in ("type", "kind")
        if len(values) > 1 or any(
            _RESPONSE.search(value) is None if is_other else _is_foreign(value, guard)
            for value in values
        ):
            raise InputError(
                f"{start} {quoted(table.columns[index])} holds {listed(sorted(values))}. Choose "
                f"the rows that count, as in --where {shlex.quote(f'{table.columns[index]}=VALUE')}"
                ". To take those rows back, add --withdraw too."
            )
    outcomes = [
        n
        for n, name in others.items()
        if (loose(guard)[:5] in name if guard else _OUTCOME.search(name))
    ]
    outcomes = [n for n in outcomes if "click" in others[n]] or outcomes
    for index in filterfalse(table.is_filtered_by, outcomes):
        for _, (cell,) in table.rows([index]):
            if folded(cell) in _NOTHING:
                filled = shlex.quote(f"{table.columns[index]}!=")
                raise InputError(
                    f"{start} {quoted(table.columns[index])} holds {quoted(cell)}. If that is what "
                    "you count, name it with --reward-column."
                    + ("" if cell else f" To count the rows where it is filled: --where {filled}")
                )


def _is_foreign(kind: str, guard: str | None) -> bool:
    """Whether a file's only kind of row is plainly not what is being recorded."""
    if guard is None:
        return bool(_NO_RESPONSE.search(kind))
    return bool(_RESPONSE.search(kind) and not _RESPONSE.search(folded(guard)))
