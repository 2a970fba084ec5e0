"""Which of an export's columns hold the ids, the rewards, the sources and the statuses."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .._errors import quoted
from .._ledger.experiment import LedgerExperiment
from .._recipients.files import with_its_first_row
from .._recipients.reports_on_everyone import NOTHING, require_only_leavers, require_plain_list
from .._tables.names import folded, loose
from .._tables.reader import Hints, Table, read_table
from .._values import RewardRange
from .statuses import Statuses

_PROLIFIC_ID = "Submission id"
_SESSION_COLUMNS = ("SESSION_ID", _PROLIFIC_ID)
# What tells two pieces of work on one pull apart: MTurk and Toloka, Label Studio, Qualtrics.
_WORK_COLUMNS = ("AssignmentId", "annotation_id", "ResponseId")
# Who did the work: MTurk and Toloka, Prolific, Label Studio.
_RATER_COLUMNS = ("WorkerId", "PROLIFIC_PID", "Participant id", "annotator")
_OF_AN_ORDER = re.compile("(order|transaction|invoice|payment|purchase|event)(id|number|no|ref)?")
_ANY = RewardRange()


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

    def likely_source(self) -> str | None:
        unread = (
            name for n, name in enumerate(self.table.columns) if n not in (self.id, self.reward)
        )
        return next((name for name in unread if _OF_AN_ORDER.fullmatch(loose(name))), None)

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
        require_only_leavers(table, ids, own_columns, "Choose the rows to take back")
    rewards, is_list = table.find(wanted.reward), False
    if wanted.guard and wanted.reward == usual.reward and not wanted.withdraw:
        own = table.find(wanted.guard)
        if own is not None and any(folded(cell) in NOTHING for _, (cell,) in table.rows([own])):
            wanted, rewards = wanted._replace(reward=table.name_of(own)), own
    if rewards is None and wanted.reward == usual.reward:
        is_list = bool(wanted.guard or (own_columns and wanted.rewards.binary and status is None))
        if is_list := is_list and not wanted.withdraw:
            require_plain_list(table, [ids, status], own_columns, wanted.guard)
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
