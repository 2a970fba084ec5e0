"""The statements on the tables that every study uses. Each audience has its own beside this.

Both databases read them: see `Statements`.
"""

from ..statements import Into

BETWEEN = "pull >= :first AND pull < :end"


def pulls_with(states: str, where: str = "TRUE") -> str:
    """An expression: how many pulls have an answer in one of these states."""
    return f"""(SELECT count(*) FROM answers WHERE {where} AND state IN ({states}))
        + (SELECT count(DISTINCT pull) FROM further_answers further
           WHERE {where} AND state IN ({states}) AND NOT EXISTS (
               SELECT 1 FROM answers WHERE pull = further.pull AND state IN ({states})))"""


def next_number(column: str, table: str) -> str:
    """Writers take turns, so this numbers rows in the order of their commits."""
    return f"(SELECT coalesce(max({column}), 0) + 1 FROM {table})"


def _setting(columns: tuple[str, ...]) -> str:
    return ", ".join(f"{column} = :{column}" for column in columns)


# The plan

RULES = ("quorum", "deadline", "on_timeout", "raters", "within", "within_from")
SPEC = (
    *("id", "id_key", "horizon", "rewards", "seed", "minimize", "combine", "items", "recipients"),
    *("control", "holdout", "margin", "pairs"),
)
EXPERIMENT = Into("experiment", SPEC + RULES)
POLICIES = Into(
    "policies", ("first_round", "name", "version", "parameters", "constants"), "first_round"
)
READ_SPEC = f"SELECT {', '.join(SPEC)} FROM experiment"
# All that another process may have changed, and that every transaction needs.
HEAD = ("amendments", "amended_in", "guards", "ended", "winner", *RULES)
READ_HEAD = f"SELECT (SELECT count(*) FROM amendments), {', '.join(HEAD[1:])} FROM experiment"
SAVE_RULES = f"UPDATE experiment SET {_setting(RULES)}"
SAVE_HORIZON = "UPDATE experiment SET horizon = :horizon"
SAVE_LIST_SIZE = "UPDATE experiment SET recipients = :recipients"
END = "UPDATE experiment SET ended = 1, winner = :winner"
UNDO_ENDING = """UPDATE experiment
    SET ended = 0, winner = NULL, amended_in = coalesce(:overturned, amended_in)"""
ADD_ARM = f"""INSERT INTO arms (position, name, fields)
    VALUES ({next_number("position", "arms")}, :name, :fields)"""
READ_ARMS = "SELECT name, fields FROM arms ORDER BY position"
READ_POLICY = """SELECT name, version, parameters, constants FROM policies
    ORDER BY first_round DESC LIMIT 1"""
ADD_AMENDMENT = f"""INSERT INTO amendments (rowid, at, after_round, kind, old, new)
    VALUES ({next_number("rowid", "amendments")}, :at, :after_round, :kind, :old, :new)"""
READ_AMENDMENTS = "SELECT at, after_round, kind, old, new FROM amendments ORDER BY rowid"

# What backends keep

KEPT = Into("kept", ("name", "value"))
READ_KEPT = "SELECT name, value FROM kept ORDER BY name"
DROP_KEPT = "DELETE FROM kept WHERE name IN :names"

# Rounds

ROUND_FIXED = (
    *("number", "first_pull", "batch", "first_item", "opened_at", "stage", "why", "committed"),
    *("leave", "items_used", "is_drawn", "kind", "item_starts"),
)
ROUND_CHANGING = (
    *("size", "tally", "answer_totals", "totals_at_close", "untouched_from", "reopenings"),
    *("started_at", "deadline_at", "time_share", "ends_at", "redo_until", "closed_at"),
    "close_reason",
)
# Worked out from the tally at each save, so that rounds can be found by them.
ROUND_DERIVED = ("answered", "failed", "redone", "returned", "budget_change")
ROUNDS = Into("rounds", (*ROUND_FIXED, *ROUND_CHANGING, *ROUND_DERIVED, "pending"))
OBSERVATIONS = Into("observations", ("decision", "round", "totals"))
SAVE_ROUND = f"""UPDATE rounds SET unseen = 1, {_setting(ROUND_CHANGING + ROUND_DERIVED)}
    WHERE number = :number"""
MARK_ALL_SEEN = "UPDATE rounds SET unseen = 0 WHERE unseen = 1"
NEXT_ROUND_NUMBER = f"SELECT {next_number('number', 'rounds')}"


def _rounds(where: str) -> str:
    columns = ", ".join(ROUND_FIXED + ROUND_CHANGING)
    return f"SELECT {columns} FROM rounds WHERE {where} ORDER BY number"


ALL_ROUNDS = _rounds("TRUE")
ROUNDS_BY_NUMBER = _rounds("number IN :numbers")
UNSEEN_ROUNDS = _rounds("unseen = 1")
ROUNDS_WITH_REDO = _rounds("redone > 0")
ROUNDS_WITH_FAILURES = _rounds("failed > 0")
OPEN_AND_LATEST_ROUNDS = _rounds("""number IN (
    SELECT number FROM rounds WHERE closed_at IS NULL UNION ALL SELECT max(number) FROM rounds)""")
# For each pull, the last round that starts at or before it.
ROUND_OF_EACH = """SELECT value, (SELECT number FROM rounds WHERE first_pull <= value
    ORDER BY first_pull DESC, number DESC LIMIT 1) FROM each(:pulls)"""
FIRST_START_FROM = "SELECT min(started_at) FROM rounds WHERE number >= :number"
RETURNED_BY_ROUND = "SELECT number, returned FROM rounds WHERE returned > 0"
BUDGET_CHANGES = "SELECT budget_change FROM rounds WHERE budget_change IS NOT NULL"
# Each decision, with a row for each round whose totals it was the first to see.
DECISIONS_AFTER = """SELECT number, batch, pending, kind, round, totals
    FROM rounds LEFT JOIN observations ON decision = number
    WHERE number > :after ORDER BY number, round"""

# Hand-outs

_SPAN = "first_pull, end_pull, at, zeroed"
HAND_OUTS = Into("hand_outs", ("first_pull", "end_pull", "at", "zeroed", "round"))
REMOVE_SPAN = "DELETE FROM hand_outs WHERE end_pull = :end"
MARK_ZEROED = "UPDATE hand_outs SET zeroed = 1 WHERE end_pull IN :ends"
# Spans never overlap, so the first that reaches :end is the last to look at.
SPANS_BETWEEN = f"""SELECT {_SPAN} FROM hand_outs WHERE end_pull > :first AND first_pull < :end
    AND end_pull <= coalesce((SELECT min(end_pull) FROM hand_outs WHERE end_pull >= :end), :end)
    ORDER BY end_pull"""
SPAN_OF_EACH = f"""SELECT value, {_SPAN} FROM each(:pulls) CROSS JOIN hand_outs
    WHERE end_pull = (SELECT min(end_pull) FROM hand_outs WHERE end_pull > value)
    AND first_pull <= value"""
OPEN_SPANS = f"""SELECT {_SPAN} FROM hand_outs
    WHERE round = :round AND zeroed = 0 AND at <= :until ORDER BY at, end_pull"""
FIRST_OPEN_AT = "SELECT min(at) FROM hand_outs WHERE round = :round AND zeroed = 0"
ZEROS_NEVER_SHOWN = "SELECT zeros_never_shown FROM experiment"

# Answers: a pull's first is in one table, and any others in a second.

_ANSWER = ("state", "value", "source", "at", "reason", "rater")
_ANSWER_TABLES = ("answers", "further_answers")
ANSWERS = Into("answers", ("pull", *_ANSWER))
FURTHER_ANSWERS = Into("further_answers", ("pull", "position", *_ANSWER))


def _answers(where: str) -> str:
    return f"""SELECT pull, 0, {", ".join(_ANSWER)} FROM answers WHERE {where} UNION ALL
        SELECT pull, position, {", ".join(_ANSWER)} FROM further_answers WHERE {where}
        ORDER BY 1, 2"""


ANSWERS_OF = _answers("pull IN :pulls")
ANSWERS_BETWEEN = _answers(BETWEEN)
DROP_ANSWERS = [f"DELETE FROM {table} WHERE pull IN :pulls" for table in _ANSWER_TABLES]
COUNT_SETTLED = "SELECT " + pulls_with("'counted', 'failed'", BETWEEN)
_COUNTED = f"{BETWEEN} AND state = 'counted'"
COUNTED_ANSWERS = [
    f"SELECT pull, value, rater FROM answers WHERE {_COUNTED} ORDER BY pull",
    f"SELECT pull, value, rater FROM further_answers WHERE {_COUNTED} ORDER BY pull, position",
]
RATER_OF_EACH_ANSWER = """SELECT pull, 0, rater FROM answers WHERE rater IS NOT NULL UNION ALL
    SELECT pull, position, rater FROM further_answers WHERE rater IS NOT NULL ORDER BY 1, 2"""
_WITHDRAWN = " UNION ALL ".join(
    f"SELECT rater FROM {table} WHERE state = 'withdrawn' AND value IS NOT NULL"
    for table in _ANSWER_TABLES
)
WITHDRAWN_BY_RATER = f"SELECT rater, count(*) FROM ({_WITHDRAWN}) withdrawn GROUP BY rater"
LATE_ANSWERS = """SELECT pull, value FROM answers WHERE state = 'late' AND value <> 0 UNION ALL
    SELECT pull, further.value FROM further_answers further JOIN answers USING (pull)
    WHERE further.state = 'late' AND further.value <> 0 AND answers.value = 0"""
# It looks only in the rounds that have failures.
_REASONS = " UNION ALL ".join(
    f"""SELECT reason FROM rounds CROSS JOIN {table}
    WHERE failed > 0 AND pull >= first_pull AND pull < first_pull + size AND state = 'failed'"""
    for table in _ANSWER_TABLES
)
FAILURES_BY_REASON = f"""SELECT coalesce(reason, ''), count(*) FROM ({_REASONS}) reasons
    GROUP BY 1 ORDER BY 2 DESC, 1"""
NOTE_RATERS = "UPDATE experiment SET has_raters = 1 WHERE has_raters = 0"
HAS_RATERS = "SELECT has_raters FROM experiment"
ADD_NOTE = f"""INSERT INTO set_aside (rowid, pull_id, reason, at)
    VALUES ({next_number("rowid", "set_aside")}, :pull_id, :reason, :at) ON CONFLICT DO NOTHING"""
COUNT_NOTES = "SELECT coalesce(max(rowid), 0) FROM set_aside"
NOTES_NEWEST_FIRST = "SELECT pull_id, reason FROM set_aside ORDER BY rowid DESC"

# Items

ITEMS = Into("items", ("place", "fields"))
ITEMS_BETWEEN = "SELECT place, fields FROM items WHERE place >= :first AND place < :end"
ALL_ITEMS = "SELECT fields FROM items"

# Guards

GUARD_EVENTS = Into("guard_events", ("pull", "guard"))
SAVE_GUARDS = "UPDATE experiment SET guards = :guards"
GUARD_EVENTS_AMONG = "SELECT pull FROM guard_events WHERE pull IN :pulls AND guard = :guard"
GUARD_EVENTS_BETWEEN = f"SELECT pull, guard FROM guard_events WHERE {BETWEEN}"
DROP_GUARD_EVENTS = "DELETE FROM guard_events WHERE pull IN :pulls AND guard = :guard"
