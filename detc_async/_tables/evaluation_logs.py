"""Keeps out the rows of an evaluation tool's log that look like scores and are none."""

import shlex
from collections.abc import Callable

from .._errors import InputError, counted
from .paths import steps_of
from .reader import Table

# The columns of promptfoo's that come from its judges, unlike a latency or a cost.
_GRADES = ("score", "success", "gradingResult", "namedScores")
_FILTERS_NAMED = 5


def leave_out_failures(table: Table, reward: int, notify: Callable[[str], object]) -> None:
    """promptfoo scores a test 0 when its model or its judge could not be reached."""

    def leave_out(name: str, what: str, has_failed: Callable[[str], bool]) -> None:
        if name not in table.columns or table.is_filtered_by(column := table.column(name)):
            return
        if count := sum(has_failed(cell) for _, (cell,) in table.rows([column])):
            table.keep_if(column, lambda cell: not has_failed(cell))
            notify(
                f"Left out {counted(count, 'row')} of {table.name} whose {what} failed, as "
                "promptfoo gives those a score of 0. Run those tests again, and record the new log."
            )

    if not table.grid.is_json:
        return
    leave_out("failureReason", "model call", lambda cell: cell == "2")
    if steps_of(table.name_of(reward))[0] in _GRADES:
        # Within a judge's own words, these quotes would be escaped.
        leave_out(
            "gradingResult.componentResults", "judge", lambda cell: '"graderError": true' in cell
        )


def require_one_filter(table: Table, ids: int, sources: int | None) -> None:
    """lm-evaluation-harness scores each reply once for each of its task's filters."""
    if not {"doc_id", "filter"} <= set(table.columns):
        return
    column = table.column("filter")
    if column == sources or table.is_filtered_by(column):
        return
    filters = list(dict.fromkeys(name for _, (name,) in table.rows([column])))
    if len(filters) < 2:
        return
    firsts: dict[str, str] = {}
    if any(firsts.setdefault(pull, name) != name for _, (pull, name) in table.rows([ids, column])):
        options = (f"--where {shlex.quote(f'filter={name}')}" for name in filters[:_FILTERS_NAMED])
        raise InputError(
            f"{table.name} scores the same pulls under several filters, so nothing was recorded. "
            f"Choose one: {', or '.join(options)}"
        )
